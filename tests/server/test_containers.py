import secrets
import shutil
import subprocess
import sys
import zipfile
from contextlib import ExitStack

import httpx
import pytest

from stanford_api.clients.http import tls_context
from stanford_api.messages.generator import generate
from stanford_api.server.tls import certificate_for
from stanford_api.settings import Settings
from tests.support.compose import ROOT, Container, instructions, require, resolved_services
from tests.support.installation import entries, error_of
from tests.support.processes import free_port, wait_until


@pytest.fixture(scope="module")
def unset():
    """Every service, with no variable set."""
    return resolved_services("fleet", "conformance")


@pytest.fixture
def container(tmp_path):
    with ExitStack() as running:

        def make(service, swaps):
            made = Container(service, tmp_path / secrets.token_hex(3), swaps)
            running.callback(made.kill)
            return made

        yield make


def client_of(port, certificate, key):
    return httpx.Client(
        base_url=f"https://127.0.0.1:{port}",
        headers={"X-API-Key": key},
        transport=httpx.HTTPTransport(verify=tls_context(certificate), local_address="127.0.0.9"),
        timeout=60,
    )


def test_the_dockerfile_passes_hadolint_and_runs_as_no_root():
    linted = subprocess.run([require("hadolint"), ROOT / "Dockerfile"], capture_output=True)

    assert (linted.returncode, linted.stdout) == (0, b"")
    assert instructions("USER") == ["10001:10001"]


def test_what_the_dockerfile_copies_is_let_through_and_builds_the_package(tmp_path):
    allowed = (ROOT / ".dockerignore").read_text().splitlines()
    copies = [line.split()[:-1] for line in instructions("COPY") if "--from" not in line]
    for source in (source for sources in copies for source in sources):
        assert f"!{source}" in allowed
        copy = shutil.copytree if (ROOT / source).is_dir() else shutil.copy
        copy(ROOT / source, tmp_path / (ROOT / source).name)

    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel"], cwd=tmp_path)

    (wheel,) = tmp_path.glob("dist/*.whl")
    with zipfile.ZipFile(wheel) as archive:
        assert "stanford_api/shipped/migrations/env.py" in archive.namelist()


def test_no_secret_is_built_in_and_only_tls_ports_are_published(unset):
    hidden = [
        value
        for service in unset.values()
        for name, value in service.get("environment", {}).items()
        if name.endswith(("PASSWORD", "SECRET_ACCESS_KEY", "OWNER_KEY", "SECRETS_KEY"))
    ]

    assert set(hidden) == {""}
    assert {name for name, service in unset.items() if "ports" in service} == {"server", "proxy"}
    assert [name for name, service in unset.items() if "profiles" not in service] == ["server"]


def test_the_default_server_needs_no_variable_and_serves_tls(unset, container):
    port = free_port()
    server = container(unset["server"], {"8000": port})
    assert server.probe() == 1

    wait_until(server.start().is_healthy, "the health check")

    key = server.log().partition("shown this once:\n")[2].split()[0]
    with client_of(port, server.folder / "data/tls/cert.pem", key) as client:
        assert "HPR" in entries(client.get("/File/v0.1"))


def test_the_conformance_service_exits_with_the_suites_result(unset, container):
    passed = container(unset["conformance"], {}).run("--only", "transport.tls")

    assert passed.returncode == 0, passed.stdout + passed.stderr
    assert "1 passed" in passed.stdout + passed.stderr


def s3_swaps():
    return {port: free_port() for port in ("9333", "8080", "8888", "8333")}


def test_the_store_will_not_start_without_its_secret(unset, container):
    refused = container(unset["s3"], s3_swaps()).run()

    assert refused.returncode != 0 and "Set FLEET_S3_SECRET" in refused.stderr


def test_the_fleet_serves_through_its_proxy_and_outlives_a_replica(container, postgres, tmp_path):
    require("nginx")
    key, port, store_ports = secrets.token_hex(20), free_port(), s3_swaps()
    variables = {"FLEET_S3_SECRET": secrets.token_hex(16), "FLEET_DATABASE_PASSWORD": "p@ss/"}
    services = resolved_services("fleet", STANFORD_OWNER_KEY=key, **variables)
    certificate = certificate_for(Settings(data_dir=tmp_path, tls_self_signed=True)).cert_path

    def address_of(name):
        return services[name]["networks"]["fleet"]["ipv4_address"]

    store = container(services["s3"], store_ports).start()
    ports = {name: free_port() for name in ("replica-1", "replica-2")}
    backends = {
        "postgresql://stanford@postgres:5432/stanford": postgres.new_database()["database_url"],
        "s3:8333": f"127.0.0.1:{store_ports['8333']}",
        address_of("proxy"): "127.0.0.1",
    }
    replicas = [container(services[name], backends | {"8000": ports[name]}) for name in ports]
    upstreams = {f"{address_of(name)}:8000": f"127.0.0.1:{ports[name]}" for name in ports}
    container(services["proxy"], upstreams | {":443": f":{port}", "/tls": tmp_path / "tls"}).start()
    for each in [store, *(replica.start() for replica in replicas)]:
        wait_until(each.is_healthy, "a health check", seconds=120)
    assert httpx.get(f"http://{backends['s3:8333']}/stanford", trust_env=False).status_code == 403
    machine = {"X-API-Key": replicas[0].run("machine", "add", "H/1").stdout.strip()}
    report = generate("hpr", machine="H/1", size=1_500_000)

    with client_of(port, certificate, key) as client:
        sent = client.post("/Machine/v1/H%2F1/files", content=report, headers=machine)
        misspelt = client.post("/File/v0.1/SPI", content=b"", headers={"Business_ID": "north"})
        assert error_of(misspelt)[2] == ["business_id"]
        replicas[0].kill()
        for _ in range(4):
            claim = {"X-Forwarded-For": "127.0.0.66"}
            assert client.get(f"/File/v0.1/HPR/{entries(sent)[0]}", headers=claim).content == report
        replicas[1].kill()
        nobody = client.get("/File/v0.1")

    assert (error_of(nobody)[0], nobody.headers["retry-after"]) == (503, "5")
    assert '"address": "127.0.0.9"' in replicas[1].log()
    assert "127.0.0.66" not in replicas[1].log()
