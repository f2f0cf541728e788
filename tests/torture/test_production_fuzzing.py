"""Seeded changes to whole reports, which go through reading, storing and every export."""

import csv
import io
import json
import random
import re

import pytest

from stanford_api.access.actors import OPERATOR
from stanford_api.production.checks import figure_faults
from stanford_api.production.exports import export_rows, export_workbook
from stanford_api.production.fields import LISTINGS
from stanford_api.production.overview import list_objects, stops_by_cause
from tests.support.production import (
    Machine,
    report,
)
from tests.support.production_fuzz_target import CONTENTS, DEFINITIONS
from tests.torture.form import SEED, either

ROUNDS = either(6, 3000)

AWKWARD = (
    *(
        "",
        " ",
        "-1",
        "0",
        "-0",
        "1e999",
        "nan",
        "1_0",
        "9" * 19,
        "9" * 400,
        "2147483647",
        "5356800",
    ),
    *(
        "²",
        "٣",
        "1:2",
        "+",
        "%",
        "=1+1",
        "&lt;r&gt;",
        "&#13;",
        "😀" * 60,
        "<a/>",
        "<Log/>",
        "_x000D_",
    ),
    *("0001-01-01T00:00:00+23:59", "2199-12-31T23:59:59-23:59", "1990-01-01", "2024-02-30"),
    *("2026-03-02T08:00:00+01:00:30.5", "2026-W10-1", "20260302T08"),
)
_VALUE = re.compile(r'(?<=>)[^<>]+(?=<)|(?<==")[^"<]*')
_ELEMENT = re.compile(r"(?=(<(\w+)[ >].*?</\2>))")


def changed(chance, xml):
    for _ in range(chance.randint(1, 12)):
        if not _VALUE.search(xml) or not _ELEMENT.search(xml):
            break
        if chance.random() < 0.7:
            start, end = chance.choice(list(_VALUE.finditer(xml))).span()
            value = chance.choice(AWKWARD)
            new = value.replace("<", "") if xml[start - 1] == '"' else value
        else:
            start, end = chance.choice(list(_ELEMENT.finditer(xml))).span(1)
            new = xml[start:end] * chance.choice([0, 2])
        xml = xml[:start] + new + xml[end:]
    return xml


@pytest.fixture(scope="module")
def store(install_for_module, stack):
    with install_for_module(**stack()).open_store() as store:
        yield store


def test_no_change_to_a_report_breaks_reading_or_an_export(store):
    chance, read = random.Random(SEED), 0
    for _ in range(ROUNDS // 6):
        machine, sent = Machine(store), []
        for kind in chance.choices(list(CONTENTS), k=6):
            parts = changed(chance, DEFINITIONS), changed(chance, CONTENTS[kind])
            xml = report(kind.replace("combined", "mom"), *parts, machine=machine.id)
            # This asserts that whatever is taken in is also read.
            sent.append(machine.take(xml, may_be_refused=True))
        read += len(list(filter(None, sent)))
        check_every_way_out(machine)
        for file_id in set(filter(None, sent)):
            machine.delete(file_id)
        assert machine.summary() == []
    assert read > ROUNDS / 4
    with store.database.read() as connection:
        assert list(figure_faults(connection)) == []


def check_every_way_out(machine):
    asking = (machine.store, OPERATOR)
    json.dumps(machine.summary("week", "species", "product", "operator"), allow_nan=False)
    list_objects(*asking, machine.selection)
    stops_by_cause(*asking, machine.selection)
    assert b"".join(export_workbook(*asking, machine.selection).chunks)
    for rows in LISTINGS:
        text = b"".join(export_rows(*asking, rows, "csv", machine.selection).chunks).decode()
        ids = [line[0] for line in csv.reader(io.StringIO(text, newline=""))][1:]
        assert ids == [row["id"] for row in machine.rows(rows)]
        assert len(ids) == len(set(ids))
