import sqlite3
from contextlib import closing

import pytest

from stanford_api.maintenance.verify import verify_store
from tests.support.archives import (
    blobs_of,
    execute,
    expire,
    flipped,
    import_reports,
    overwrite_blob,
    small_report,
)

HARMS = {
    "flipped": flipped,
    "cut": lambda data: data[:-9],
    "emptied": lambda data: b"",
    "deleted": lambda data: None,
}


def faults(installation):
    outcome = installation.run("verify", "--json", check=False)
    found = outcome.json()["damage"]
    assert outcome.code == (1 if found else 0)
    return found


def test_damage_in_either_encoding_is_named_and_a_reimport_mends_it(install, stack):
    site = install(**stack())
    reports = [small_report(seed) for seed in range(9)]
    ids = import_reports(site, *reports)
    assert site.run("verify").err == "Checked 9 stored files: no faults.\n"
    harms = [(which, harm) for which in (0, 1) for harm in HARMS.values()]
    harmed = {}
    for file_id, (which, harm) in zip(ids, harms, strict=False):
        harmed[file_id] = blobs_of(site, file_id)[which]
        overwrite_blob(site, harmed[file_id], harm)

    assert {fault["id"]: fault["problem"].split()[0] for fault in faults(site)} == harmed
    assert (
        f"report {ids[0]} (H1, Åkerö 0.xml): {harmed[ids[0]]} missing or damaged. "
        "Import the same file again, with --machine H1.\n"
    ) in site.run("verify", check=False).out

    assert import_reports(site, *reports) == ids
    assert faults(site) == []


def test_a_file_that_expires_during_the_check_is_no_fault(install):
    site = install()
    doomed, _ = import_reports(site, small_report(1), small_report(2))
    with site.open_store() as store:
        # The first progress report comes when the contents are listed and not yet read.
        verdict = verify_store(store, lambda done, total: expire(site, doomed))

    assert (verdict.checked, verdict.damage) == (2, [])


def test_an_unreadable_blob_is_one_fault_and_the_rest_is_still_checked(install):
    site = install()
    unreadable, _ = import_reports(site, small_report(1), small_report(2))
    (blob,) = site.settings["data_dir"].glob(f"blobs/*/{blobs_of(site, unreadable)[0]}")
    # Reading a folder fails as reading a bad sector does, for root too.
    blob.unlink()
    blob.mkdir()

    assert [fault["id"] for fault in faults(site)] == [unreadable]


def test_each_contradiction_in_the_index_is_found(install, stack):
    site = install(**stack())
    ids = import_reports(site, *map(small_report, range(7)))
    changes = [
        ("DELETE FROM shares WHERE business_id = '*' AND file_number = 1", "missing from the list"),
        ("DELETE FROM shares WHERE business_id = 'north' AND file_number = 2", "hidden from"),
        ("INSERT INTO shares VALUES (3, 'south', 'fpr', 'H1', 1, false)", "neither names"),
        ("UPDATE shares SET machine_id = 'H2' WHERE file_number = 4", "another type or machine"),
        ("UPDATE file_objects SET object_id = 'gone' WHERE file_number = 5", "totals"),
        (
            "UPDATE contents SET state = 'pending' "
            "WHERE key = (SELECT content_key FROM files WHERE number = 6)",
            "marked for deletion",
        ),
        (
            "UPDATE files SET content_key = (SELECT content_key FROM files WHERE number = 1) "
            "WHERE number = 7",
            "id does not match",
        ),
    ]
    execute(site, *(change for change, _ in changes))

    found = {fault["id"]: fault["problem"] for fault in faults(site)}

    assert "nothing refers to it" in found.pop("contents")
    assert sorted(found) == sorted(ids)
    for file_id, (_, words) in zip(ids, changes, strict=True):
        assert words in found[file_id]


def test_rows_that_lost_their_parent_are_found_and_never_backed_up(install, tmp_path):
    site = install()
    import_reports(site, small_report(1))
    with closing(sqlite3.connect(site.settings["data_dir"] / "stanford.db")) as raw, raw:
        raw.execute("DELETE FROM contents")

    assert [fault["problem"] for fault in faults(site)] == [
        "1 of its rows point at nothing in contents"
    ]
    assert "rows of files contradict" in site.run("backup", tmp_path / "b", check=False).err


def test_a_corrupt_database_file_is_called_that(install):
    site = install()
    import_reports(site, small_report(1))
    path = site.settings["data_dir"] / "stanford.db"
    with closing(sqlite3.connect(path)) as raw:
        (size,) = raw.execute("PRAGMA page_size").fetchone()
        (page,) = raw.execute("SELECT rootpage FROM sqlite_master WHERE name = 'files'").fetchone()
    with path.open("r+b") as file:
        file.seek((page - 1) * size)
        file.write(bytes(size))

    outcome = site.run("verify", check=False)

    assert outcome.code == 1
    assert "Restore a backup" in outcome.out + outcome.err


@pytest.mark.parametrize("command", [["verify"], ["backup", "unused"]])
def test_a_mistyped_data_folder_is_an_error_and_not_an_empty_success(install, command):
    site = install()

    outcome = site.run(*command, check=False)

    assert outcome.code == 1
    assert "There is no installation in" in outcome.err
    assert not site.settings["data_dir"].exists()
