from datetime import timedelta

import pytest

from stanford_api.common.times import now
from stanford_api.messages.generator import generate
from tests.support.forwarding import mom
from tests.support.processes import wait_until

ALARMED = ["levels", "between", "history", "lost", "ragged", "outage", "fluid"]


@pytest.fixture(scope="module")
def rig(module_rig):
    machines = {
        name: {"equipnum": name}
        for name in ("Älg", "odd", "quiet", "ponsse", "jump", "prose", "vague", "locked")
    }
    machines["both"] = {"equipnum": "both", "hours_point": "Hours"}
    machines["typed"] = {"equipnum": "typed", "apprtype": "SKIDDER"}
    machines["F1"] = {"equipnum": "F1", "apprtype": "FORWARDER", "equipment_values": {"model": "X"}}
    for name in ALARMED:
        machines[name] = {"equipnum": name, "oil_point": "Oil"}
        module_rig.toa4.add_equipment(name)
    machines["between"]["alarm_levels"] = {"dga_result": 3, "iron": 100}
    defaults = {"hours_column": "eqp_remarks"}
    module_rig.toa4.polls_allowed = 100_000
    module_rig.toa4.reply_charset = None
    module_rig.configure(machines, defaults=defaults, results_minutes=0.001).server.start()
    return module_rig


def days_ago(days):
    return (now() - timedelta(days=days)).date().isoformat()


def poll_afresh(rig):
    """Wait for a whole poll that began after this call, and for what it queued."""
    begun = len(rig.toa4.calls("timestamp"))
    wait_until(lambda: len(rig.toa4.calls("timestamp")) >= begun + 2, "a poll")
    rig.settle()


def test_a_machine_becomes_equipment_whose_hours_follow_the_newest_file(rig):
    rig.feed(mom("Älg", 0, 4000), mom("Älg", 2, 4020.5), mom("Älg", 1, 4010))

    assert rig.equipment("Älg") == [
        {
            "equipnum": "Älg",
            "apprtype": "HARVESTER",
            "mfr": "Example Machines",
            "model": "Harvester 100",
            "serialnum": "Älg",
            "eqp_remarks": "4020.5",
        }
    ]


def test_implausible_hours_are_left_out(rig):
    rig.feed(mom("odd", hours=240_000))

    assert "eqp_remarks" not in rig.equipment("odd")[0]
    assert "implausible" in rig.forwards("odd")[0]["summary"]


def test_a_file_without_a_serial_number_leaves_the_true_one(rig):
    rig.toa4.add_equipment("ponsse", serialnum="A060123")
    rig.feed_shared("ponsse", "samples", "ponsse-3.1.mom")

    [item] = rig.equipment("ponsse")
    assert (item["serialnum"], item["eqp_remarks"]) == ("A060123", "4369.0")


@pytest.mark.parametrize("machine", ["jump", "both"])
def test_hours_that_emaint_would_not_get_are_held_until_the_owner_releases_them(rig, machine):
    rig.feed_shared(machine, "cases", *(f"meter-jump-{number}.mom" for number in (1, 2, 3)))
    [item] = rig.equipment(machine)
    assert float(item["eqp_remarks"]) == 4369
    assert rig.states(machine, target="toa4") == ["done", "held", "held"]

    rig.retry(rig.forwards(machine, target="toa4")[1])
    assert float(item["eqp_remarks"]) == 10
    assert "implausible" not in rig.forwards(machine, target="toa4")[1]["summary"]


@pytest.mark.parametrize(
    ("machine", "wording"),
    [("prose", "{added} new equipment objects appended, {updated} updated."), ("vague", "Done")],
)
def test_a_reply_in_prose_is_understood_or_checked_by_an_export(rig, monkeypatch, machine, wording):
    monkeypatch.setattr(rig.toa4, "count_wording", wording)
    rig.add(mom(machine))
    wait_until(
        lambda: any(
            each["state"] != "pending" or each["attempts"] > 1 for each in rig.forwards(machine)
        )
    )

    assert [(each["state"], each["attempts"]) for each in rig.forwards(machine)] == [("done", 1)]
    assert len(rig.equipment(machine)) == 1


@pytest.mark.parametrize("reply", ["The database is locked", "added: 0 updated: 0"])
def test_equipment_that_was_not_saved_is_parked_with_toa4s_words(rig, reply):
    for command in ("append_eqp", "update_eqp"):
        rig.toa4.answer(reply, only=command)
    [file_id] = rig.feed(mom("locked", len(reply)))

    [parked] = rig.forwards("locked", file_id=file_id)
    assert (parked["state"], reply in parked["last_error"]) == ("parked", True)


def test_a_machine_without_moms_becomes_equipment_by_its_first_report(rig):
    rig.feed(*(generate("fpr", machine="F1", seed=seed) for seed in (1, 2)))

    assert [(item["apprtype"], item["model"]) for item in rig.equipment("F1")] == [
        ("FORWARDER", "X")
    ]
    assert rig.states("F1") == ["done"]


def test_refused_equipment_is_parked_with_the_reason(rig):
    rig.feed(mom("typed"))
    [parked] = rig.forwards("typed", state="parked")
    assert "Invalid apprtype" in parked["last_error"]

    rig.toa4.apprtypes.add("SKIDDER")
    rig.retry(parked)
    assert len(rig.equipment("typed")) == 1


def test_each_sample_at_or_above_a_level_raises_one_alarm(rig):
    rig.toa4.add_equipment("quiet")
    rig.toa4.add_result("quiet", days_ago(1), dga_result=4)
    rig.toa4.add_result("levels", days_ago(1), dga_result=2, moisture_result=1)
    poll_afresh(rig)
    assert rig.orders("levels") == []

    rig.toa4.add_result("levels", days_ago(1), dga_result=3, dga_diagnosis="Överhettad")
    poll_afresh(rig)
    [order] = rig.orders("levels")
    assert order["brief_desc"].endswith("from tank MAIN: dga_result 3 Överhettad")
    alarm = rig.emaint.alarms[-1]
    assert (alarm["monitoringPointId"], alarm["triggeredValue"]) == (rig.points["levels"]["Oil"], 3)

    order["workstatus"] = "H"
    rig.toa4.add_result("levels", days_ago(1), dga_result=4)
    rig.toa4.add_result("levels", days_ago(1), tank="HYDRAULIC", moisture_result=2)
    poll_afresh(rig)
    assert len(rig.orders("levels")) == 2
    assert rig.orders("quiet") == []


def test_a_sample_is_not_hidden_by_a_later_one_in_the_same_poll(rig):
    with rig.toa4.lock:
        rig.toa4.add_result("between", days_ago(3), container_id="A", dga_result=4)
        rig.toa4.add_result("between", days_ago(3), container_id="B", dga_result=3)
        rig.toa4.add_result("between", days_ago(2), iron=140)
        rig.toa4.add_result("between", days_ago(1), dga_result=1)
    poll_afresh(rig)

    assert len(rig.orders("between")) == 3


def test_poor_oil_and_water_raise_alarms_with_no_setting(rig):
    with rig.toa4.lock:
        rig.toa4.add_result("fluid", days_ago(2), fq_result=3)
        rig.toa4.add_result("fluid", days_ago(1), moisture_result=2)
    poll_afresh(rig)

    assert len(rig.orders("fluid")) == 2


def test_an_old_sample_counts_only_as_the_latest_unreviewed_one_and_for_a_year(rig):
    with rig.toa4.lock:
        for tank, day, status in (
            ("A", "2005-06-09", "REVIEWED"),
            ("B", "2005-06-09", "UNREVIEWED"),
            ("C", days_ago(60), "REVIEWED"),
            ("D", days_ago(90), "UNREVIEWED"),
            ("D", days_ago(60), "UNREVIEWED"),
            ("E", days_ago(5), "REVIEWED"),
        ):
            rig.toa4.add_result("history", day, tank=tank, otstatus=status, dga_result=4)
    poll_afresh(rig)

    assert [each["summary"].partition(":")[0] for each in rig.forwards("history")] == [
        f"Oil sample of {days_ago(60)} from tank D",
        f"Oil sample of {days_ago(5)} from tank E",
    ]


def test_an_alarm_whose_reply_was_lost_is_not_raised_again(rig):
    before = len(rig.emaint.calls("FlukeNotification"))
    rig.emaint.drop_reply(only="FlukeNotification")
    rig.toa4.add_result("lost", days_ago(1), dga_result=4)
    poll_afresh(rig)

    assert len(rig.orders("lost")) == len(rig.emaint.calls("FlukeNotification")) - before == 1


def test_a_failed_poll_loses_nothing(rig):
    with rig.toa4.lock:
        rig.toa4.fail(2, only="export_test_data")
        rig.toa4.add_result("outage", days_ago(1), dga_result=4)

    wait_until(lambda: rig.orders("outage"), "the alarm")
    poll_afresh(rig)
    assert "changed_since" in rig.toa4.calls("results")[-1].query


def test_a_result_that_cannot_be_read_is_held_once_and_shows_nothing_of_others(rig):
    table = "equipnum,apprtype,sampledate,jobnum,dga_result\nragged,HARVESTER,2025-01-02,4\n"
    rig.toa4.answer(table + "rival,HARVESTER,2025-01-03,4\n", times=2, only="results")
    poll_afresh(rig)
    poll_afresh(rig)

    [held] = rig.forwards("ragged")
    assert (held["state"], rig.orders("ragged")) == ("held", [])
    assert "2025-01-03" not in rig.server.run("forward", "list").out
