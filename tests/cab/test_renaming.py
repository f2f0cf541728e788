import pytest

from stanford_api.messages.generator import generate
from tests.support.cabs import Cab, assert_reports_as_another, synchronized_at, wait_for_report
from tests.support.installation import entries
from tests.support.processes import wait_until


def test_correcting_a_mistyped_machine_id_sends_what_was_written_meanwhile(install):
    remote = install().start()
    cab = Cab(install).link_to(remote).start(machine="H!")
    named, nameless = cab.make(), generate("fpr", machine=None)
    ids = cab.drop("named.mom", named), cab.drop("nameless.fpr", nameless)
    cab.wait_for_status(refused_here=1, reports_to_send=1)
    for path in cab.export.iterdir():
        path.unlink()

    cab.start(machine="H1")

    assert [wait_for_report(remote, each) for each in ids] == [named, nameless]
    cab.wait_for_status(problems=[])
    assert cab.site.run("files", "rejected", "--json").json() == []


def test_a_computer_that_moves_to_another_machine_keeps_the_old_reports_apart(install):
    remote = install().start()
    cab = Cab(install).link_to(remote).start()
    wait_for_report(remote, cab.drop("first.fpr", generate("fpr", machine=None)))
    cab.wait_for_status(reports_to_send=0)
    cab.start(upstream=None).drop("unsent.fpr", generate("fpr", machine=None, seed=1))
    cab.wait_for_status(reports_to_send=1)

    cab.start(machine="H2", upstream=remote.url, upstream_key=remote.add_machine("H2"))

    wait_until(lambda: synchronized_at(remote, "H2"))
    cab.wait_for_problem("1 unsent report from when it was H1")
    assert entries(remote.api().get("/FPR?BaseMachineManufacturerID=H2")) == []


def test_without_an_import_folder_no_sync_is_complete_while_an_instruction_waits(install):
    remote = install().start()
    cab = Cab(install, inbox_dir=None).link_to(remote)
    remote.api().post("/PIN/H1", content=generate("pin"))

    cab.start().wait_for_problem("no import folder is set")
    wait_for_report(remote, cab.drop("a.mom", cab.make()))
    cab.wait_for_status(reports_to_send=0)

    assert synchronized_at(remote, "H1") == []


@pytest.mark.parametrize("called_as", ["12345", "12345-south"])
def test_a_cab_works_under_either_id_where_another_owner_has_its_own(install, called_as):
    cab, remote = Cab(install, called_as), install().start()

    assert_reports_as_another(cab, remote)

    assert len(cab.reports("HPR")) == 2


def test_a_key_answers_to_no_id_but_its_machines_two(remote):
    key = remote.add_machine("777-south", "--reports-as", "777")
    remote.add_machine("778")
    theirs = remote.upload("777", generate("mom", machine="777"))

    assert remote.client(key).get("/Machine/v1/778/inbox").status_code == 401
    assert remote.client(key).get(f"/Machine/v1/777/files/{theirs}").status_code == 404
