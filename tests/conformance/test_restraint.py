"""What the suite sends, seen from a proxy."""

import pytest

from stanford_api.messages.generator import generate
from tests.support import conformance_faults as faults
from tests.support.conformance_rig import MACHINE, Proxy, Reply, run_suite


def obeys(call, forward):
    return forward(call) if call.method in ("GET", "HEAD") else Reply(200)


def finds_nothing(call, forward):
    return forward(call) if call.method in ("GET", "HEAD") else Reply(404)


@pytest.mark.parametrize(("behaviour", "only"), [(obeys, "*"), (finds_nothing, "method")])
def test_by_default_no_request_could_change_anything(fleet, proxy, behaviour, only):
    proxy.behaviour = behaviour

    fleet.check(proxy.url, "--extensions", "--only", only)

    unsafe = [call for call in proxy.calls if call.method not in ("GET", "HEAD")]
    assert len(unsafe) > 50
    for call in unsafe:
        assert call.body == b""
        names_nothing = call.path.endswith(("/conformance-no-such-id", "/Capabilities"))
        if not names_nothing:
            assert call.method != "DELETE"
            assert call.matches("[A-Z]+ (/|/[A-Z]{3})?")
            assert call.matches("[A-Z]+ /?") or set(call.query.values()) == {
                "conformance-no-such-id"
            }


def test_post_to_sends_files_to_no_other_machine(fleet, proxy):
    flags = ("--extensions", "--only=post", "--only=broadcast", "--only=ext.[in]*")

    run = fleet.check(proxy.url, "--post-to", MACHINE, *flags)

    recipients = {call.path.rpartition("/")[2] for call in proxy.calls if call.method == "POST"}
    assert recipients == {MACHINE, "conformance-no-such-id"}
    assert run.named("skipped") == sorted(
        name for name in run.verdicts if name.startswith(("broadcast.", "ext.no-widening"))
    )


def test_a_mistyped_machine_stops_every_post(fleet, proxy):
    flags = ("--post-to", "H-1O1", "--broadcast", "--only", "post", "--only", "broadcast")

    run = fleet.check(proxy.url, *flags)

    assert set(run.verdicts.values()) == {"skipped"}
    assert {call.method for call in proxy.calls} == {"GET"}


def test_an_empty_server_passes_no_check_that_needs_a_file(install, tmp_path):
    server = install().start()
    groups = ("download", "head.???", "ids", "compression", "dates", "isolation", "filter.[moc]*")

    flags = [server.url, "--only=sync.time", *(f"--only={group}" for group in groups)]
    run = run_suite(tmp_path, *flags, key=server.owner_key)

    assert (run.code, set(run.verdicts.values())) == (0, {"skipped"}), run.out
    assert "NOT TESTED: It needs one HPR file within --max-file-mb" in run.out
    assert run_suite(tmp_path, *flags, "--strict", key=server.owner_key).code == 1


def test_a_large_file_is_not_downloaded(install, tmp_path):
    server = install().start()
    file_id = server.upload("H1", generate("hpr", size=1_200_000))
    flags = ("--max-file-mb=1", "--only=download.hpr", "--only=compression")
    with Proxy(server.url) as proxy:
        run = run_suite(tmp_path, proxy.url, *flags, key=server.owner_key)

    assert set(run.verdicts.values()) == {"skipped"}
    assert {call.method for call in proxy.calls if file_id in call.path} == {"HEAD"}


def test_a_file_that_unpacks_beyond_the_limit_is_left(fleet, proxy):
    proxy.behaviour = faults.replies(faults.FILE, faults.bomb)

    run = fleet.check(proxy.url, "--max-file-mb=1", "--only=download.hqc")

    assert run.verdicts == {"download.hqc": "skipped"}


def test_a_throttled_request_is_repeated(fleet, proxy):
    def every_other(call, forward):
        return Reply(429, headers={"retry-after": "0"}) if len(proxy.calls) % 2 else forward(call)

    proxy.behaviour = every_other

    assert fleet.check(proxy.url, "--only", "capabilities", "--strict").code == 0


def test_a_server_that_stops_answering_is_left_alone_and_does_not_pass(fleet, proxy):
    proxy.behaviour = lambda call, forward: forward(call) if len(proxy.calls) == 1 else None

    run = fleet.check(proxy.url)

    assert (run.code, len(proxy.calls)) == (1, 4)
    assert "It needs a server that keeps answering." in run.out


def test_a_server_that_throttles_for_good_does_not_pass(fleet, proxy):
    busy = Reply(429, headers={"retry-after": "0"})
    proxy.behaviour = lambda call, forward: forward(call) if len(proxy.calls) == 1 else busy

    run = fleet.check(proxy.url)

    assert (run.code, len(proxy.calls)) == (1, 4)
