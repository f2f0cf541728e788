import json
from functools import partial

import pytest

from tests.support.commands import run_command
from tests.support.fake_emaint import FakeEmaint


@pytest.fixture
def emaint():
    with FakeEmaint() as fake:
        fake.add_asset("H17", "Harvester", points={"Engine hours": "h"})
        yield fake


@pytest.fixture
def run(emaint, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    return partial(
        run_command, "emaint", settings={"data_dir": tmp_path, "emaint": emaint.settings()}
    )


def test_check_tries_both_logins(emaint, run):
    outcome = run("check")
    assert (outcome.code, len(emaint.tokens)) == (0, 2)
    assert emaint.server_url in outcome.out


def test_a_wrong_password_is_one_line(emaint, run):
    emaint.password = "changed"
    outcome = run("check")
    assert (outcome.code, outcome.err.count("\n")) == (1, 1)
    assert "Authentication failure" in outcome.err


def test_without_an_account_there_is_no_default_host(tmp_path):
    outcome = run_command("emaint", "check", settings={"data_dir": tmp_path})
    assert outcome.code == 1
    assert "[emaint]" in outcome.err


def test_a_reading_goes_to_the_point_of_that_name(emaint, run):
    assert "Harvester" in run("assets").out
    [point] = json.loads(run("points", "H17", "--json").out)
    assert run("reading", "H17", "engine hours", "8120.5", "--date", "2024-05-02").code == 0
    assert "8120.5" in run("reading", "H17", point["id"], "8000").err
    assert "Engine hours" in run("reading", "H17", "Fuel", "1").err
    assert emaint.values_of(point["id"]) == [8120.5]


def test_an_order_is_opened_found_and_closed(emaint, run):
    number = run("open-order", "H17", "Check Bo's saw").out.strip()
    assert run("open-order", "H99", "No such machine").code == 1
    assert "Check Bo's saw" in run("orders", "--asset", "H17", "--limit", "5").out
    found = run(
        "query", "work", "--columns", "wo", "--json",
        "--where", "brief_desc contains Bo's saw", "--where", "wo between 1 9999",
    )  # fmt: skip
    assert json.loads(found.out) == [{"wo": number}]
    assert run("query", "work", "--where", "wo").code == 1
    assert run("close-order", number).code == 0
    assert [order["workstatus"] for order in emaint.work_orders] == ["H"]


def test_a_document_goes_up_and_down_and_overwrites_nothing(run, tmp_path):
    (tmp_path / "a.mom").write_bytes(b"<x/>")
    document = run("upload", "a.mom").out.strip()
    assert run("download", document, "b.mom").code == 0
    assert (tmp_path / "b.mom").read_bytes() == b"<x/>"
    assert "exists already" in run("download", document, "a.mom").err
