"""`forward resend`, and what deleting or moving a file does to its forwards."""

from datetime import timedelta

from stanford_api.common.times import now
from stanford_api.messages.generator import Repair
from tests.support.forwarding import START, mom, rig_for
from tests.support.processes import wait_until

EVERYTHING = {
    "asset": "H1",
    "hours_point": "Hours",
    "documents": ["mom"],
    "equipnum": "H1",
    "hours_column": "eqp_remarks",
}
PIECES = [Repair(START - timedelta(minutes=30)), Repair(START, 3600, spare_parts=["P1"])]


def test_after_a_wrong_id_is_corrected_everything_is_sent_once(install, stack):
    with rig_for(install(**stack(migrated=True))) as rig:
        hooks = {"a": rig.receiver.webhook("owner")}
        server = rig.configure({"h1": EVERYTHING}, webhooks=hooks).server.start()
        reports = [mom("H1", day, 4000 + day, repairs=[PIECES[day]]) for day in (1, 0)]
        ids = rig.feed(*reports, mom("H1", 2, 9000))
        assert rig.emaint.requests == []
        rig.configure({"H1": EVERYTHING}, webhooks=hooks).server.restart()

        assert "3 reports" in server.run("forward", "resend").err
        rig.settle()
        server.run("forward", "drop", rig.forwards("H1", state="held", kind="reading")[0]["id"])
        listed, calls = rig.forwards("H1"), len(rig.emaint.requests + rig.toa4.requests)
        server.run("forward", "resend", "--machine", "H1")
        rig.settle()

        [order] = rig.orders("H1")
        assert ("90 min" in order["work_desc"], "P1" in order["work_desc"]) == (True, True)
        assert (rig.readings("H1"), len(rig.emaint.documents)) == ([4000, 4001], 3)
        assert rig.equipment("H1")[0]["eqp_remarks"] == "4001.0"
        assert rig.receiver.announced("owner") == ids
        assert rig.forwards("H1") == listed
        assert len(rig.emaint.requests + rig.toa4.requests) == calls
        assert "forward.resend" in server.run("audit", "--json").out


def test_a_corrected_asset_gets_the_history_and_a_respelt_point_gets_nothing_twice(rig):
    server = rig.configure(
        {"H1": {"asset": "H2", "hours_point": "Hours"}, "H2": {"asset": "X"}}
    ).server
    server.start()
    rig.feed(mom("H1", repairs=[Repair()]), mom("H1", 1, 4010))

    for point in ("Hours", rig.points["H1"]["Hours"]):
        rig.configure({"H1": {"hours_point": point}}).server.restart()
        server.run("forward", "resend")
        rig.settle()

        assert (rig.readings("H1"), len(rig.orders("H1"))) == ([4000, 4010], 1)


def test_correcting_a_tables_id_raises_no_alarm_again(rig):
    rig.toa4.add_equipment("E")
    table = {"asset": "H1", "equipnum": "E", "oil_point": "Oil"}
    for day, machine in enumerate(("H1", "h1"), 1):
        rig.toa4.add_result("E", (now() - timedelta(days=day)).date().isoformat(), dga_result=4)
        rig.configure({machine: table}).server.restart()
        wait_until(lambda machine=machine: rig.forwards(machine))
        rig.settle()

    assert len(rig.orders("H1")) == 2


def test_a_resend_takes_only_what_is_asked_for_or_says_why_it_cannot(rig):
    server = rig.configure({"H1": {}, "H2": {}}).server
    assert "no machine H1" in server.run("forward", "resend", "--machine", "H1", check=False).err
    rig.add(mom("H1"), mom("H2"), mom("H3"))
    tomorrow = (now() + timedelta(days=2)).date()

    assert "2 reports" in server.run("forward", "resend", "--since", "2020-01-01").err
    assert "0 reports" in server.run("forward", "resend", "--since", tomorrow).err
    assert "1 report " in server.run("forward", "resend", "--machine", "H2").err
    refused = server.run("forward", "resend", "--machine", "H3", check=False)
    assert (refused.code, "H3 has no table" in refused.err) == (1, True)


def test_nothing_more_of_a_deleted_file_is_sent_and_it_blocks_no_true_one(rig):
    server = rig.configure({"H1": EVERYTHING}, webhooks={"a": rig.receiver.webhook("owner")}).server
    server.start()
    for fake in (rig.emaint, rig.toa4, rig.receiver):
        fake.go_down()
    [wrong] = rig.add(mom("H1", 0, 9000, repairs=[Repair(spare_parts=["WRONG"])]))
    wait_until(lambda: len(rig.forwards("H1")) == 5)
    server.stop()

    server.run("files", "delete", wrong)
    for fake in (rig.emaint, rig.toa4, rig.receiver):
        fake.come_up()
    server.start()
    [true] = rig.feed(mom("H1", 1, 4000, repairs=[Repair()]))

    assert rig.states("H1", file_id=wrong) == ["skipped"] * 5
    assert ["WRONG" in order["work_desc"] for order in rig.orders("H1")] == [False]
    assert (rig.readings("H1"), len(rig.emaint.documents)) == ([4000], 1)
    assert rig.receiver.announced("owner") == [true]


def test_a_moved_file_goes_to_its_new_machines_asset_and_what_was_sent_is_named(rig):
    server = rig.configure({"H1": {}, "H2": {}}, defaults={"hours_point": "Hours"}).server.start()
    server.add_machine("H2")
    nameless = mom("X").replace(b"BaseMachineManufacturerID", b"MachineUserID")
    file_id = server.upload("H1", nameless)
    rig.settle()

    moved = server.run("files", "move", file_id, "--machine", "H2")
    rig.settle()

    assert "Hours of H1: 4000 h" in moved.err
    assert rig.readings("H2") == [4000]
