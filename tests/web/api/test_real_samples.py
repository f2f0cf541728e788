import csv
import shutil
import subprocess
from datetime import timedelta

import pytest

from stanford_api.common.times import parse_instant
from stanford_api.messages.numbering import format_ranges
from tests.support.installation import entries
from tests.support.shared import shared_path

FALLBACK = "ponsse-1"


def expectations(*kinds):
    with shared_path("samples", "expected.tsv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file, delimiter="\t"))
    return [row for row in rows if row["type"] in kinds and row["version"] >= "3"]


def sample(row):
    return shared_path("samples", row["file"])


@pytest.fixture(scope="module")
def site(install_for_module, stack):
    rows = expectations("hpr", "hqc", "fpr", "mom")
    site = install_for_module(**stack(migrated=True), mode="local").start()
    ids = site.run("import", *map(sample, rows), "--machine", FALLBACK).out.split()
    site.reports = dict(zip(ids, rows, strict=True))
    return site


@pytest.mark.parametrize("encoding", ["identity", "gzip", "deflate", "br"])
def test_curl_gets_each_report_back_byte_for_byte(site, encoding):
    curl = shutil.which("curl") or pytest.skip("curl is not installed")
    command = [curl, "-sSf", "--noproxy", "*", "--compressed", "-u", f":{site.owner_key}"]
    command += ["-H", f"Accept-Encoding: {encoding}"]
    assert len(site.reports) == 10
    for file_id, row in site.reports.items():
        url = f"{site.url}/File/v0.1/{row['type']}/{file_id}"

        assert subprocess.check_output([*command, url]) == sample(row).read_bytes()


def test_the_filters_agree_with_what_each_file_is_known_to_hold(site):
    def matching(kind, test):
        return {key for key, row in site.reports.items() if row["type"] == kind and test(row)}

    def listed(kind, **query):
        return set(entries(site.api().get(f"/{kind}", params=query)))

    for file_id, row in site.reports.items():
        kind, created = row["type"], parse_instant(row["created_utc"])
        second = {"StartDate": created, "EndDate": created + timedelta(seconds=1)}
        assert listed(kind, **{name: at.isoformat() for name, at in second.items()}) == {file_id}
        assert listed(kind, BaseMachineManufacturerID=row["machine"] or FALLBACK) == matching(
            kind, lambda other, row=row: other["machine"] == row["machine"]
        )
        for name in row["object_user_ids"].split("|"):
            assert listed(kind, ObjectUserID=name) == matching(
                kind, lambda other, name=name: name in other["object_user_ids"].split("|")
            )


def test_no_real_file_names_its_organisation(site):
    unassigned = site.run("files", "list", "--unassigned", "--json").json()

    assert {file["id"] for file in unassigned} == set(site.reports)


def test_objects_show_the_stems_loads_and_gaps_of_the_real_files(site):
    found = site.run("objects", "--json").json()
    numbers = {each["user_id"]: format_ranges(each["stems"] or each["loads"]) for each in found}

    for row in expectations("hpr", "fpr"):
        assert numbers[row["object_user_ids"]] == row["stem_or_load_numbers"]
    assert [each["missing_stems"] for each in found if each["missing_stems"]] == [[[3, 101]]]
    assert "3-101" in site.run("objects", "--gaps").out


def test_the_old_file_is_refused_for_its_version(site):
    outcome = site.run("import", shared_path("samples", "rottne-2.0.mom"), check=False)

    assert outcome.code == 1
    assert "version 2.0" in outcome.err.lower()


def test_real_instructions_come_out_of_the_inbox_unchanged(site):
    rows = expectations("pin", "spi", "oin", "env")
    site.add_machine(FALLBACK)

    for row in rows:
        reply = site.api().post(f"/{row['type']}/{FALLBACK}", content=sample(row).read_bytes())
        assert reply.status_code == 200, reply.text

    assert len(rows) == 4
    assert site.inbox(FALLBACK) == [sample(row).read_bytes() for row in rows]
