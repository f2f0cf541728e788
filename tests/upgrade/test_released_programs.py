"""Cabs, offices and fleet services are upgraded at different times, so old must work with new."""

import sqlite3
from contextlib import ExitStack, closing

import pytest

from stanford_api.messages.generator import Site, generate
from tests.support.cabs import Cab, synchronized_at, wait_for_report
from tests.support.conformance_rig import CONSENT, Fleet, run_suite
from tests.support.processes import wait_until
from tests.support.release import NoHistory, Release, ReleasedInstallation

RELEASED_SCHEMA = "0001"
RELEASED_CHECKS = 246


@pytest.fixture(scope="module")
def release(tmp_path_factory):
    try:
        return Release(tmp_path_factory.mktemp("release"))
    except NoHistory as lack:
        pytest.skip(str(lack))


@pytest.fixture
def install_released(release, tmp_path):
    with ExitStack() as running:

        def install(**settings):
            installation = ReleasedInstallation(release, tmp_path / "released", **settings)
            running.callback(installation.stop)
            return installation

        yield install


@pytest.fixture(scope="module")
def fleet(install_for_module):
    return Fleet(install_for_module(tls_self_signed=True))


def trust(fleet):
    return "--ca-file", fleet.server.settings["data_dir"] / "tls" / "cert.pem"


def schema_of(site):
    (path,) = site.settings["data_dir"].glob("*.db")
    with closing(sqlite3.connect(path)) as database:
        return database.execute("SELECT version_num FROM alembic_version").fetchone()[0]


def assert_syncs_both_ways(cab, remote):
    """A growing report goes up as patches, an instruction comes down, and the sync is counted."""
    cab.link_to(remote).site.spawn()
    for stems in (40, 60):
        report = cab.make("hpr", sites=[Site(numbers=range(1, stems))])
        assert wait_for_report(remote, cab.drop(f"{stems}.hpr", report)) == report

    before, pin = wait_until(lambda: synchronized_at(remote, cab.machine_id)), generate("pin")
    assert remote.api().post(f"/PIN/{cab.machine_id}", content=pin).status_code == 200
    assert [path.read_bytes() for path in wait_until(cab.delivered)] == [pin]
    wait_until(lambda: synchronized_at(remote, cab.machine_id) > before)

    assert remote.inbox(cab.machine_id) == []
    status = cab.status()
    assert (status["reports_to_send"], status["refused_upstream"]) == (0, [])
    # A cab falls back on whole files without a word, which costs its owner dearly.
    log = remote.log_path.read_text()
    assert "/patches/" in log and f"POST /Machine/v1/{cab.machine_id}/files" not in log, log


def test_the_released_cab_syncs_with_todays_server(install, install_released):
    cab, remote = Cab(install_released), install().spawn()

    assert_syncs_both_ways(cab, remote)

    assert schema_of(cab.site) == RELEASED_SCHEMA != schema_of(remote)


def test_todays_cab_syncs_with_the_released_server(install, install_released):
    cab, remote = Cab(install), install_released().spawn()

    assert_syncs_both_ways(cab, remote)

    assert schema_of(remote) == RELEASED_SCHEMA != schema_of(cab.site)


def test_the_released_pull_fetches_each_report_once_from_todays_server(release, install, tmp_path):
    remote, folder = install().start(), tmp_path / "reports"
    reports = [generate(kind, machine="H1") for kind in ("hpr", "fpr", "mom", "hqc")]

    def pull():
        settings = {"key": remote.owner_key}
        pulled = release.run("pull", remote.url, folder, "--json", settings=settings)
        assert pulled.code == 0, pulled.err
        return sorted((folder / path).read_bytes() for path in pulled.json()["saved"])

    for report in reports[:-1]:
        remote.upload("H1", report)
    assert pull() == sorted(reports[:-1])
    remote.upload("H1", reports[-1])
    assert pull() == reports[-1:]


def test_the_released_server_passes_todays_conformance_suite(install_released, tmp_path):
    site, keys_file = install_released(), tmp_path / "keys.json"
    places = ("--dir", tmp_path / "demo", "--keys-file", keys_file, "--port", site.settings["port"])
    site.spawn(*places, command="demo")
    wait_until(keys_file.exists, "the demo's keys")
    every_check = (*CONSENT, "--extensions", "--strict", "--mode", "remote")

    run = run_suite(tmp_path, "--keys-file", keys_file, *every_check)

    # The release sends its header names in lower case, and lacks the types of StanForD 4.
    assert (run.named("failure"), run.named("skipped")) == (["ext.header-names"], []), run.out
    assert "ext.post.udi" in run.verdicts and "ext.post.soi" not in run.verdicts


def test_todays_server_passes_the_released_conformance_suite(release, fleet):
    every_check = (*CONSENT, "--extensions", "--strict", "--mode", "remote")

    run = release.run(
        "conformance", fleet.server.url, "--keys-file", fleet.keys_file, *trust(fleet), *every_check
    )

    assert run.out.endswith(f"{RELEASED_CHECKS} passed, 0 failed, 0 not tested\n"), run.out
    assert run.code == 0
