"""`forward resend`, and what deleting or moving a file does to its forwards."""

from datetime import timedelta

from stanford_api.common.times import now
from stanford_api.messages.generator import Repair
from tests.support.forwarding import START, mom, rig_for

EVERYTHING = {
    "asset": "H1",
    "hours_point": "Hours",
    "documents": ["mom"],
    "equipnum": "H1",
    "hours_column": "eqp_remarks",
}
PIECES = [Repair(START - timedelta(minutes=30)), Repair(START, 3600, spare_parts=["P1"])]


def test_after_a_wrong_id_is_corrected_everything_is_sent_once(install, stack):
    with rig_for(install(**stack())) as rig:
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
