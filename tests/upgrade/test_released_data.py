"""What each release stored opens whole in this version."""

import hashlib
import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
from sqlalchemy import select

from stanford_api.messages.generator import Site, generate
from stanford_api.sources.encryption import decrypt
from stanford_api.storage.tables.sources import sources
from tests.support.cabs import Cab, wait_for_report
from tests.support.installation import entries
from tests.upgrade.make_release_data import KEEP, PASSWORD, pull, visible_files


@pytest.fixture(params=sorted(Path(__file__).parent.glob("*.zip")), ids=lambda path: path.stem)
def release(request, tmp_path):
    shutil.unpack_archive(request.param, tmp_path / "release")
    return tmp_path / "release"


def assert_answers_as_it_did(site, release):
    then = json.loads((release / "answers.json").read_text())
    for command, rows in then["listings"].items():
        current = site.run(*command.split(), "--json").json()
        # Later versions may add fields.
        assert [{name: new[name] for name in rows[0]} for new in current] == rows, command
    site.run("verify")
    site.start().machine_keys["H1"] = then["keys"]["H1"]
    for user, files in then["files"].items():
        assert visible_files(site.api(then["keys"][user])) == files
    assert [hashlib.sha256(item).hexdigest() for item in site.inbox("H1")] == then["inbox"]
    assert len(entries(site.client().get("/File/v0.1/HPR", auth=("", PASSWORD)))) == 1
    site.settings["file_versions"] = "4.2"
    assert site.run("files", "retry", "--all").err.endswith("1 new, 0 repeated, 0 refused\n")


def test_a_data_folder_opens(install, release):
    assert_answers_as_it_did(install(data_dir=release / "fleet", **KEEP), release)


def test_the_figures_of_a_data_folder_are_those_of_its_files(install, release):
    site = install(data_dir=release / "fleet", **KEEP)
    summary = ("production", "summary", "--by", "machine,day,product", "--json")
    before = site.run(*summary).json()

    site.run("production", "rebuild")

    assert any(each["m3sub"] for each in before)
    assert site.run(*summary).json() == before


def test_a_sources_secret_can_still_be_read(install, release):
    known = json.loads((release / "answers.json").read_text()).get("source_secret")
    with install(data_dir=release / "fleet", **KEEP).open_store() as store:
        with store.database.read() as connection:
            stored = connection.scalars(select(sources.c.encrypted_secrets)).all()
        secrets = [decrypt(store, each).secret for each in stored]

    assert secrets == ([known] if known else [])


def test_a_backup_restores(install, stack, release):
    site = install(**stack(), **KEEP)

    site.run("restore", release / "backup")

    assert_answers_as_it_did(site, release)


def test_a_cab_sends_what_it_still_owed_and_nothing_else(install, release):
    owed = json.loads((release / "answers.json").read_text())["owed"]
    upstream = install().start()

    cab = Cab(install, data_dir=release / "cab", **KEEP).link_to(upstream).start()

    wait_for_report(upstream, owed)
    cab.wait_for_status(reports_to_send=0)
    assert entries(upstream.api().get("/MOM")) == [owed]


def test_pull_remembers_what_it_fetched_and_counted(install, release):
    keys, folder = json.loads((release / "answers.json").read_text())["keys"], release / "pulled"
    site = install(data_dir=release / "fleet", **KEEP).start()
    site.machine_keys["H1"] = keys["H1"]
    # The server had another port then.
    with closing(sqlite3.connect(folder / ".stanford" / "ledger.db")) as ledger, ledger:
        ledger.execute("UPDATE listed SET server = ?", [site.url.partition("://")[2]])
    for imported in folder.glob("[!.]*"):
        imported.unlink()
    site.upload("H1", generate("hpr", sites=[Site("Åsen", "105", numbers=[2])]), "more.hpr")

    objects = pull(site, keys["contractor"], folder)["objects"]

    assert [path.name for path in folder.glob("[!.]*")] == ["more.hpr"]
    assert [each["stems"] for each in objects if each["user_id"] == "Åsen"] == [[[1, 2], [4, 4]]]
