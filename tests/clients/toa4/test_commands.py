import json
from functools import partial

import pytest

from tests.support.commands import run_command
from tests.support.fake_toa4 import PDF, FakeToa4
from tests.support.shared import shared_path

LAB = "Maskin;Provdatum;Vatten;acidnum;Järn\r\nH17;25.03.2024;< 5;0,03;12\r\n"
SETTINGS = """
[toa4]
apprtype = "HARVESTER"
lab_columns = { Maskin = "equipnum", Provdatum = "sampledate", Vatten = "water" }
"""


@pytest.fixture
def toa4():
    with FakeToa4() as fake:
        fake.add_equipment("H17")
        yield fake


@pytest.fixture
def run(toa4, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "stanford.toml").write_text(SETTINGS)
    return partial(run_command, "toa4", settings={"data_dir": tmp_path, "toa4": toa4.settings()})


@pytest.fixture
def upload(run, tmp_path):
    def upload(text, *options):
        (tmp_path / "lab.csv").write_bytes(text.encode("cp1252"))
        return run("upload", "lab.csv", *options)

    return upload


def test_check_proves_the_login_unless_it_only_pings(toa4, run):
    assert "FOREST" in run("check").out
    toa4.password = "changed"
    assert (run("check").code, run("check", "--ping").code) == (1, 0)


def test_a_lab_file_becomes_samples_results_and_a_report(run, upload, tmp_path):
    assert upload(LAB, "--column", "Järn=iron").code == 0
    [sample] = json.loads(run("samples", "--json", "--sampled-after", "2024-03-24").out)
    assert [sample[name] for name in ("water", "acidnum", "iron")] == ["< 5", "0.03", "12"]
    assert "H17" in run("equipment", "--equipnum", "H*").out
    assert run("analyze").code == 0
    assert "2024-03-25" in run("results", "--changed-since", "2024-01-01").out
    assert run("report", "H17", "h17.pdf").code == 0
    assert (tmp_path / "h17.pdf").read_bytes() == PDF


def test_rejected_rows_are_shown_by_line_and_the_rest_is_saved(toa4, upload):
    outcome = upload(LAB + "H17;26.03.2024;wet\r\n\r\nH99;26.03.2024;7\r\n")
    assert outcome.code == 1
    assert outcome.out.startswith("1 accepted, 2 rejected.")
    assert "Left out 'Järn'" in outcome.err
    assert "line 3: water 'wet'" in outcome.err
    assert "line 5: Equipment not found" in outcome.err
    assert len(toa4.samples) == 1


def test_a_second_upload_adds_nothing_and_corrects_only_on_request(toa4, upload):
    upload(LAB)
    upload(LAB.replace("< 5", "8"))
    assert [sample["water"] for sample in toa4.samples] == ["< 5"]
    assert json.loads(upload(LAB.replace("< 5", "8"), "--overwrite", "--json").out)["accepted"] == 1
    assert [sample["water"] for sample in toa4.samples] == ["8"]


def test_nothing_is_sent_on_a_dry_run_or_while_a_date_is_in_doubt(toa4, upload):
    doubtful = LAB.replace("25.03", "05.03")
    assert "--date-order" in upload(doubtful).err
    assert "2024-03-05" in upload(doubtful, "--date-order", "dmy", "--dry-run").out
    assert toa4.requests == []


@pytest.mark.parametrize("reply", ["tanks: 0 records: 0", "The import queue is closed"])
def test_samples_that_toa4_neither_counts_nor_has_are_not_accepted(toa4, upload, reply):
    toa4.answer(reply, only="append_test_data")
    outcome = upload(LAB)
    assert (outcome.code, outcome.out.startswith("0 accepted, 1 rejected.")) == (1, True)
    assert f"line 2: TOA4 answered {reply!r}, and does not have it" in outcome.err


def test_an_uncounted_sample_is_accepted_only_if_toa4_has_those_values(toa4, upload):
    upload(LAB)
    toa4.count_wording = "tanks: 0 records: 0"
    assert upload(LAB).out.startswith("1 accepted, 0 rejected.")
    assert "not with this water" in upload(LAB.replace("< 5", "8")).err


def test_wear_metals_reach_toa4(toa4, run):
    assert run("upload", shared_path("cases", "lab-wear-metals.csv")).err == ""
    metals = [toa4.samples[0][name] for name in ("iron", "copper", "aluminum", "lead", "silicon")]
    assert metals == ["85", "40", "9", "12", "20"]


@pytest.mark.parametrize(
    ("name", "options", "cause"),
    [
        ("lab-units-row-percent.csv", [], "Line 2 gives 'water' in %, and TOA4's water is in ppm"),
        ("lab-cp1257.csv", [], "Line 2 reads 'MEŽS' in cp1257"),
        ("lab-mapped-junk.csv", ["--column", "fe=fe"], "'#DIV/0!' is a spreadsheet's error"),
    ],
)
def test_what_would_be_misread_is_refused_with_its_cause(toa4, run, name, options, cause):
    outcome = run("upload", shared_path("cases", name), *options)
    assert (outcome.code, toa4.samples) == (1, [])
    assert cause in outcome.err


def test_a_named_code_page_is_read_right(toa4, run):
    toa4.add_equipment("MEŽS-1")
    run("upload", shared_path("cases", "lab-cp1257.csv"), "--encoding", "cp1257")
    assert [(each["equipnum"], each["sampler"]) for each in toa4.samples] == [
        ("MEŽS-1", "Jānis Bērziņš")
    ]
    assert (
        "no known encoding"
        in run("upload", shared_path("cases", "lab-cp1257.csv"), "--encoding", "baltic").err
    )


def test_a_mapping_to_an_elements_symbol_is_kept_and_warned_of(toa4, upload):
    assert "Its name is iron" in upload(LAB, "--column", "Järn=fe").err
    assert toa4.samples[0]["fe"] == "12"


def test_a_ragged_export_fails_the_command(toa4, run):
    toa4.answer("equipnum,tank\nH17\n")
    outcome = run("results")
    assert outcome.code == 1
    assert "H17" in outcome.err
