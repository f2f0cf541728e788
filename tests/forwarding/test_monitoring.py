"""The reader behind forwarding."""

from dataclasses import replace

import pytest

from stanford_api.messages.generator import Repair
from stanford_api.messages.monitoring import SparePart, Stop, read_monitoring
from tests.support.forwarding import START, mom

SAW = Repair(
    START, 90, "Saw", unit="Attachment", description="Svärd", spare_parts=[("7", "Kedja", 3)]
)
READ_SAW = Stop(
    "repair",
    START,
    90,
    "Attachment, Hydraulics, Saw",
    "1",
    "Svärd",
    (SparePart("7", "Kedja", "3"),),
)


@pytest.mark.parametrize("combined", [False, True])
def test_stops_are_read_wherever_the_parsers_batches_end(combined):
    report = mom("H1", repairs=[replace(SAW, combined=combined)] * 1500)

    found = read_monitoring(report[at : at + 7001] for at in range(0, len(report), 7001))

    assert found.stops == (READ_SAW,) * 1500
    assert (found.engine_minutes, found.read_at, found.serial) == (240_000, START, "H1")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_the_encoding_makes_no_difference(encoding):
    report = mom("H1", repairs=[SAW])

    assert read_monitoring([report.decode().encode(encoding)]) == read_monitoring([report])


@pytest.mark.parametrize("text", ["", "-5", "NaN", "1e999", "many", "9" * 400])
def test_a_meter_that_is_no_number_is_left_out(text):
    report = mom("H1").replace(b">240000<", f">{text}<".encode())

    found = read_monitoring([report])

    assert (found.engine_minutes, found.fuel_litres) == (None, 58_000)


def test_elements_count_only_in_their_own_place():
    decoy = b"<Extension><MachineEngineTime>7</MachineEngineTime><Repair/></Extension><MachineKey>"

    found = read_monitoring([mom("H1").replace(b"<MachineKey>", decoy)])

    assert (found.engine_minutes, found.stops) == (240_000, ())
