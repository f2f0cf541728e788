import pytest

from tests.support.production import (
    NAMES,
    at,
    inside,
    log,
    pick,
    position,
    site,
    species,
    stem,
    tags,
    volume,
)


def test_every_form_of_stem_counts_once_and_estimates_are_shown_apart(machine):
    estimated = volume("m3subEstimated", 0.02) + volume("m3sobEstimated", 0.03)
    by_hand = volume("m3sub", 9, by="Operator")
    felled = inside("StemVolume", 0.5, stemVolumeCategory="m3subEstimated")
    machine.send(
        "hpr",
        NAMES,
        site(),
        stem(1, log(1, 0.3, extra=volume("m3sob", 0.4) + by_hand), log(2, 0.1, extra=estimated)),
        stem(2, log(1, None, extra=estimated), body="MultiTreeProcessed"),
        stem(3, felled, body="SingleTreeFelled"),
        stem(4, body="MultiTreeFelled"),
    )

    assert machine.total("stems", "logs", "m3sub", "m3sob") == (4, 3, 0.42, 0.46)
    assert machine.total("m3sub_estimated", "felled_m3sub", "loads") == (0.02, 0.5, None)
    assert pick(machine.summary("product"), "product", "stems", "m3sub", "felled_m3sub") == [
        ("Sawlog", None, 0.42, None),
        (None, None, None, 0.5),
    ]


def test_a_feller_bunchers_stems_count(machine):
    felled = inside("StemVolume", 0.25, stemVolumeCategory="m3sub")
    machine.send("bpr", NAMES, site(), stem(1, felled, body="MultiTreeFelled"))

    assert machine.total("stems", "logs", "m3sub", "felled_m3sub") == (1, 0, 0, 0.25)


def test_the_later_file_replaces_a_stem_whole_and_deleting_it_brings_the_earlier_back(machine):
    later = machine.send("hpr", NAMES, site(), stem(1, 0.5, species=2), created=at(2))
    earlier = machine.send("hpr", NAMES, site(), stem(1, 0.1, 0.2), stem(2, 1.0), created=at(1))
    assert pick(machine.rows("logs"), "species", "m3sub") == [("Spruce", 0.5), ("Pine", 1.0)]

    machine.delete(later)
    assert pick(machine.rows("logs"), "m3sub") == [(0.1,), (0.2,), (1.0,)]

    machine.delete(earlier)
    assert machine.summary() == []


def test_an_undated_stem_takes_the_time_of_the_earliest_file_on_the_machines_clock(machine):
    parts = (NAMES, site(), stem(1, 0.1, time=None))
    machine.send("hpr", *parts, created=at(30))
    first = machine.send("hpr", *parts, created=at(16.5))
    machine.send("hpr", NAMES, site(), stem(1, 0.2, time=None), created=at(60))
    assert pick(machine.rows("stems"), "day", "time", "time_is_estimated", "m3sub") == [
        ("2026-03-03", "2026-03-03T00:30:00+01:00", True, 0.2)
    ]

    machine.delete(first)
    assert pick(machine.rows("stems"), "time") == [("2026-03-03T14:00:00+01:00",)]


@pytest.mark.parametrize(
    ("written", "expected"),
    [
        (position(60, 15) + position(61, 16, "Crane tip position when felling the tree"), (61, 16)),
        (position(61, 16, "Attachment center") + position(60, 15), (61, 16)),
        (position(60, 15) + position(0, 0, "Crane tip position when felling the tree"), (60, 15)),
        (position(37.5, 72.25, sides=("South", "West")), (-37.5, -72.25)),
        (position(0, 0), (None, None)),
        (inside("Extension", position(60, 15), stem(9, 5.0)), (None, None)),
    ],
)
def test_the_position(machine, written, expected):
    machine.send("hpr", NAMES, site(), stem(1, 0.1, extra=written))

    assert pick(machine.rows("stems"), "latitude", "longitude") == [expected]


def test_cutting_diameter_curves_out_for_speed_loses_nothing_else(machine):
    curves = (
        inside("StemDiameters", tags(DiameterValue=300) * 40_000, diameterCategory="Over bark"),
        "<StemDiameters/>",
        inside("StemDiameters", '<StemDiameters a=">"/>', inside("StemDiameters")),
        "<!-- <StemDiameters> -->",
        "<![CDATA[</StemDiameters>]]><StemDiameters></StemDiameters >",
        inside("StemDiameters", tags(DiameterValue=300)),
    )
    machine.send("hpr", site(), *(stem(n, curve, log(1, 0.5)) for n, curve in enumerate(curves, 1)))

    assert machine.total("stems", "m3sub") == (6, 3)


def test_keys_hold_within_a_machine_key_and_groups_go_by_names(machine):
    machine.send("hpr", species(1, "Pine"), site(), stem(1, 0.1))
    machine.send("hpr", species(7, "Pine"), site(), stem(2, 0.2, species=7))
    machine.send("hpr", species(1, "Birch"), site(), stem(1, 0.4), machine_key="new computer")

    assert pick(machine.summary("object", "species"), "species", "stems", "m3sub") == [
        ("Birch", 1, 0.4),
        ("Pine", 2, 0.3),
    ]


def test_definitions_may_follow_the_stems_and_keys_may_be_padded_or_huge(machine):
    huge = 2**64 - 1
    machine.send("hpr", stem(huge, 0.1, site=f" +0{huge} "), site(huge, "106"), NAMES)

    assert pick(machine.rows("stems"), "stem_key", "business_id", "species") == [
        (str(huge), "106", "Pine")
    ]


def test_a_delta_file_uses_the_definition_that_came_before_it_in_any_order(machine):
    machine.send("hpd", site(), stem(2, 0.1), created=at(2))
    machine.send("hpd", site(), stem(4, 0.1), created=at(4))
    assert pick(machine.rows("stems"), "species") == [(None,), (None,)]

    machine.send("hpr", species(1, "Birch"), site(), created=at(3))
    machine.send("hpr", species(1, "Pine"), site(), created=at(1))

    assert pick(machine.rows("stems"), "species") == [("Pine",), ("Birch",)]


@pytest.mark.parametrize("odd", ["-0.1", "0,1", "NaN", "INF", "1e30", "many"])
def test_an_odd_volume_is_unknown_and_gives_a_warning(machine, odd):
    file_id = machine.send("hpr", NAMES, site(), stem(1, log(1, odd)), stem(2, 0.25))

    assert pick(machine.rows("stems"), "logs", "m3sub") == [(1, None), (1, 0.25)]
    assert machine.warnings(file_id) == [
        "Some LogVolume is not a believable number, and was taken as unknown"
    ]


def test_a_dummy_date_a_repeated_key_and_a_wild_position_give_warnings(machine):
    dummy = stem(1, 0.1, time="0001-01-01T00:00:00", extra=position(95, 15))
    twin_logs = stem(2, log(1, 0.2), log(1, 0.3))
    file_id = machine.send("hpr", NAMES, site(), dummy, twin_logs, stem(2, 7.0))

    assert pick(machine.rows("stems"), "time_is_estimated", "latitude", "m3sub") == [
        (True, None, 0.1),
        (False, None, 0.5),
    ]
    assert len(machine.warnings(file_id)) == 4


def test_weeks_and_months_go_by_the_machines_own_day(machine):
    times = ("2026-12-31T23:30:00-08:00", "2027-01-01T00:30:00+02:00", "2027-01-04T01:00:00+12:00")
    machine.send("hpr", site(), *(stem(n, 0.1, time=time) for n, time in enumerate(times, 1)))

    assert pick(machine.summary("week"), "week", "stems") == [("2026-W53", 2), ("2027-W01", 1)]
    assert pick(machine.summary("month"), "month", "stems") == [("2026-12", 1), ("2027-01", 2)]
