"""A real cab process and a real remote process."""

import random
import subprocess
import sys
import time
from contextlib import closing

import psutil
import pytest

from stanford_api.messages.generator import Site, generate
from tests.support.cabs import Cab, CabPage, synchronized_at, wait_for_report
from tests.support.commands import variables_for
from tests.support.faulty_proxy import FaultyProxy
from tests.support.installation import entries
from tests.support.processes import wait_until

REPORTS, INSTRUCTIONS, KILLS = 200, 50, 4
SEED = 1


def test_a_report_goes_up_and_a_pin_comes_down_over_https(install):
    remote = install(tls_self_signed=True).spawn()
    cab = Cab(install, mode=None, machine=None, watch=None, inbox_dir=None)
    cab.site.spawn(
        *("--mode", "local", "--machine", "H1", "--watch", cab.export, "--inbox-dir", cab.inbox),
        *("--upstream", remote.url, "--upstream-ca", remote.settings["data_dir"] / "tls/cert.pem"),
        upstream_key=remote.add_machine("H1"),
    )
    report, pin = cab.make("hpr"), generate("pin")

    report_id = cab.drop("Landowner Nilsson.hpr", report)
    assert wait_for_report(remote, report_id) == wait_for_report(cab.site, report_id) == report

    before = wait_until(lambda: synchronized_at(remote, "H1"))
    assert remote.api().post("/PIN/H1", content=pin).status_code == 200
    assert [path.read_bytes() for path in wait_until(cab.delivered)] == [pin]
    wait_until(lambda: synchronized_at(remote, "H1") > before)

    # Freed memory is given back every few seconds.
    process = psutil.Process(cab.site.process.pid)
    wait_until(lambda: process.memory_info().rss < 120_000_000, "an idle cab's memory")
    log = cab.site.log_path.read_text()
    assert report_id in log
    assert "Nilsson" not in log and remote.machine_keys["H1"] not in log
    assert "SHA-256 fingerprint" in remote.log_path.read_text()
    cab.site.kill()
    cab.wait_for_status(is_running=False)


@pytest.mark.timeout(400)
def test_nothing_is_lost_damaged_or_doubled_by_a_bad_link_and_kills(install):
    chance, remote = random.Random(SEED), install().spawn()
    cab = Cab(install, sync_seconds=0.05, upstream_timeout_seconds=5)
    reports, pins, consumed = {}, [generate("pin", seed=n) for n in range(INSTRUCTIONS)], []

    def consume():
        for path in cab.delivered():
            consumed.append(path.read_bytes())
            path.unlink()
        return len(consumed) >= INSTRUCTIONS

    def arrived():
        return [each for kind in ("HPR", "MOM") for each in entries(remote.api().get(f"/{kind}"))]

    with closing(FaultyProxy(remote.settings["port"])) as proxy:
        proxy.misbehave(0.05, seed=SEED, stall_seconds=0.1)
        cab.link_to(remote, proxy.url).site.spawn()
        victims = chance.sample([cab.site, remote] * (KILLS // 2), KILLS)
        for turn, victim in enumerate(victims):
            for pin in pins[INSTRUCTIONS * turn // KILLS : INSTRUCTIONS * (turn + 1) // KILLS]:
                assert remote.api().post("/PIN/H1", content=pin).status_code == 200
            for number in range(turn, REPORTS, KILLS):
                kind, sites = (
                    "mom" if number % 10 else "hpr",
                    [Site(numbers=range(1, number // 10 + 2))],
                )
                report = cab.make(kind, seed=number * (kind == "mom"), sites=sites)
                reports[cab.drop(f"{number}.{kind}", report)] = report
            busy_at = proxy.total + chance.randrange(5_000, 60_000)
            wait_until(lambda busy_at=busy_at: proxy.total > busy_at)
            # Where the kill lands is meant to vary. Nothing waits on this.
            time.sleep(chance.uniform(0, 0.05))
            victim.kill()
            consume()
            victim.spawn()
        assert {each: wait_for_report(remote, each) for each in reports} == reports
        wait_until(consume, "the instructions")
        cab.wait_for_status(reports_to_send=0, instructions_to_deliver=0, refused_upstream=[])
        wait_until(lambda: synchronized_at(remote, "H1") and not remote.inbox("H1"))

    consume()
    assert consumed == pins
    assert len(reports) == REPORTS
    assert sorted(arrived()) == sorted(cab.reports() + cab.reports("HPR")) == sorted(reports)
    assert remote.run("files", "rejected", "--json").json() == []
    assert proxy.faults.keys() == {"cut", "stall", "drop"}


def test_one_command_starts_a_cab_finds_it_again_and_its_page_stops_it(install, remote):
    cab = Cab(install, "launched", **dict.fromkeys(("mode", "machine", "watch", "inbox_dir")))
    cab.inbox.mkdir()
    data_dir = cab.site.settings["data_dir"]
    # As from a double click: a process of its own, which leaves the cab behind.
    command = [sys.executable, "-m", "stanford_api", "cab", "open", "--no-browser"]
    variables = variables_for(cab.site.settings | {"host": "192.0.2.1"})
    address = subprocess.check_output(command, env=variables, text=True).strip()

    with closing(CabPage(address, cab)) as page:
        try:
            assert address.startswith(f"{cab.site.url}/cab/enter"), "loopback, until it is set up"
            key = remote.add_machine("launched")
            assert page.submit(machine="launched", upstream=remote.url, key=key).error == ""
            wait_for_report(remote, cab.drop("a.mom", cab.make()))
            assert cab.site.run("cab", "open", "--no-browser").out.startswith(page.root)
            assert "already running" in cab.site.run("cab", "run", check=False).err
        finally:
            page.http.post(f"{page.root}/stop", params={"secret": page.secret})
            wait_until(lambda: not (data_dir / "cab-address").exists(), "the cab to stop")

    log = (data_dir / "cab.log").read_text()
    assert "Took in a report" in log
    assert not any(secret in log for secret in (key, page.secret, address.rpartition("=")[2]))
