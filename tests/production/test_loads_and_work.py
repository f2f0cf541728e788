from stanford_api.access.actors import OPERATOR
from stanford_api.production.overview import Stops, stops_by_cause
from tests.support.production import (
    NAMES,
    at,
    combined,
    delivery,
    inside,
    landing,
    load,
    part,
    pick,
    site,
    spell,
    tags,
)
from tests.support.shared import shared_path

TWO_SITES = NAMES + site(1) + site(2) + landing(1, site=1) + landing(2, site=2)


def test_a_shared_load_counts_once_and_each_part_belongs_to_its_landings_object(machine):
    shared = load(1, part(1, 10), part(2, 4, landing=2, delivery=2))
    machine.send("fpr", TWO_SITES, delivery(1), delivery(2, [1, 2]), shared, load(2, part(1, 7)))

    assert machine.total("loads", "load_m3sob", "load_m3sub", "stems") == (2, 21, None, None)
    by_object = machine.summary("object", "species", "product")
    assert pick(by_object, "object_user_id", "species", "product", "loads", "load_m3sob") == [
        ("site-1", "Pine", "Sawlog", 2, 17),
        ("site-2", "Pine", "Mill 2", 1, 4),
    ]
    assert pick(machine.rows("loads"), "landing", "products")[-1] == ("Landing 2", "Sawlog; Pulp")


def test_an_unknown_volume_is_not_zero(machine):
    machine.send("fpr", TWO_SITES, load(1, part(1)))

    assert machine.total("loads", "load_m3sob", "load_kg") == (1, None, None)


def test_a_file_for_one_object_leaves_the_other_part_of_a_shared_load(machine):
    machine.send("fpr", TWO_SITES, load(1, part(1, 10), part(2, 4, landing=2)))
    machine.send("fpr", TWO_SITES, load(1, part(1, 11)), created=at(1))

    assert machine.total("loads", "load_m3sob") == (1, 15)


def test_a_skidders_loads_count(machine):
    amounts = inside("StemLoadVolume", 3.5, stemLoadVolumeCategory="Volume, m3sub")
    keys = tags(PartialStemLoadKey=1, SpeciesGroupKey=2, LocationKey=2, StemLoadGreenMass=2800.5)
    own = tags(StemLoadKey=1, StemLoadNumber=1, UnloadingTime=at(1))
    machine.send(
        "spr", TWO_SITES, inside("StemLoad", own, inside("PartialStemLoad", keys, amounts))
    )

    assert pick(machine.rows("loads"), "object_user_id", "species", "load_m3sub", "load_kg") == [
        ("site-2", "Spruce", 3.5, 2800.5)
    ]


def test_amounts_come_from_the_longest_version_and_the_rest_from_the_newest_file(machine):
    machine.send("mom", TWO_SITES, spell(at(0), 1000), created=at(1))
    longest = machine.send("mom", TWO_SITES, spell(at(0), 5000), created=at(2))
    machine.send("mom", TWO_SITES, spell(at(0), 3000, site=2, operator=2), created=at(3))
    fields = ("object_user_id", "operator", "g15_s", "fuel_l")
    assert pick(machine.rows("work"), *fields) == [("site-2", "Relief Test", 5000, 50)]

    machine.delete(longest)
    assert pick(machine.rows("work"), *fields) == [("site-2", "Relief Test", 3000, 30)]


def test_overlapping_seconds_count_once_even_across_machine_keys(machine):
    machine.send("mom", site(), spell(at(1), 600), spell(at(1.5), 3600, "Repair"))
    covering = machine.send("mom", site(), spell(at(0), 7200), machine_key="new computer")
    assert machine.total("g15_s", "down_s", "engine_s", "fuel_l") == (7200, 1800, 9000, 90)
    assert (at(2).isoformat(), "Cab door") in pick(machine.rows("work"), "start", "stop_cause")
    assert stops_by_cause(machine.store, OPERATOR, machine.selection) == [
        Stops("repair", "Cab door", 1, 1800)
    ]

    machine.delete(covering)
    assert machine.total("g15_s", "down_s") == (600, 3600)


def test_work_over_midnight_is_one_row_but_is_split_between_the_days(machine):
    machine.send("mom", site(), spell(at(15), 3 * 3600), spell(at(18), 900, "Meal break"))

    assert pick(machine.summary("day"), "day", "g15_s", "break_s", "fuel_l") == [
        ("2026-03-02", 3600, 0, 36),
        ("2026-03-03", 7200, 900, 81),
    ]
    assert len(machine.rows("work")) == 2


def test_both_forms_in_one_file_describe_the_same_time(machine):
    individual = spell(at(0), 1800) + spell(at(0.5), 1800, "Terrain travel")
    short_stop = inside("IndividualShortDownTime", tags(MonitoringTimeLength=200))
    machine.send("mom", site(), combined(at(0), 3600), individual, short_stop)

    assert machine.total("processing_s", "terrain_travel_s", "g15_s") == (1800, 1800, 3600)
    assert machine.total("down_s", "stems") == (0, None)


def test_a_weeks_sums_for_two_objects_both_count_and_a_days_export_adds_nothing(machine):
    week = combined(at(0), 72_000, until=at(104)) + combined(at(9), 36_000, site=2, until=at(90))
    machine.send("mom", TWO_SITES, week)
    machine.send("mom", TWO_SITES, combined(at(24), 7200), combined(at(33), 3600, site=2))

    assert pick(machine.summary("object"), "g15_s") == [(72_000,), (36_000,)]


def test_a_break_in_4_1_goes_by_the_name_of_its_code(machine):
    code = "IndividualUnutilizedTimeCategoryCode"
    spells = (
        inside(
            "IndividualMachineWorkTime",
            tags(MonitoringStartTime=at(hour), MonitoringTimeLength=hour),
            inside(code, 1, individualUnutilizedTimeCategoryName=name),
        )
        for hour, name in ((1, "Meal break"), (2, "Waiting"))
    )
    machine.send("mom", *spells)

    assert machine.total("break_s", "unutilised_s", "engine_s") == (1, 2, None)


def test_the_names_of_4_1_are_the_causes_of_stops(machine):
    xml = shared_path("cases", "repair-names-4.1.mom").read_bytes()
    machine.take(xml.replace(b">M41<", f">{machine.id}<".encode()))

    stops = stops_by_cause(machine.store, OPERATOR, machine.selection)
    assert [(each.category, each.seconds) for each in stops] == [
        ("repair", 3600),
        ("repair", 1800),
        ("maintenance", 1200),
    ]
    assert "Burst hose" in stops[0].cause
