import io
import re
import zipfile
from datetime import date

import pytest

from stanford_api.access.actors import OPERATOR, User
from stanford_api.production.exports import export_workbook
from stanford_api.production.overview import list_objects, stem_positions, stops_by_cause
from tests.support.production import (
    NAMES,
    Machine,
    at,
    pick,
    position,
    site,
    spell,
    stem,
)


@pytest.fixture(scope="module")
def machine(store):
    machine = Machine(store)
    machine.send(
        "hpr", NAMES, site(1, name="Old name"), site(2), stem(1, 0.1, extra=position(60, 15))
    )
    machine.send("hpr", NAMES, site(1, name="New name"), stem(2, 0.1, time=at(24)))
    machine.send("mom", site(1), spell(at(-24), 60, "Repair"), spell(at(-48), 60, site=None))
    return machine


def test_an_object_is_listed_once_under_its_latest_name_and_only_if_it_has_figures(machine):
    worked, nameless = list_objects(machine.store, OPERATOR, machine.selection)

    assert (worked.name, worked.last_day) == ("New name", date(2026, 3, 3))
    assert nameless.id is None
    assert pick(machine.summary(object_ids=[worked.id]), "stems", "g15_s") == [(2, 0)]


def test_only_stems_with_a_position_are_on_the_map(machine):
    assert stem_positions(machine.store, OPERATOR, machine.selection) == [("Pine", 60, 15)]


def test_a_user_without_rights_gets_none_of_it(machine):
    stranger = User(99, "stranger", is_admin=False)

    for query in (list_objects, stem_positions, stops_by_cause):
        assert query(machine.store, OPERATOR, machine.selection)
        assert query(machine.store, stranger, machine.selection) == []


def test_a_jobs_workbook_has_the_totals_and_each_kind_of_row(machine):
    export = export_workbook(machine.store, OPERATOR, machine.selection)

    with zipfile.ZipFile(io.BytesIO(b"".join(export.chunks))) as parts:
        names = re.findall(r'<sheet name="(\w+)"', parts.read("xl/workbook.xml").decode())
        rows = [parts.read(f"xl/worksheets/sheet{n}.xml").count(b"<row ") for n in range(1, 6)]
    assert names == ["summary", "stems", "logs", "loads", "work"]
    assert rows == [3, 3, 3, 1, 3]
