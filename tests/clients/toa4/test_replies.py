import re
from datetime import UTC, datetime

import httpx
import pytest

from stanford_api.clients.http import UnexpectedReply
from stanford_api.clients.toa4 import Toa4Client, read_lab_file
from tests.support.shared import shared_path

RECORD = {"equipnum": "E14544", "apprtype": "TRN", "sampledate": "2016-03-01"}


def answering(body):
    transport = httpx.MockTransport(lambda _: httpx.Response(200, text=body))
    return Toa4Client("https://toa4.test", "u", "p", transport=transport)


def document():
    return shared_path("spec", "vendor", "toa4-rpc-api-2.1.txt").read_text("utf-8")


def printed_body(section):
    listing = document().split(f"## {section} ")[1].split("```")[1]
    body = re.split(r"(?:must-revalidate|Length: 578)\n", listing)[1]
    # The document wraps long rows, after a comma or before a lower-case word.
    return re.sub(r"(?<=No)\n|(?<=The)\n", " ", body.replace(",\n", ","))


def test_the_printed_short_replies_parse():
    okay, welcome, stamp = re.findall(r"^Example(?: output)?: (.+?)\.?$", document(), re.MULTILINE)
    answering(okay).ping()
    assert "SOMECO" in answering(welcome).welcome()
    assert answering(stamp).timestamp() == datetime(2014, 4, 3, 18, 2, 5, tzinfo=UTC)


def test_the_printed_import_replies_parse():
    saved = answering(printed_body("A.7")).append_test_data([RECORD])
    assert (saved.counts, saved.rejected) == ({"tanks": 0, "records": 1}, [])
    [rejection] = answering(printed_body("A.8")).append_test_data([RECORD]).rejected
    assert (rejection.index, rejection.reason) == (0, "Equipment not found")


def test_the_printed_results_are_flagged_because_a_cell_is_missing():
    table = answering(printed_body("A.9")).results()
    assert [(cells[0], len(cells)) for cells in table.ragged] == [("E1464", 22), ("E1463", 22)]
    assert table.rows == []
    mended = answering(printed_body("A.9").replace(",,,MAIN", ",,,,MAIN")).results()
    assert [(row["sampledate"], row["dga_result"]) for row in mended.rows] == [
        ("2005-06-09", "1")
    ] * 2


def test_the_printed_upload_reads_as_a_lab_file():
    lab_file = read_lab_file(printed_body("A.6").encode())
    assert (lab_file.rejected, lab_file.unknown_columns) == ({}, [])
    assert [sample["water"] for sample in lab_file.samples.values()] == [
        "3",
        "18",
        "22",
        "24",
        "29",
    ]


@pytest.mark.parametrize(
    "body", ["tanks: 0 records: 1", " Tanks:0,  records : 1\r\n\r\n", "tanks: 0\nrecords: 1\n"]
)
def test_counts_are_read_in_any_spacing(body):
    assert answering(body).append_test_data([RECORD]).counts == {"tanks": 0, "records": 1}


@pytest.mark.parametrize(
    ("body", "counts"),
    [
        (
            "1 new equipment object appended and 0 existing ones updated.",
            {"appended": 1, "updated": 0},
        ),
        ("Added 1 item, updated 2", {"added": 1, "updated": 2}),
        ("0 tanks created, 1 oil sample created or updated", {"tanks": 0, "created": 1}),
    ],
)
def test_counts_are_read_from_prose(body, counts):
    assert answering(body).append_eqp([RECORD]).counts == counts


@pytest.mark.parametrize(
    "body", ["1 record not updated", "", "Done", "Error: 500", "records: 0\nDatabase is locked"]
)
def test_an_unrecognised_import_reply_is_not_success(body):
    with pytest.raises(UnexpectedReply):
        answering(body).append_test_data([RECORD])


def test_a_row_with_a_missing_cell_is_kept_apart():
    table = answering("equipnum,tank,dga_result\nA,MAIN,1\nB,365\n").results()
    assert table.rows == [{"equipnum": "A", "tank": "MAIN", "dga_result": "1"}]
    assert table.ragged == [["B", "365"]]
