import csv
import io

import pytest
from hypothesis import given
from hypothesis import strategies as st

from stanford_api.common.spreadsheet import as_text_cell, from_text_cell, read_rows
from stanford_api.errors import InvalidInput

CLEAN = "name,place,note\nÅsa,Växjö,5 €\nBo,,last one\n"
CELLS = [["Åsa", "Växjö", "5 €"], ["Bo", "", "last one"]]


def read(data):
    return read_rows(data, is_header=lambda cells: "name" in cells)


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize("delimiter", [",", ";", "\t"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_every_way_of_saving_gives_the_same_table(encoding, delimiter, newline):
    sheet = read(CLEAN.replace(",", delimiter).replace("\n", newline).encode(encoding))
    assert (sheet.header, sheet.delimiter) == (["name", "place", "note"], delimiter)
    assert [row.cells for row in sheet.rows] == CELLS


@pytest.mark.parametrize(
    ("text", "lines"),
    [
        ("sep=;\n" + CLEAN.replace(",", ";"), [3, 4]),
        ('"The 12 inch; list\n\n' + CLEAN, [4, 5]),
        (CLEAN.replace("\nBo", "\n,,\n\n\ufeffName,Place,Note\nBo"), [2, 6]),
        (CLEAN.replace("\n", ",,,\n"), [2, 3]),
        (CLEAN.replace(",", "\xa0, ").replace("last one", '"last\xa0one" '), [2, 3]),
        (CLEAN.rstrip() + "\x1a", [2, 3]),
    ],
)
def test_clutter_is_left_out_and_lines_keep_their_numbers(text, lines):
    rows = read(text.encode()).rows
    assert [row.cells for row in rows] == CELLS
    assert [row.line for row in rows] == lines


def test_rows_pasted_from_two_encodings_both_read_right():
    rows = read("name\nÅsa ".encode() + "Öberg\nUMEÅ\xa0C\njäääär".encode("cp1252")).rows
    assert [row.cells for row in rows] == [["Åsa Öberg"], ["UMEÅ C"], ["jäääär"]]


def test_short_rows_are_padded_and_long_ones_keep_their_cells():
    rows = read(b'name\tx\n"two\nlines"\n\tb\tc\t\n').rows
    assert [(row.line, row.cells) for row in rows] == [(2, ["two\nlines", ""]), (4, ["", "b", "c"])]


@pytest.mark.parametrize(
    ("data", "code", "words"),
    [
        (b"", "no_header", "header"),
        (b"a,b\n1,2\n", "no_header", "header"),
        (b"PK\x03\x04rest", "workbook", "as CSV"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "workbook", "as CSV"),
        (CLEAN.encode("utf-16")[:-1], "not_text", "UTF-8"),
        (b"name\n\x81\x8d\n", "not_text", "UTF-8"),
        (b'name\nok\n"open\nswallowed\n', "bad_csv", "Line 3"),
        ("name\nЛесхоз".encode("cp1251"), "not_text", "Line 2"),
        (b'name\n"open', "bad_csv", "Line 2"),
    ],
)
def test_what_cannot_be_read_is_refused_with_its_cause(data, code, words):
    with pytest.raises(InvalidInput, match=words) as caught:
        read(data)
    assert caught.value.code == code


@pytest.mark.parametrize("value", ["=1+1", "+1", "-1", "@SUM(A1)", "\t=1", " =1", "'=1"])
def test_formulas_are_marked_as_text(value):
    assert as_text_cell(value) == f"'{value}"


@pytest.mark.parametrize("value", ["", "*", "O'Neil", "'quoted'", "a=b"])
def test_ordinary_text_is_left_alone(value):
    assert as_text_cell(value) == from_text_cell(value) == value


@given(st.text("'=+-@ \ta"))
def test_marking_as_text_can_always_be_undone(value):
    assert from_text_cell(as_text_cell(value)) == value


@given(st.lists(st.text('aö,;"\t\n ').map(lambda text: f"x{text}x"), min_size=2, max_size=2))
def test_quoted_cells_come_back_whole(cells):
    text = io.StringIO()
    csv.writer(text, delimiter=";").writerows([["name", "b"], cells])
    assert [row.cells for row in read(text.getvalue().encode()).rows] == [cells]
