import gzip
import json
import stat
import sys

import pytest

from stanford_api.maintenance.backup import create
from stanford_api.maintenance.backup.folder import BackupFolder
from tests.support.archives import (
    all_rows,
    blobs_of,
    expire,
    flipped,
    import_reports,
    overwrite_blob,
    small_report,
)


@pytest.fixture
def site(install):
    site = install()
    site.ids = import_reports(site, small_report(1), small_report(2))
    return site


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "säkerhets kopia #1 100%"


def blobs_in(folder):
    return {path.name: path for path in folder.glob("blobs/*/*")}


def restored_ids(install, folder):
    target = install()
    target.run("restore", folder)
    target.run("verify")
    return [row.id for row in all_rows(target)["files"]]


def test_a_backup_is_private_versioned_and_readable_with_ordinary_tools(site, folder):
    folder.mkdir(0o755)

    site.run("backup", folder)

    manifest = json.loads((folder / "backup.json").read_text())
    assert (manifest["format"], manifest["contents"]) == (1, 2)
    assert sys.platform == "win32" or stat.S_IMODE(folder.stat().st_mode) == 0o700
    packed = blobs_in(folder)[blobs_of(site, site.ids[0])[0]]
    assert gzip.decompress(packed.read_bytes()) == small_report(1)


def test_a_repeat_copies_only_what_is_new_and_drops_what_expired(site, folder, install):
    site.run("backup", folder)
    before = {name: path.stat().st_mtime_ns for name, path in blobs_in(folder).items()}
    expire(site, site.ids[0])
    (new,) = import_reports(site, small_report(3))

    assert "2 stored files" in (said := site.run("backup", folder).err)

    assert "1 newly copied" in said
    staying, after = blobs_of(site, site.ids[1]), blobs_in(folder)
    assert set(after) == {*staying, *blobs_of(site, new)}
    assert all(after[name].stat().st_mtime_ns == before[name] for name in staying)
    assert len(list(folder.glob("index-*"))) == 1
    assert restored_ids(install, folder) == [site.ids[1], new]


def test_a_file_that_expires_under_the_snapshot_is_left_out(site, folder, install, monkeypatch):
    really_copy, passes, late = create._Copier.copy, [], []

    def copy(copier, todo):
        passes.append(todo)
        if len(passes) == 2:
            expire(site, late[0])
        failed = really_copy(copier, todo)
        if len(passes) == 1:
            late.extend(import_reports(site, small_report(3)))
        return failed

    monkeypatch.setattr(create._Copier, "copy", copy)

    site.run("backup", folder)

    assert len(passes) == 3
    assert restored_ids(install, folder) == site.ids


def test_an_interrupted_backup_is_unfinished_or_leaves_the_last_one(site, folder, install):
    def interrupted_backup():
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr("stanford_api.common.durable.write_file", pull_the_plug)
            assert site.run("backup", folder, check=False).code == 1

    def pull_the_plug(*arguments, **options):
        raise OSError("The disk was unplugged")

    interrupted_backup()
    assert "never finished" in install().run("restore", folder, check=False).err

    site.run("backup", folder)
    expire(site, site.ids[0])
    import_reports(site, small_report(3))
    interrupted_backup()
    assert restored_ids(install, folder) == site.ids


def test_damage_in_the_store_is_reported_and_never_spreads_to_the_backup(site, folder, install):
    site.run("backup", folder)
    (half,) = import_reports(site, small_report(3))
    for name in (*blobs_of(site, site.ids[0]), blobs_of(site, half)[0]):
        overwrite_blob(site, name, flipped)

    outcome = site.run("backup", folder, check=False)

    assert outcome.code == 1
    (line,) = outcome.out.splitlines()
    assert half in line and "the backup has the other encoding" in line
    assert restored_ids(install, folder) == [*site.ids, half]


def test_a_backups_blob_mends_the_store(site, folder):
    site.run("backup", folder)
    name = blobs_of(site, site.ids[0])[0]
    overwrite_blob(site, name, flipped)

    assert site.run("import", blobs_in(folder)[name], "--machine", "H1").out.split() == site.ids[:1]
    site.run("verify")


def test_rot_in_a_backup_is_found_and_mended_as_advised(site, folder):
    site.run("backup", folder)
    rotten = blobs_in(folder)[blobs_of(site, site.ids[1])[1]]
    rotten.write_bytes(flipped(rotten.read_bytes()))

    outcome = site.run("verify", "--backup", folder, check=False)

    assert outcome.code == 1
    assert site.ids[1] in outcome.out and rotten.name in outcome.out
    rotten.unlink()
    site.run("backup", folder)
    site.run("verify", "--backup", folder)


def test_a_folder_that_is_not_this_installations_to_fill_is_left_alone(site, folder, install):
    other = install()
    other.add_user("somebody")
    site.run("backup", folder)
    before = (folder / "backup.json").read_bytes()

    assert "another installation" in other.run("backup", folder, check=False).err
    assert "holds other files" in site.run("backup", site.folder, check=False).err
    with BackupFolder(folder).writing():
        assert "Another backup is writing" in site.run("backup", folder, check=False).err
    assert (folder / "backup.json").read_bytes() == before
