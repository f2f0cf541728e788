import logging
import resource
import socket
from http.client import HTTPResponse

import httpx
import psutil
import pytest

from stanford_api.errors import InvalidInput
from tests.support.archives import all_rows, small_report
from tests.support.processes import wait_until
from tests.support.wire import started_upload


def workers_of(site):
    children = psutil.Process(site.process.pid).children()
    return [child for child in children if "spawn_main" in " ".join(child.cmdline())]


def is_refusing(site):
    try:
        socket.create_connection(("127.0.0.1", site.settings["port"])).close()
    except ConnectionError:
        return True
    return False


@pytest.mark.parametrize("workers", [1, 2])
def test_terminate_lets_an_upload_in_flight_finish_and_exits_with_0(install, workers):
    site = install()
    report = small_report(1)
    site.add_machine("H1")
    site.spawn("--workers", workers)
    children = workers_of(site)
    assert len(children) == (workers if workers > 1 else 0)
    with started_upload(site, "H1", len(report), report[:100]) as cab:
        site.process.terminate()
        # A port that stayed open would swallow calls which a proxy could take to another replica.
        wait_until(lambda: is_refusing(site), "the port to close", seconds=15)
        cab.sendall(report[100:])
        reply = HTTPResponse(cab)
        reply.begin()

    assert (reply.status, site.process.wait(60)) == (201, 0)
    assert not any(child.is_running() for child in children)
    assert len(all_rows(site)["files"]) == 1
    assert "Traceback" not in site.log_path.read_text()


@pytest.fixture
def never_binding(monkeypatch):
    def refuse(*arguments, **options):
        raise OSError(0, "this test listens nowhere")

    monkeypatch.setattr(socket, "create_server", refuse)


@pytest.mark.parametrize("host", ["0.0.0.0", "::"])
def test_remote_mode_refuses_plain_http_beyond_loopback(install, never_binding, host):
    with pytest.raises(InvalidInput, match=r"will not serve plain HTTP .* --trusted-proxy"):
        install(host=host).start()


@pytest.mark.parametrize("way", [{"trusted_proxies": "127.0.0.2"}, {"tls_self_signed": True}])
def test_a_proxy_or_a_certificate_lifts_that_refusal(install, never_binding, way):
    with pytest.raises(InvalidInput, match="this test listens nowhere"):
        install(host="0.0.0.0", **way).start()


@pytest.mark.parametrize(
    ("trusted", "peer", "believed"),
    [
        (None, "127.0.0.1", "127.0.0.1"),
        ("127.0.0.2", "127.0.0.1", "127.0.0.1"),
        ("127.0.0.2", "127.0.0.2", "127.0.0.77"),
        ("127.0.0.0/30", "127.0.0.2", "127.0.0.77"),
    ],
)
def test_forwarded_headers_count_only_from_a_named_proxy(install, caplog, trusted, peer, believed):
    caplog.set_level(logging.INFO, "stanford_api.requests")
    site = install(trusted_proxies=trusted).start()
    # The first address is the caller's own claim; the proxy adds the last.
    forwarded = {"X-Forwarded-For": "127.0.0.66, 127.0.0.77"}

    with httpx.Client(transport=httpx.HTTPTransport(local_address=peer, verify=False)) as client:
        client.get(f"{site.url}/Capabilities", headers=forwarded)

    def logged():
        return [each.fields for each in caplog.records if each.name == "stanford_api.requests"]

    assert [fields["address"] for fields in wait_until(logged)] == [believed]


def test_the_server_raises_a_low_limit_on_open_files(install):
    site, (soft, hard) = install(), resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (1000, hard))
    try:
        site.spawn(wait=False)
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, (soft, hard))
    wait_until(lambda: not is_refusing(site), "the port")

    assert site.client().get("/healthz").status_code == 200
    assert psutil.Process(site.process.pid).rlimit(resource.RLIMIT_NOFILE)[0] == min(hard, 65_536)
