from datetime import timedelta

import pytest

from stanford_api.common.times import now
from stanford_api.messages.generator import generate
from tests.support.forwarding import mom
from tests.support.processes import wait_until

ALARMED = ["levels", "between", "history", "lost", "ragged", "outage"]


@pytest.fixture(scope="module")
def rig(module_rig):
    machines = {name: {"equipnum": name} for name in ("Älg", "odd", "quiet")}
    machines["typed"] = {"equipnum": "typed", "apprtype": "SKIDDER"}
    machines["F1"] = {"equipnum": "F1", "apprtype": "FORWARDER", "equipment_values": {"model": "X"}}
    for name in ALARMED:
        machines[name] = {"equipnum": name, "oil_point": "Oil"}
        module_rig.toa4.add_equipment(name)
    defaults = {"hours_column": "opscount", "alarm_levels": {"dga_result": 3, "moisture_result": 2}}
    module_rig.toa4.polls_allowed = 100_000
    module_rig.toa4.reply_charset = None
    module_rig.configure(machines, defaults=defaults, results_minutes=0.001).server.start()
    return module_rig


def equipment(rig, name):
    return [item for item in rig.toa4.equipment if item["equipnum"] == name]


def days_ago(days):
    return (now() - timedelta(days=days)).date().isoformat()


def poll_afresh(rig):
    """Wait for a whole poll that began after this call, and for what it queued."""
    begun = len(rig.toa4.calls("timestamp"))
    wait_until(lambda: len(rig.toa4.calls("timestamp")) >= begun + 2, "a poll")
    rig.settle()


def test_a_machine_becomes_equipment_whose_hours_follow_the_newest_file(rig):
    rig.feed(mom("Älg", 0, 4000), mom("Älg", 2, 4020.5), mom("Älg", 1, 4010))

    assert equipment(rig, "Älg") == [
        {
            "equipnum": "Älg",
            "apprtype": "HARVESTER",
            "mfr": "Example Machines",
            "model": "Harvester 100",
            "serialnum": "Älg",
            "opscount": "4020.5",
        }
    ]


def test_implausible_hours_are_left_out(rig):
    rig.feed(mom("odd", hours=240_000))

    assert "opscount" not in equipment(rig, "odd")[0]
    assert "implausible" in rig.forwards("odd")[0]["summary"]


def test_a_machine_without_moms_is_introduced_by_its_first_report(rig):
    rig.feed(*(generate("fpr", machine="F1", seed=seed) for seed in (1, 2)))

    assert [(item["apprtype"], item["model"]) for item in equipment(rig, "F1")] == [
        ("FORWARDER", "X")
    ]
    assert rig.states("F1") == ["done"]


def test_rejected_equipment_is_parked_with_the_reason(rig):
    rig.feed(mom("typed"))
    [parked] = rig.forwards("typed", state="parked")
    assert "Invalid apprtype" in parked["last_error"]

    rig.toa4.apprtypes.add("SKIDDER")
    rig.retry(parked)
    assert len(equipment(rig, "typed")) == 1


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
        rig.toa4.add_result("between", days_ago(1), dga_result=1)
    poll_afresh(rig)

    assert len(rig.orders("between")) == 2


def test_of_old_samples_only_the_latest_counts(rig):
    with rig.toa4.lock:
        for day in ("2019-05-02", "2020-05-02"):
            rig.toa4.add_result("history", day, dga_result=4)
    poll_afresh(rig)

    assert ["2020-05-02" in order["brief_desc"] for order in rig.orders("history")] == [True]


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
    assert "changed_since" in rig.toa4.calls("results")[-1].query


def test_a_result_that_cannot_be_read_is_held_once_and_shows_nothing_of_others(rig):
    table = "equipnum,apprtype,sampledate,jobnum,dga_result\nragged,HARVESTER,2025-01-02,4\n"
    rig.toa4.answer(table + "rival,HARVESTER,2025-01-03,4\n", times=2, only="results")
    poll_afresh(rig)
    poll_afresh(rig)

    [held] = rig.forwards("ragged")
    assert (held["state"], rig.orders("ragged")) == ("held", [])
    assert "2025-01-03" not in rig.server.run("forward", "list").out
