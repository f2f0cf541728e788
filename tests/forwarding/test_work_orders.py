import random
import re
from dataclasses import replace
from datetime import timedelta

import pytest

from stanford_api.messages.generator import Repair
from tests.support.forwarding import START, mom
from tests.support.shared import shared_path

HOSE = Repair(START - timedelta(hours=5), 1800, "Hose", spare_parts=[("A-1", "Slang <¾> & ö", 2)])
SHUFFLED = [f"shuffled-{seed}" for seed in range(3)]
KOMATSU = "937760111538"


def later(repair, by, **changed):
    return replace(repair, start=repair.start + timedelta(seconds=by), **changed)


@pytest.fixture(scope="module")
def rig(module_rig_on_each_database):
    plain = ["individual", "combined", "overlap", "split", "apart", "lost", "undated", "flood"]
    machines = {name: {} for name in plain}
    machines |= {name: {"hours_point": "Hours"} for name in (KOMATSU, "ponsse")}
    machines["brief"] = {"work_order_least_minutes": 20}
    machines |= {name: {} for name in ("edited", "deleted", "corrected")}
    closing = {"close_work_orders": True, "work_order_least_minutes": 20}
    machines |= dict.fromkeys(
        ["cases", "backwards", "closed", "cut-off", "bridged", *SHUFFLED], closing
    )
    machines["cases-open"] = {}
    machines["M41"] = {"work_orders": ["repair", "maintenance"]}
    machines["none"] = {"work_orders": []}
    machines["service"] = {
        "work_orders": ["maintenance"],
        "work_order_text_column": "",
        "work_order_values": {"WO_TYPE": "PM"},
    }
    module_rig_on_each_database.configure(machines).server.start()
    return module_rig_on_each_database


@pytest.mark.parametrize("form", ["individual", "combined"])
def test_an_order_has_the_reason_the_time_and_the_spare_parts(rig, form):
    [file_id] = rig.feed(mom(form, repairs=[replace(HOSE, combined=form == "combined")]))

    [order] = rig.orders(form)
    assert order["brief_desc"].endswith(" [Finished] Repair: Carrier, Hydraulics, Hose")
    assert order["workstatus"] == "O"
    assert order["date_wo"] == "2025-03-14T07:00:00.000"
    assert order["work_desc"].splitlines() == [
        "Reason: Carrier, Hydraulics, Hose",
        "Started: 2025-03-14T07:00:00Z",
        "Finished: 2025-03-14T07:30:00Z",
        "Duration: 30 min",
        "Spare part: 2 x A-1 Slang <¾> & ö",
        f"Machine: {form}",
        f"File: {file_id}",
    ]
    assert rig.forwards(form)[0]["summary"].endswith(f"(order {order['wo']})")


def test_overlapping_files_give_one_order_for_a_repair(rig):
    tellings = [
        replace(HOSE, seconds=600),
        HOSE,
        later(HOSE, 0.25, combined=True),
        later(HOSE, 900, seconds=900),
        later(HOSE, 1800),
        replace(HOSE, reason="Pump"),
    ]
    rig.feed(*(mom("overlap", day, repairs=[each]) for day, each in enumerate(tellings)))

    assert len(rig.orders("overlap")) == 1


def test_touching_pieces_of_a_repair_are_one_order(rig):
    rig.feed(mom("split", repairs=[HOSE, later(HOSE, 1800, spare_parts=["B-2"])]))

    [order] = rig.orders("split")
    assert all(text in order["work_desc"] for text in ("60 min", "A-1", "B-2"))


@pytest.mark.parametrize(
    ("machine", "pieces"), [("cases-open", (1, 2)), ("cases", (1, 2)), ("backwards", (2, 1))]
)
def test_a_repair_that_spans_two_files_is_one_whole_order(rig, machine, pieces):
    rig.feed_shared(machine, "cases", *(f"split-repair-{piece}.mom" for piece in pieces))

    [order] = rig.orders(machine)
    lines = order["work_desc"].splitlines()
    assert lines[1:5] == [
        "Started: 2023-08-01T09:45:00Z",
        "Finished: 2023-08-01T15:00:00Z",
        "Duration: 315 min",
        "Spare part: 1 x P123 Saw motor",
    ]
    assert order["date_wo"] == "2023-08-01T09:45:00.000"
    assert "315 min" in rig.forwards(machine)[-1]["summary"]


def test_pieces_that_are_each_too_short_count_together(rig):
    piece = replace(HOSE, seconds=700)
    rig.feed(mom("closed", repairs=[piece]))
    assert rig.orders("closed") == []

    rig.feed(mom("closed", 1, repairs=[later(piece, 700)]))
    [order] = rig.orders("closed")
    assert "Duration: 23 min" in order["work_desc"]
    assert (order["workstatus"], order["date_cmpl"]) == ("H", "2025-03-14T07:23:20")


def test_a_repair_that_its_report_cuts_off_is_open_until_a_later_report(rig):
    rig.feed(mom("cut-off", repairs=[replace(HOSE, start=START - timedelta(seconds=1800))]))
    [order] = rig.orders("cut-off")
    assert (order["workstatus"], "[Unfinished]" in order["brief_desc"]) == ("O", True)

    rig.feed(mom("cut-off", 1))
    assert (order["workstatus"], order["date_cmpl"]) == ("H", "2025-03-14T12:00:00")
    assert "[Finished]" in order["brief_desc"]
    assert "not yet" not in order["work_desc"]


def test_a_late_piece_between_two_orders_makes_one_of_them_whole(rig):
    for day, start in enumerate((0, 3600, 1800)):
        rig.feed(mom("bridged", day, repairs=[later(HOSE, start)]))

    whole, piece = rig.orders("bridged")
    assert "Duration: 90 min" in whole["work_desc"]
    assert whole["date_cmpl"].startswith("2025-03-14T08:30:00")
    assert f"[Part of {whole['brief_desc'][3:13]}]" in piece["brief_desc"]


@pytest.mark.parametrize("machine", SHUFFLED)
def test_any_order_of_overlapping_files_ends_in_the_same_whole_order(rig, machine):
    chance = random.Random(machine)
    pieces = [later(HOSE, 900 * n, seconds=900, spare_parts=[f"P{n}"]) for n in range(6)]
    spans = [(n, n + chance.choice([1, 1, 3])) for n in range(6)]
    reports = [mom(machine, day, repairs=pieces[a:b]) for day, (a, b) in enumerate(spans)]
    chance.shuffle(reports)
    for report in reports:
        rig.feed(report)
    rig.server.run("forward", "resend", "--machine", machine)
    rig.settle()

    [whole] = [each for each in rig.orders(machine) if "[Part of" not in each["brief_desc"]]
    assert "Duration: 90 min" in whole["work_desc"]
    assert re.findall(r"x (P\d)", whole["work_desc"]) == [f"P{n}" for n in range(6)]
    assert {each["workstatus"] for each in rig.orders(machine)} == {"H"}


def test_an_update_keeps_what_people_have_written(rig):
    rig.feed(mom("edited", repairs=[HOSE]))
    [order] = rig.orders("edited")
    order["brief_desc"] += ", warranty"
    order["work_desc"] += "\r\nNote: Bo has the old hose"

    rig.feed(mom("edited", 1, repairs=[later(HOSE, 1800)]))

    assert order["brief_desc"].endswith("[Finished] Repair: Carrier, Hydraulics, Hose, warranty")
    assert order["work_desc"].endswith("\nNote: Bo has the old hose")
    assert re.findall(r"Duration: .*", order["work_desc"]) == ["Duration: 60 min"]


def test_an_order_that_was_deleted_in_emaint_is_not_made_again(rig):
    rig.feed(mom("deleted", repairs=[HOSE]))
    rig.emaint.work_orders.remove(*rig.orders("deleted"))
    rig.feed(mom("deleted", 1, repairs=[later(HOSE, 1800)]))

    assert (rig.orders("deleted"), rig.states("deleted")) == ([], ["done", "skipped"])


def test_a_later_file_corrects_the_reason_and_the_parts_and_an_earlier_one_does_not(rig):
    rig.feed(mom("corrected", 1, repairs=[HOSE]))
    rig.feed(mom("corrected", 2, repairs=[replace(HOSE, reason="Pump", spare_parts=["B-2"])]))
    rig.feed(mom("corrected", 0, repairs=[HOSE]))

    [order] = rig.orders("corrected")
    assert order["brief_desc"].endswith("Pump")
    assert re.findall(r"Spare part: (.*)", order["work_desc"]) == ["1 x B-2"]


def test_the_codes_of_version_4_arrive_by_name(rig):
    rig.feed_shared("M41", "cases", "repair-names-4.1.mom")

    assert [order["brief_desc"].partition("] ")[2] for order in rig.orders("M41")] == [
        "Repair: Attachment, Hydraulics, Burst hose",
        "Repair: Cab door",
        "Maintenance: Chain change",
    ]
    assert "Operator's note: Feed roller hose" in rig.orders("M41")[0]["work_desc"]


def test_other_repairs_get_orders_of_their_own(rig):
    repairs = [HOSE, later(HOSE, 1800, reason="Pump"), later(HOSE, 7200)]
    rig.feed(mom("apart", repairs=repairs), mom("apart", 1, repairs=repairs))

    assert len(rig.orders("apart")) == 3


def test_a_repair_with_a_dummy_date_still_gives_one_order(rig):
    undated = replace(HOSE, start=START.replace(year=1601))
    rig.feed(mom("undated", repairs=[undated]), mom("undated", 1, repairs=[undated]))

    [order] = rig.orders("undated")
    assert "Started: an unknown time" in order["work_desc"]


def test_a_short_repair_gets_no_order_until_a_file_shows_it_longer(rig):
    rig.feed(mom("brief", repairs=[replace(HOSE, seconds=1199)]))
    assert rig.orders("brief") == []

    rig.feed(mom("brief", 1, repairs=[replace(HOSE, seconds=1200)]))
    assert len(rig.orders("brief")) == 1


def test_the_kinds_and_columns_are_settings(rig):
    other = Repair(START - timedelta(hours=1), reason="Oil change", unit="Other")
    report = re.sub(
        rb"<Repair>\s*<OtherRepairReason>(.*?)</OtherRepairReason>\s*</Repair>",
        rb"<Maintenance><MaintenanceStandardCode>\1</MaintenanceStandardCode></Maintenance>",
        mom("service", repairs=[HOSE, other]),
    )
    rig.feed(report, mom("none", repairs=[HOSE]))

    [order] = rig.orders("service")
    assert order["brief_desc"].endswith("Maintenance: Oil change")
    assert (order["wo_type"], order["work_desc"]) == ("PM", None)
    assert rig.orders("none") == []


def test_after_a_lost_reply_the_order_is_found_even_in_a_narrow_column(rig, monkeypatch):
    monkeypatch.setattr(rig.emaint.tables["WORK"], "widths", {"brief_desc": 15})
    rig.emaint.drop_reply(only="PUT Record")
    rig.feed(mom("lost", repairs=[HOSE]))

    assert len(rig.orders("lost")) == 1
    assert [(each["state"], each["attempts"]) for each in rig.forwards("lost")] == [("done", 2)]


def test_a_flood_of_repairs_is_parked_whole(rig):
    rig.feed(mom("flood", repairs=[later(HOSE, -3600 * hour) for hour in range(1001)]))

    [parked] = rig.forwards("flood", state="parked")
    assert "1,001 stops" in parked["last_error"]
    assert rig.orders("flood") == []


@pytest.mark.parametrize(
    ("name", "machine", "hours", "reasons"),
    [
        ("komatsu-3.0-repairs.mom", KOMATSU, 3333.9, ["Mekanikk-Motor", "El-Elmagnet"]),
        ("ponsse-3.1.mom", "ponsse", 4369, ["Harvesting head, Mechanical, Saw unit"]),
    ],
)
def test_real_files_give_their_hours_and_repairs_once(rig, name, machine, hours, reasons):
    path = shared_path("samples", name)
    resaved = rig.saved(path.read_bytes() + b"\n")
    for each in (path, path, resaved):
        rig.server.run("import", each, "--machine", machine)
        rig.settle()

    assert rig.readings(machine) == [hours]
    titles = [order["brief_desc"] for order in rig.orders(machine)]
    assert all(title.endswith(reason) for title, reason in zip(titles, reasons, strict=True))
