import json
from functools import partial

import pytest

from tests.support.commands import run_command
from tests.support.fake_toa4 import PDF, FakeToa4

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
    assert upload(LAB, "--column", "Järn=fe").code == 0
    [sample] = json.loads(run("samples", "--json", "--sampled-after", "2024-03-24").out)
    assert [sample[name] for name in ("water", "acidnum", "fe")] == ["< 5", "0.03", "12"]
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


def test_a_ragged_export_fails_the_command(toa4, run):
    toa4.answer("equipnum,tank\nH17\n")
    outcome = run("results")
    assert outcome.code == 1
    assert "H17" in outcome.err
