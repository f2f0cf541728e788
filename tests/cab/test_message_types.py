"""Every type goes its way between a cab's folders and the fleet service, in old company too."""

from contextlib import closing

from stanford_api.messages.generator import generate
from stanford_api.messages.types import INSTRUCTION_TYPES, REPORT_TYPES
from tests.support.cabs import (
    Cab,
    CabPage,
    assert_reports_as_another,
    expire_everything,
    synchronized_at,
    wait_for_report,
)
from tests.support.installation import entries
from tests.support.processes import wait_until
from tests.support.shared import shared_path
from tests.support.xml_files import zipped
from tests.upgrade.test_released_programs import install_released, release  # noqa: F401


def envelope(*messages):
    return generate("env", embedded=messages)


def test_every_report_goes_up_and_every_instruction_comes_down(cab, remote):
    reports = {code: cab.make(code, version="4.1") for code in REPORT_TYPES}
    instructions = [generate(code, version="4.1") for code in INSTRUCTION_TYPES]
    delta, enclosed = cab.make("hpr", version="4.1", delta=True), cab.make(seed=1)
    cab.link_to(remote)
    for code, report in reports.items():
        cab.drop(f"a.{code}", report)
    cab.drop("a.hpd", delta)
    cab.drop("with-report.env", envelope(generate("pin"), enclosed))
    cab.drop("without.env", envelope(generate("pin")))
    for code, instruction in zip(INSTRUCTION_TYPES, instructions, strict=True):
        remote.api().post(f"/{code}/{cab.machine_id}", content=instruction).raise_for_status()

    cab.start()

    wait_until(lambda: len(cab.delivered()) == len(instructions))
    assert [path.suffix[1:] for path in cab.delivered()] == list(INSTRUCTION_TYPES)
    assert [path.read_bytes() for path in cab.delivered()] == instructions
    cab.wait_for_status(files_to_take_in=0, files_ignored=1, reports_to_send=0, problems=[])
    for code, report in (*reports.items(), ("hpr", delta)):
        assert wait_for_report(remote, cab.id_of(report, code)) == report
    assert len(entries(remote.api().get(f"/MOM?BaseMachineManufacturerID={cab.machine_id}"))) == 2


def test_an_unknown_type_is_listed_on_both_sides_in_any_wrapping(cab, remote):
    unknown = cab.make().replace(b"OperationalMonitoring", b"PlantedProduction")
    cab.drop("a.ppr", unknown)
    cab.drop("b.zip", zipped({"b.ppr": unknown}))
    cab.drop("c.env", envelope(cab.make()).replace(b"OperationalMonitoring", b"PlantedProduction"))

    cab.link_to(remote).start().wait_for_problem("The cab refused 3 files")

    assert "Nothing is stuck" not in cab.site.run("status").out
    listing = ("files", "rejected", "--machine", cab.machine_id, "--json")
    wait_until(lambda: len(remote.run(*listing).json()) == 3)
    for site in (cab.site, remote):
        assert all("PlantedProduction" in each["reason"] for each in site.run(*listing).json())
    wait_for_report(remote, cab.drop("d.mom", cab.make()))
    cab.wait_for_status(files_to_take_in=0, reports_to_send=0)
    assert (
        synchronized_at(remote, cab.machine_id) == synchronized_at(cab.site, cab.machine_id) == []
    )

    for refused in cab.site.run(*listing).json():
        cab.site.run("files", "dismiss", refused["id"])
    wait_until(lambda: synchronized_at(remote, cab.machine_id))


def test_one_folder_for_both_ways_gives_up_its_own_envelopes_but_not_the_delivered(cab):
    cab.start(inbox_dir=cab.export)
    sent = envelope(generate("pin"))
    cab.site.api().post(f"/ENV/{cab.machine_id}", content=sent).raise_for_status()
    wait_until(lambda: list(cab.export.glob("000001_*.env")))

    cab.drop("own.env", envelope(cab.make()))

    wait_until(cab.reports)
    cab.wait_for_status(files_to_take_in=0, files_ignored=0, problems=[])


def test_real_files_are_sorted_into_reports_and_the_rest(cab, remote):
    for name in ("komatsu-3.3.hpr", "ponsse-3.1.fpr", "deere-3.3.hrv.env", "deere-3.3.oin"):
        cab.drop(name, shared_path("samples", name).read_bytes())
    cab.machine_id = "3727551492"

    cab.link_to(remote).start(machine=cab.machine_id)

    for name in ("komatsu-3.3.hpr", "ponsse-3.1.fpr"):
        report = (cab.export / name).read_bytes()
        assert wait_for_report(remote, cab.id_of(report, name[-3:])) == report
    cab.wait_for_status(files_to_take_in=0, files_ignored=2, problems=[])


def test_what_the_released_cab_passed_over_is_taken_after_the_upgrade(
    install,
    install_released,  # noqa: F811
):
    old = Cab(install_released)
    plain, zipped_bqc = old.make("spr"), old.make("bqc")
    old.drop("a.spr", plain)
    old.drop("b.env", envelope(old.make("thp")))
    old.drop("c.zip", zipped({"c.mom": old.make(), "c.bqc": zipped_bqc}))
    old.drop("d.mom", old.make(seed=1))
    old.site.spawn()
    wait_until(lambda: len(old.reports()) == 2 and old.status()["files_to_take_in"] == 0)
    assert old.status()["files_ignored"] == 2
    old.site.stop()
    old.site = install(**old.site.settings)
    expire_everything(old.site)

    old.start()

    assert wait_for_report(old.site, old.id_of(plain, "spr")) == plain
    assert wait_for_report(old.site, old.id_of(zipped_bqc, "bqc")) == zipped_bqc
    old.wait_for_status(files_to_take_in=0, files_ignored=0, problems=[])
    assert (len(old.reports("THP")), old.reports()) == (1, [])


def test_a_released_fleet_service_takes_a_key_and_what_it_refuses_waits_for_its_upgrade(
    cab,
    install,
    install_released,  # noqa: F811
):
    remote = install_released().spawn()
    key = remote.add_machine(cab.machine_id)
    with closing(CabPage.of_new(cab)) as page:
        typed = {"machine": cab.machine_id, "upstream": remote.url}
        shown = page.submit(**typed, code="AAAA-AAAA")
        assert "takes no pairing codes" in shown.error
        assert page.press(shown, "Save and connect", key=key).error == ""
    reports = {code: cab.make(code) for code in ("spr", "bqc", "ena")}
    ids = [cab.drop(f"a.{code}", report) for code, report in reports.items()]
    wait_for_report(remote, cab.drop("b.mom", cab.make()))
    cab.wait_for_problem("The cab keeps 3 refused reports")
    cab.wait_for_problem("No sync counts as complete")
    expire_everything(cab.site)

    remote.stop()
    upgraded = install(**remote.settings).start()
    cab.site.run("upstream", "retry")

    assert [wait_for_report(upgraded, each) for each in ids] == list(reports.values())
    cab.wait_for_status(problems=[], reports_to_send=0)
    assert upgraded.run("files", "rejected", "--json").json() == []


def test_a_released_cab_works_where_the_fleet_knows_it_by_another_id(install, install_released):  # noqa: F811
    assert_reports_as_another(Cab(install_released, "12345"), install().start())
