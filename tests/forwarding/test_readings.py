from datetime import UTC, datetime

import pytest

from tests.support.forwarding import START, mom

ALL_METERS = {"fuel_point": "Fuel", "distance_point": "Distance"}
IMPLAUSIBLE = {
    "seconds": ({"hours": 240_000}, "max_engine_hours"),
    "young-seconds": ({"hours": 30_000, "litres": 7000}, "too many hours"),
    "future": ({"day": (datetime.now(UTC) - START).days + 30}, "future"),
}
AFTER_4000_HOURS = {
    "leap": ({"day": 1, "hours": 4100}, "risen faster"),
    "fall": ({"day": 1, "hours": 12}, "yet lower"),
    "old-clock": ({"day": -3000, "hours": 4001}, "yet higher"),
}


@pytest.fixture(scope="module")
def rig(module_rig):
    plain = ["late", "typed", "released", "reset", "lost", "busy", "hidden", "strict", "blind"]
    plain += ["unsent-1", "unsent-9", "first"]
    machines = {name: {} for name in (*plain, *IMPLAUSIBLE, *AFTER_4000_HOURS)}
    machines |= dict.fromkeys(["all", "zero", "gallons"], ALL_METERS)
    machines["imperial"] = ALL_METERS | {"units": {"Gal": "usgal"}}
    machines["typo"] = {"hours_point": "Huors", "fuel_point": "Fuel"}
    module_rig.configure(machines, defaults={"hours_point": "hours"}).server.start()
    return module_rig


def set_units(rig, machine, **units):
    for point in rig.emaint.points[machine]:
        point["mon_units"] = units.get(point["monit_type"], point["mon_units"])


def test_each_meter_reaches_its_point_with_the_reports_day(rig):
    rig.feed(mom("all", hours=3333.9, litres=40769, metres=1_261_519))

    found = [rig.readings("all", point) for point in ("Hours", "Fuel", "Distance")]
    assert found == [[3333.9], [40769], [1261.52]]
    assert rig.emaint.readings[-1]["newReadingDate"] == "2025-03-14"


def test_a_first_attempt_does_not_read_through_the_earlier_readings(rig):
    searches = len(rig.emaint.calls("GetAnyData"))
    rig.feed(mom("first"), mom("first", 1, 4010))

    assert rig.readings("first") == [4000, 4010]
    assert len(rig.emaint.calls("GetAnyData")) == searches


def test_a_reading_is_converted_to_its_points_unit(rig):
    set_units(rig, "imperial", Hours="Min.", Fuel="gal", Distance="Miles")
    rig.feed(mom("imperial", hours=100, litres=3785, metres=160_934))

    found = [rig.readings("imperial", point) for point in ("Hours", "Fuel", "Distance")]
    assert found == [[6000], [999.89], [100]]


def test_an_ambiguous_or_foreign_unit_is_never_guessed(rig):
    set_units(rig, "gallons", Fuel="gal", Distance="h")
    rig.feed(mom("gallons"))

    assert rig.states("gallons") == ["done", "parked", "parked"]
    assert "'gal'" in rig.forwards("gallons")[1]["last_error"]


def test_an_unknown_point_is_parked_with_the_choices_and_blocks_nothing(rig):
    rig.feed(mom("typo"))

    assert rig.states("typo") == ["parked", "done"]
    assert "(Hours)" in rig.forwards("typo")[0]["last_error"]


def test_late_and_unchanged_readings_are_skipped(rig):
    rig.feed(mom("late", 2, 4020), mom("late", 1, 4010), mom("late", 3, 4020), mom("late", 4, 4030))

    assert rig.readings("late") == [4020, 4030]
    assert rig.states("late") == ["done", "skipped", "skipped", "done"]


def test_a_meter_at_zero_is_not_sent(rig):
    rig.feed(mom("zero", litres=0, metres=0))

    assert rig.states("zero") == ["done", "skipped", "skipped"]


def test_a_reading_below_one_that_was_typed_in_is_skipped(rig):
    rig.emaint.readings.append({"meterId": rig.points["typed"]["Hours"], "newReading": 4005})
    rig.feed(mom("typed", 0, 4000), mom("typed", 1, 4010))

    assert rig.readings("typed") == [4005, 4010]
    assert rig.states("typed") == ["skipped", "done"]


@pytest.mark.parametrize("machine", IMPLAUSIBLE)
def test_an_implausible_first_reading_is_held(rig, machine):
    oddity, reason = IMPLAUSIBLE[machine]
    rig.feed(mom(machine, **oddity))

    [held] = rig.forwards(machine, state="held")
    assert reason in held["last_error"]
    assert rig.readings(machine) == []


@pytest.mark.parametrize("machine", AFTER_4000_HOURS)
def test_a_reading_that_does_not_fit_the_last_is_held_and_the_next_goes_on(rig, machine):
    oddity, reason = AFTER_4000_HOURS[machine]
    rig.feed(mom(machine), mom(machine, **oddity), mom(machine, 2, 4030))

    [held] = rig.forwards(machine, state="held")
    assert reason in held["last_error"]
    assert rig.readings(machine) == [4000, 4030]


def test_a_released_reading_is_sent_and_the_next_is_judged_by_it(rig):
    rig.feed(mom("released"), mom("released", 1, 9000))
    rig.retry(*rig.forwards("released", state="held"))
    rig.feed(mom("released", 2, 9010))

    assert rig.readings("released") == [4000, 9000, 9010]


def test_a_released_lower_reading_waits_until_the_meter_is_reset(rig):
    rig.feed(mom("reset"), mom("reset", 1, 12))
    rig.retry(*rig.forwards("reset", state="held"))
    [parked] = rig.forwards("reset", state="parked")
    assert "less than the last recorded reading of 4000" in parked["last_error"]

    rig.emaint.readings.clear()
    rig.retry(parked)

    assert rig.readings("reset") == [12]


def test_a_reading_whose_reply_was_lost_is_looked_up_and_not_sent_again(rig):
    before = len(rig.emaint.calls("Reading"))
    rig.emaint.drop_reply(only="Reading")
    rig.feed(mom("lost"))

    assert (rig.readings("lost"), rig.states("lost")) == ([4000], ["done"])
    assert len(rig.emaint.calls("Reading")) == before + 1


@pytest.mark.parametrize("failures", [1, 9])
def test_a_reading_that_never_arrived_is_sent_again_with_its_true_value(rig, failures):
    machine = f"unsent-{failures}"
    rig.feed(mom(machine, 0, 4360))
    rig.emaint.fail(failures, status=502, only="Reading")
    rig.feed(mom(machine, 1, 4369))

    assert rig.readings(machine) == [4360, 4369]


def test_where_readings_cannot_be_looked_up_the_true_value_goes_again(rig, monkeypatch):
    monkeypatch.setattr(rig.emaint, "restricted_tables", {"MON_READ"})
    rig.emaint.drop_reply(only="Reading")
    rig.feed(mom("hidden"))
    assert rig.readings("hidden") == [4000, 4000]

    monkeypatch.setattr(rig.emaint, "accepts_equal_readings", False)
    rig.emaint.drop_reply(only="Reading")
    rig.feed(mom("strict"))
    assert (rig.readings("strict"), rig.states("strict")) == ([4000], ["done"])


def test_a_search_that_keeps_failing_does_not_keep_a_reading_back(rig):
    rig.emaint.fail(status=502, only="Reading")
    rig.emaint.fail(1000, status=500, only="GetAnyData")
    rig.feed(mom("blind"))
    rig.emaint.recover()

    assert rig.readings("blind") == [4000]


def test_a_reading_that_was_plainly_turned_away_is_stored_exactly(rig):
    rig.emaint.fail(2, status=503, only="Reading")
    rig.feed(mom("busy"))

    assert rig.readings("busy") == [4000]
