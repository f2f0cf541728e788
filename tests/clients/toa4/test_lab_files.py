import pytest
from hypothesis import given
from hypothesis import strategies as st

from stanford_api.clients.toa4 import read_lab_file
from stanford_api.errors import InvalidInput

HEADER = "equipnum;sampledate;water"


def read(*lines, **options):
    return read_lab_file("\n".join(lines).encode(), apprtype="HARVESTER", **options)


def values(name, cells, **options):
    rows = [{"sampledate": "2024-05-02", "water": "1", name: cell} for cell in cells]
    lines = [f"H{n};{row['sampledate']};{row['water']}" for n, row in enumerate(rows)]
    lab_file = read(HEADER, *lines, **options)
    assert lab_file.rejected == {}
    return [sample.get(name) for sample in lab_file.samples.values()]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        "serialnum,sampledate,water,acidnum,sampler\n007,2024-03-25,< 5,0.03,Åsa\n",
        "Serial no.;Sample date;Water (ppm);ACIDNUM;Sampler\r\n007;25.3.2024;<5;0,03;Åsa\r\n",
        'serialnum\tsampleddate\twater\tacidnum\tsampler\n="007"\t3/25/2024\t<\xa05\t3E-2\tÅsa',
    ],
)
def test_every_usual_way_of_saving_gives_the_same_sample(text, encoding):
    assert read_lab_file(text.encode(encoding), apprtype="TRN").samples == {
        2: {
            "serialnum": "007",
            "apprtype": "TRN",
            "tank": "MAIN",
            "sampledate": "2024-03-25",
            "water": "< 5",
            "acidnum": "0.03",
            "sampler": "Åsa",
        }
    }


@pytest.mark.parametrize(
    "cell",
    [
        "2024-5-2", "2024/05/02", "20240502", "2024-05-02T23:30:00+03:00", "2024-05-02 8:15",
        "2 May 2024", "02-May-24", "May 2nd, 2024", "Thursday, May 2, 2024 1:00 PM",
    ],
)  # fmt: skip
def test_a_date_with_one_reading_needs_no_question(cell):
    assert values("sampledate", [cell]) == ["2024-05-02"]


@pytest.mark.parametrize(
    ("cell", "number"),
    [
        ("0,125", "0.125"), ("1234,567", "1234.567"), ("1.234,5", "1234.5"), ("1,234.5", "1234.5"),
        ("1 234,5", "1234.5"), ("1'234", "1234"), ("1.234.567", "1234567"), (",5", "0.5"),
        ("−3", "-3"), ("<0,5", "< 0.5"), (">100", "> 100"), ("1,5E+3", "1500"), ("n/a", None),
        ("85 ppm", "85"), ("<0,5mg/kg", "< 0.5"),
    ],
)  # fmt: skip
def test_a_number_with_one_reading_needs_no_question(cell, number):
    assert values("water", [cell]) == [number]


@pytest.mark.parametrize(
    ("name", "cells", "code"),
    [
        ("sampledate", ["01/02/2024"], "ambiguous_date"),
        ("sampledate", ["01.02.2024", "2024-03-25"], "ambiguous_date"),
        ("sampledate", ["24-05-02"], "ambiguous_date"),
        ("sampledate", ["01/02/2024", "25/03/2024", "03/25/2024"], "ambiguous_date"),
        ("water", ["1.234", "12"], "ambiguous_number"),
        ("water", ["< 1,234"], "ambiguous_number"),
        ("water", ["1,234", "0.5", "0,5"], "ambiguous_number"),
    ],
)
def test_a_value_with_two_readings_is_asked_about(name, cells, code):
    with pytest.raises(InvalidInput, match=r"Line 2.* or .*--d") as caught:
        values(name, cells)
    assert caught.value.code == code


def test_the_rest_of_the_file_or_the_user_settles_a_doubt():
    assert values("sampledate", ["01/02/2024", "25/03/2024"])[0] == "2024-02-01"
    assert values("sampledate", ["01/02/2024", "03/25/2024"])[0] == "2024-01-02"
    assert values("sampledate", ["24-05-02"], date_order="ymd") == ["2024-05-02"]
    assert values("water", ["1.234", "0,5"])[0] == "1234"
    assert values("water", ["1.234", "0.5"])[0] == "1.234"
    assert values("water", ["1,234"], decimal_mark="comma") == ["1.234"]


def test_an_answer_that_the_file_contradicts_stops_the_whole_file():
    with pytest.raises(InvalidInput, match=r"Line 3.*--date-order dmy"):
        values("sampledate", ["01/02/2024", "03/25/2024"], date_order="dmy")


@given(st.decimals(0, 10**7, places=3), st.sampled_from(["{:f}", "{:,f}"]), st.booleans())
def test_a_number_is_read_right_or_asked_about(number, form, commas):
    cell = form.format(number).translate(str.maketrans(".,", ",.") if commas else {})
    try:
        found = values("water", [cell])
    except InvalidInput:
        found = values("water", [cell], decimal_mark="comma" if commas else "point")
    assert found == [f"{number:f}"]


@pytest.mark.parametrize(
    ("line", "reason"),
    [
        (";2024-05-03;1", "no equipnum"),
        ("H2;;1", "no sampledate"),
        ("H2;2024-02-30;1", "not a date"),
        ("H2;45414;1", "not a date"),
        ("H2;2924-05-03;1", "future"),
        ("H2;2024-05-03;12 %", "not a number"),
        ("H2;2024-05-03;#VÄRDEFEL!", "spreadsheet's error"),
        ("#REF!;2024-05-03;1", "spreadsheet's error"),
        ("#N/A;2024-05-03;1", "spreadsheet's error"),
        ("H2;2024-05-03;10³", "not a number"),
        ("H2;2024-05-03;1;5", "4 cells"),
        ("H*;2024-05-03;1", "wildcard"),
        ("$NULL$;2024-05-03;1", "erase"),
        ("1,23E+11;2024-05-03;1", "lost digits"),
        ("H1;2024-05-02;2", "line 2"),
    ],
)
def test_a_bad_row_is_refused_alone(line, reason):
    lab_file = read(HEADER, "H1;2024-05-02;1", line)
    assert list(lab_file.samples) == [2]
    assert reason in lab_file.rejected[3]


def test_remarks_from_two_columns_are_joined_and_accents_are_composed():
    sample = read(f"{HEADER};remarks;Remarks", "A\u030a1;2024-05-02;1;Dark;Checked").samples[2]
    assert (sample["equipnum"], sample["remarks"]) == ("\xc51", "Dark; Checked")


def test_headings_are_mapped_left_out_or_reported():
    lab_file = read(
        "Kone;Päivä;Water (%);Fe;Price;Unused",
        "H1;2024-05-02;0,1;2,5;90;",
        columns={"kone": "equipnum", "PÄIVÄ": "sampledate", "Fe": "fe", "Price": ""},
    )
    assert lab_file.samples[2].keys() == {"equipnum", "sampledate", "fe", "apprtype", "tank"}
    assert lab_file.samples[2]["fe"] == "2.5"
    assert lab_file.unknown_columns == ["Water (%)"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [("Kone;Päivä", "--column"), (f"{HEADER};Water", "Both"), (HEADER, "--apprtype")],
)
def test_a_file_that_cannot_be_used_says_why(text, cause):
    with pytest.raises(InvalidInput, match=cause):
        read_lab_file(text.encode())


@pytest.mark.parametrize("heading", ["Iron", "Fe", "FE (ppm)", "Iron, mg/kg", "Iron (Fe)"])
def test_a_metal_is_known_by_name_or_symbol(heading):
    assert read(f"{HEADER};{heading}", "H1;2024-05-02;1;85").samples[2]["iron"] == "85"


def test_cobalt_is_not_taken_for_carbon_monoxide():
    assert read(f"{HEADER};Fe;Co", "H1;2024-05-02;1;85;2").unknown_columns == ["Co"]
    assert read(f"{HEADER};Fe;CO", "H1;2024-05-02;1;85;2").samples[2]["co"] == "2"


@pytest.mark.parametrize("cell", ["#DIV/0!", "12 %", "####"])
def test_a_column_of_the_users_own_takes_words_but_no_junk(cell):
    rows = ("H1;2024-05-02;1;15W-40", f"H2;2024-05-02;1;{cell}")
    lab_file = read(f"{HEADER};Oil", *rows, columns={"Oil": "oil"})
    assert (lab_file.samples[2]["oil"], list(lab_file.rejected)) == ("15W-40", [3])


@pytest.mark.parametrize(
    "units", [";;ppm;cSt", "Unit;yyyy-mm-dd;(mg/kg);mm²/s", "-;-;-;cSt", ";;-;-"]
)
def test_a_row_with_toa4s_own_units_is_passed_over(units):
    lab_file = read(f"{HEADER};viscosity", units, "H1;2024-05-02;120;14.2")
    assert (lab_file.rejected, lab_file.samples[3]["water"]) == ({}, "120")


@pytest.mark.parametrize(
    ("heading", "units", "cause"),
    [
        ("water", ";;Gew.-%;", "Line 2 gives 'water' in %"),
        ("water", ";;grains;cSt", "in grains"),
        ("water", ";;ppm;SUS", "'viscosity' in SUS"),
        ("Vatten (%)", "", "The heading gives"),
        ("Vatten %", "", "The heading gives"),
    ],
)
def test_another_unit_than_toa4s_stops_the_file(heading, units, cause):
    lines = (f"equipnum;sampledate;{heading};viscosity", units, "H1;2024-05-02;0.12;14.2")
    with pytest.raises(InvalidInput, match=cause):
        read(*lines, columns={heading: "water"})


@pytest.mark.parametrize(
    ("code_page", "name"),
    [
        ("cp1257", "MEŽS"), ("cp1257", "Jānis"), ("cp1257", "Bērzs"), ("cp1257", "Miškų urėdija"),
        ("cp1257", "Šiauliai"), ("cp1250", "Dvořák"), ("cp1250", "Jiří"), ("cp1250", "Kovač"),
        ("cp1250", "Michał"), ("cp1250", "Poznań"), ("cp1250", "Erdőgazdaság"),
        ("cp1250", "Petrović"), ("cp1250", "Pădure"), ("cp1250", "Přerov"),
    ],
)  # fmt: skip
def test_an_eastern_code_page_is_never_read_as_western(code_page, name):
    data = f"{HEADER}\n{name};2024-05-02;1\n".encode(code_page)
    with pytest.raises(InvalidInput, match=f"Line 2 .*{name.split()[0]}' in {code_page}.*--enc"):
        read_lab_file(data, apprtype="T")
    assert read_lab_file(data, apprtype="T", encoding=code_page).samples[2]["equipnum"] == name


@pytest.mark.parametrize(
    "name",
    [
        "Bjørn Sæther", "Tromsø", "Müller & Söhne", "Jyväskylä", "Hélène François", "Forêt d'été",
        "Muñoz García", "João Gonçalves", "Põlva", "5 m³ à 40 °C", "£5", "Røros – Åmot",
    ],
)  # fmt: skip
def test_western_text_needs_no_question(name):
    data = f"{HEADER}\n{name};2024-05-02;1\n".encode("cp1252")
    assert read_lab_file(data, apprtype="T").samples[2]["equipnum"] == name


def test_a_date_with_a_long_run_of_blanks_does_not_hang_the_reader():
    # Searching for the time of day from each blank took minutes.
    assert values("sampledate", [f"2{' ' * 120_000}May 2024 08:15"] * 3) == ["2024-05-02"] * 3
