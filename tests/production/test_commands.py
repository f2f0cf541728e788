import codecs
import csv
import gzip
import json
import zipfile

import pytest

from tests.support.commands import run_command
from tests.support.production import (
    NAMES,
    at,
    pick,
    report,
    site,
    stem,
)

EARLY = report("hpr", NAMES, site(name="Åsen"), stem(1, 0.25), machine=None, machine_key="K")
LATE = report(
    "hpr", NAMES, site(name="Åsen"), stem(1, 0.5), stem(2, 1.0), created=at(1), machine_key="K"
)


@pytest.fixture
def production(tmp_path):
    # Given files are read apart from any installation, so this database is never reached.
    settings = {"data_dir": tmp_path / "data", "database_url": "postgresql://127.0.0.1:1/none"}
    return lambda *arguments: run_command("production", *arguments, settings=settings)


def test_a_folder_as_people_keep_it_counts_each_stem_once(production, tmp_path):
    folder = tmp_path / "Åsen 2026"
    (folder / "old").mkdir(parents=True)
    (folder / "a.hpr.gz").write_bytes(gzip.compress(EARLY))
    (folder / "old" / "b.HPR").write_bytes(codecs.BOM_UTF8 + LATE)
    (folder / "c.xml").write_bytes(LATE.decode().encode("utf-16"))
    (folder / "notes.txt").write_text("Gate code at the office")
    with zipfile.ZipFile(folder / "all.zip", "w") as archive:
        archive.writestr("a.hpr", EARLY)
        archive.writestr("b.hpr", LATE)

    outcome = production("summary", folder, "--by", "machine,object")

    assert [line.split()[:6] for line in outcome.out.splitlines()] == [
        ["MACHINE_ID", "OBJECT_USER_ID", "OBJECT_NAME", "STEMS", "LOGS", "M3SUB"],
        ["H1", "site-1", "Åsen", "2", "2", "1.5"],
    ]
    assert outcome.code == 0
    assert "notes.txt: Skipped" in outcome.err
    assert not (tmp_path / "data").exists()


def test_a_broken_file_is_named_and_fails_the_command_after_the_rest_is_given(production, tmp_path):
    (tmp_path / "good.hpr").write_bytes(EARLY)
    (tmp_path / "cut.hpr").write_bytes(LATE[:-40])

    outcome = production("logs", tmp_path / "*.hpr", "--json")

    assert pick(outcome.json(), "machine_id", "m3sub") == [("K", 0.25)]
    assert outcome.code == 1
    assert "cut.hpr: The XML ends too early" in outcome.err


def test_the_name_of_the_output_gives_its_format(production, tmp_path):
    (tmp_path / "a.hpr").write_bytes(LATE)

    production("stems", tmp_path / "a.hpr", "--output", tmp_path / "map.geojson")

    assert len(json.loads((tmp_path / "map.geojson").read_bytes())["features"]) == 2


def test_csv_spells_flags_as_r_reads_them(production, tmp_path):
    (tmp_path / "a.hpr").write_bytes(report("hpr", site(), stem(1, 1.0), stem(2, 1.0, time=None)))

    production("stems", tmp_path / "a.hpr", "--output", tmp_path / "stems.csv")

    rows = csv.DictReader((tmp_path / "stems.csv").read_text("utf-8-sig").splitlines())
    found = {(row["stem_number"], row["logs"], row["time_is_estimated"]) for row in rows}
    assert found == {("1", "1", "FALSE"), ("2", "1", "TRUE")}


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["summary", "--by", "colour"], "Choose among machine"),
        (["summary", "--from", "yesterday"], "YYYY-MM-DD"),
        (["stems", "--output", "stems.pdf"], "--format csv"),
        (["stems", "--json", "--format", "csv"], "either"),
        (["stems", "missing.hpr"], "no file or folder missing.hpr"),
    ],
)
def test_a_mistake_is_named(production, arguments, cause):
    outcome = production(*arguments)

    assert outcome.code != 0
    assert cause in outcome.err
