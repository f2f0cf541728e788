import base64
import gzip
import random
import shutil

import pytest

from stanford_api.cab.queue import sending_states
from stanford_api.messages.generator import Site, generate
from stanford_api.web import paths
from tests.support.cabs import expire_everything, growing_series, synchronized_at, wait_for_report
from tests.support.faulty_proxy import DOWN, UP
from tests.support.installation import entries
from tests.support.processes import free_port, wait_until

KIB = 1024


def bulky(xml, size, seed=0):
    """With comments that no compression brings below `size`."""
    noise = base64.b64encode(random.Random(seed).randbytes(size))
    lines = (b"<!--%b-->" % noise[at : at + 4000] for at in range(0, len(noise), 4000))
    head, _, end = xml.rpartition(b"</")
    return head + b"".join(lines) + b"</" + end


def rejected_at(site, cab):
    return site.run("files", "rejected", "--machine", cab.machine_id, "--json").json()


def cost_of(cab, remote, proxy, report):
    before = proxy.carried[UP]
    assert wait_for_report(remote, cab.drop("a.hpr", report)) == report
    cab.wait_for_status(reports_to_send=0)
    return proxy.carried[UP] - before


def test_interleaved_cumulative_series_send_only_what_is_new(cab, remote, proxy):
    cab.link_to(remote, proxy.url).start(sync_seconds=600)

    def step(site, stems):
        sites = [Site(f"site-{site}", key=site, numbers=range(1, stems))]
        return cab.make("hpr", sites=sites, seed=site)

    first = [cost_of(cab, remote, proxy, step(site, 150)) for site in (1, 2)]
    second = [cost_of(cab, remote, proxy, step(site, 153)) for site in (1, 2)]

    assert max(second) < min(first) / 4


@pytest.mark.parametrize("growth", [0, 200 * KIB], ids=["small patch", "large patch"])
def test_the_whole_file_goes_when_the_base_is_gone(cab, remote, proxy, growth):
    cab.link_to(remote, proxy.url).start()
    cost_of(cab, remote, proxy, bulky(cab.make("hpr"), 300 * KIB))
    expire_everything(remote)

    cost = cost_of(cab, remote, proxy, bulky(cab.make("hpr", seed=1), 300 * KIB + growth))

    assert 300 * KIB + growth < cost < 400 * KIB + growth


def test_a_server_without_patches_gets_whole_files(cab, remote, monkeypatch):
    respelt = paths.respelt
    monkeypatch.setattr(
        paths, "respelt", lambda words: respelt([word.replace("patches", "none") for word in words])
    )
    report = cab.make("hpr")

    assert wait_for_report(remote, cab.link_to(remote).start().drop("a.hpr", report)) == report


def test_a_cut_upload_resumes_even_after_a_restart(cab, remote, proxy):
    report_id = cab.drop("a.hpr", bulky(cab.make("hpr"), 1500 * KIB))
    proxy.cut_after(1000 * KIB)
    cab.link_to(remote, proxy.url).start(sync_seconds=600)
    wait_until(lambda: proxy.faults["cut"])

    cab.start()

    wait_for_report(remote, report_id)
    assert proxy.carried[UP] < (1500 * 1.03 + 256) * KIB


def test_a_link_that_carries_little_between_cuts_still_gets_everything_through(cab, remote, proxy):
    report, pin = bulky(cab.make("hpr"), 150 * KIB), bulky(generate("pin"), 150 * KIB)
    for direction in (UP, DOWN):
        proxy.cut_after(30 * KIB, direction, times=1000)
    cab.link_to(remote, proxy.url).start(sync_seconds=0.02)

    remote.api().post(f"/PIN/{cab.machine_id}", content=pin)

    assert wait_for_report(remote, cab.drop("a.hpr", report)) == report
    assert [path.read_bytes() for path in wait_until(cab.delivered)] == [pin]


def test_a_stalled_link_is_given_up_and_tried_again(cab, remote, proxy):
    report_id = cab.drop("a.mom", cab.make())
    proxy.misbehave(1, kinds=["stall"])
    cab.link_to(remote, proxy.url).start(upstream_timeout_seconds=0.3)
    cab.wait_for_problem("No answer from the fleet service in time")

    proxy.misbehave(0)

    wait_for_report(remote, report_id)


def test_a_download_that_a_power_cut_damaged_is_fetched_again(cab, remote, proxy):
    pin = bulky(generate("pin"), 300 * KIB)
    cab.link_to(remote, proxy.url)
    remote.api().post(f"/PIN/{cab.machine_id}", content=pin)
    proxy.cut_after(200 * KIB, DOWN)
    cab.start(sync_seconds=600).wait_for_problem("Fetching instructions failed")
    cab.site.stop()
    with (cab.site.settings["data_dir"] / "download.part").open("r+b") as partial:
        partial.seek(100 * KIB)
        partial.write(bytes(4096))

    cab.start(sync_seconds=0.1)

    assert [path.read_bytes() for path in wait_until(cab.delivered)] == [pin]


def test_the_cabs_own_limits_do_not_stop_what_the_upstream_accepted(cab, remote):
    pin = generate("pin", version="3.3")
    cab.link_to(remote).start(file_versions=["3.1"], max_instruction_size="1KiB")
    named = {"Content-Disposition": "attachment; filename*=UTF-8''%C3%85sen.pin"}

    remote.api().post(f"/PIN/{cab.machine_id}", content=pin, headers=named)

    (path,) = wait_until(cab.delivered)
    assert (path.name, path.read_bytes()) == ("000001_Åsen.pin", pin)


def test_an_instruction_is_not_acknowledged_until_it_is_stored(cab, remote):
    cab.link_to(remote)
    remote.api().post(f"/PIN/{cab.machine_id}", content=generate("pin"))

    cab.start(min_free_space="900TiB").wait_for_problem("Fetching instructions failed")

    assert remote.inbox(cab.machine_id) == [generate("pin")]
    assert synchronized_at(remote, cab.machine_id) == []


def test_no_sync_is_reported_while_an_instruction_waits_in_the_cab(cab, remote):
    cab.link_to(remote)
    remote.api().post(f"/PIN/{cab.machine_id}", content=generate("pin"))
    cab.start(upstream=None).inbox.rmdir()
    cab.link_to(remote).start().wait_for_status(instructions_to_deliver=1)
    wait_for_report(remote, cab.drop("a.mom", cab.make()))
    cab.wait_for_status(reports_to_send=0)
    assert synchronized_at(remote, cab.machine_id) == []

    cab.inbox.mkdir()

    wait_until(lambda: synchronized_at(remote, cab.machine_id))


@pytest.mark.parametrize(
    ("limit", "lifted", "reason"),
    [
        ({"file_versions": ["3.1"]}, {"file_versions": None}, "is version 3.3"),
        ({"max_report_size": "100KiB"}, {"max_report_size": None}, "the limit is 102400"),
    ],
    ids=["version", "size"],
)
def test_a_refused_report_blocks_nothing_stays_shows_on_both_sides_and_can_be_retried(
    cab, install, limit, lifted, reason
):
    strict = install(**limit).start()
    bad = cab.drop("bad.hpr", cab.make("hpr", version="3.3"))
    good = cab.drop("good.mom", cab.make())
    cab.link_to(strict).start()

    wait_for_report(strict, good)
    assert reason in cab.wait_for_problem("The fleet service refused bad.hpr")
    assert [each["name"] for each in rejected_at(strict, cab)] == ["bad.hpr"]
    cab.wait_for_status(reports_to_send=0)
    expire_everything(cab.site)
    assert (cab.reports("HPR"), cab.reports()) == ([bad], [])

    strict.restart(**lifted)
    cab.site.run("upstream", "retry")
    wait_for_report(strict, bad)
    cab.wait_for_status(problems=[], reports_to_send=0)
    assert rejected_at(strict, cab) == []


def test_the_cab_learns_that_the_owner_had_a_refused_report_taken_in(cab, install):
    strict = install(file_versions=["3.1"]).start()
    cab.drop("bad.mom", cab.make(version="3.3"))
    cab.link_to(strict).start(sync_seconds=0.02).wait_for_problem("refused bad.mom")

    strict.settings["file_versions"] = None
    strict.run("files", "retry", "--all")

    cab.wait_for_status(problems=[], refused_upstream=[])


def test_a_file_refused_in_the_cab_shows_upstream_too(cab, remote):
    cab.drop("junk.hpr", b"not xml")
    cab.drop("empty.hpr", b"")
    cab.link_to(remote).start(settle_seconds=0.005)

    wait_until(lambda: len(rejected_at(remote, cab)) == 2)

    assert {each["name"] for each in rejected_at(remote, cab)} == {"junk.hpr", "empty.hpr"}
    wait_until(lambda: synchronized_at(remote, cab.machine_id))


@pytest.mark.parametrize("mended_at", ["cab", "fleet service"])
def test_a_damaged_report_does_not_hold_up_the_rest(cab, remote, mended_at):
    wait_for_report(cab.start().site, cab.drop("a.mom", cab.make()))
    for folder in (cab.site.settings["data_dir"] / "blobs").iterdir():
        shutil.rmtree(folder)

    good = cab.link_to(remote).start(sync_seconds=0.02).drop("b.mom", cab.make(seed=1))

    wait_for_report(remote, good)
    cab.wait_for_problem("copy of a report is damaged")
    (cab.site if mended_at == "cab" else remote).run("import", cab.export / "a.mom")
    cab.wait_for_status(problems=[], reports_to_send=0)


def test_unsent_reports_outlive_expiry_and_a_start_without_the_upstream(cab, remote):
    report_id = cab.drop("a.mom", cab.make())
    cab.link_to(remote, f"http://127.0.0.1:{free_port()}").start()
    cab.wait_for_problem("Cannot reach the fleet service")
    wait_for_report(cab.site, report_id)
    assert "Stop it" in cab.site.run("upstream", "forget", check=False).err

    cab.start(upstream=None).wait_for_problem("No fleet service is set")
    expire_everything(cab.site)
    assert cab.reports() == [report_id]

    cab.site.run("upstream", "forget")
    expire_everything(cab.site)
    assert cab.reports() == []


def test_a_new_upstream_gets_old_reports_only_when_asked(cab, remote, install):
    old = cab.link_to(remote).start().drop("a.mom", cab.make())
    wait_for_report(remote, old)
    cab.wait_for_status(reports_to_send=0)
    other = install(path_prefix="/fleet").start()

    new = cab.link_to(other, f"{other.url}/File/v0.1/").start().drop("b.mom", cab.make(seed=1))

    wait_for_report(other, new)
    assert entries(other.api().get("/MOM")) == [new]
    cab.site.run("upstream", "retry", "--all")
    wait_for_report(other, old)


def test_a_report_that_the_owner_deleted_does_not_come_back(cab, remote):
    first, second = growing_series(cab.make("hpr", sites=[Site(numbers=range(1, 20))]), 2)
    deleted = cab.link_to(remote).start().drop("a.hpr", first)
    wait_for_report(remote, deleted)
    cab.wait_for_status(reports_to_send=0)
    remote.run("files", "delete", deleted)

    cab.drop("copy.hpr.gz", gzip.compress(first))
    cab.site.run("upstream", "retry")
    later = cab.start().drop("a.hpr", second)

    assert wait_for_report(remote, later) == second
    cab.wait_for_status(files_to_take_in=0, reports_to_send=0, problems=[])
    assert entries(remote.api().get(f"/HPR?BaseMachineManufacturerID={cab.machine_id}")) == [later]


def test_each_report_is_known_as_sent_refused_or_waiting(cab, install):
    strict = install(file_versions=["3.1"]).start()
    sent, refused = cab.drop("a.mom", cab.make()), cab.drop("b.mom", cab.make(version="3.3"))
    cab.link_to(strict).start().wait_for_problem("refused b.mom")
    cab.wait_for_status(files_to_take_in=0, reports_to_send=0)
    strict.stop()
    waiting = cab.drop("c.mom", cab.make(seed=1))
    cab.wait_for_status(reports_to_send=1)

    with cab.site.open_store() as here, strict.open_store() as there:
        ids = [sent, refused, waiting]
        assert sending_states(here, ids) == {sent: "sent", refused: "refused", waiting: "waiting"}
        assert sending_states(there, ids) == {}


def test_the_two_access_lists_stay_separate(cab, remote):
    cab.link_to(remote).start()

    for key in (remote.owner_key, remote.machine_keys[cab.machine_id]):
        assert cab.site.api(key).get("/MOM").status_code == 401
    assert remote.api(cab.site.owner_key).get("/MOM").status_code == 401


def test_a_new_report_goes_at_once_on_the_open_connection_whatever_the_intervals(
    cab, remote, proxy
):
    cab.link_to(remote, proxy.url).start(sync_seconds=600, scan_seconds=600)
    wait_until(lambda: cab.status()["synchronized_at"])

    wait_for_report(remote, cab.drop("a.mom", cab.make()))

    assert proxy.connections == 1
