import base64
import json
import shutil

import pytest

from stanford_api.common.bundled import bundled_folder
from stanford_api.maintenance.backup import rows
from stanford_api.messages.generator import generate
from stanford_api.storage import migrate
from tests.support.archives import (
    all_rows,
    blobs_of,
    execute,
    flipped,
    import_reports,
    restored_rows,
    small_report,
)
from tests.support.installation import entries

PASSWORD = "spruce and pine at dawn"
NEXT_MIGRATION = """
from alembic import op

revision = "9000"
down_revision = "{head}"


def upgrade():
    op.execute("ALTER TABLE machine_keys RENAME COLUMN key TO label")
    op.execute("UPDATE machine_keys SET label = 'migrated'")
"""


@pytest.fixture(scope="module")
def original(install_for_module):
    site = install_for_module().start()
    site.add_machine("H1")
    site.ids = import_reports(site, small_report(1), small_report(2))
    site.run("user", "add", "north", "--password-stdin", stdin=PASSWORD.encode())
    site.grant("north", "H1", "north", "fpr")
    site.add_user("leaver")
    site.run("user", "remove", "leaver")
    assert site.api().post("/PIN/H1", content=generate("pin")).is_success
    assert site.machine("H1").post("/files", content=b"<broken").status_code == 400
    site.stop()
    site.backup = site.folder / "backup"
    site.run("backup", site.backup)
    return site


@pytest.fixture
def backup(original, tmp_path):
    return shutil.copytree(original.backup, tmp_path / "backup")


def test_an_installation_moves_to_the_fleet_stack_and_back(original, install, postgres, s3):
    fleet, home = install(**postgres.new_database(), **s3.new_prefix()), install()

    fleet.run("restore", original.backup)
    fleet.run("backup", fleet.folder / "backup")
    home.run("restore", fleet.folder / "backup")

    assert restored_rows(fleet) == restored_rows(home) == restored_rows(original)
    basic = {"Authorization": b"Basic " + base64.b64encode(f"north:{PASSWORD}".encode())}
    for moved in (fleet, home):
        moved.machine_keys = original.machine_keys
        moved.start(owner_key=original.owner_key).run("verify")
        assert entries(moved.client().get("/File/v0.1/FPR", headers=basic)) == original.ids
        assert moved.api().get(f"/FPR/{original.ids[0]}").content == small_report(1)
        assert moved.inbox("H1") == [generate("pin")]
        new = moved.upload("H1", small_report(3))
        assert entries(moved.api().get("/FPR")) == [*original.ids, new]
        moved.add_user("newcomer")
        moved.grant("newcomer")
        # The audit trail still speaks of the removed user 3.
        assert all_rows(moved)["users"][-1].id == 4


def test_a_target_with_data_is_refused_and_one_only_looked_at_is_not(original, install, stack):
    target = install(**stack())
    target.run("user", "list")
    target.run("restore", original.backup)
    target.add_user("newer")
    before = all_rows(target)

    outcome = target.run("restore", original.backup, check=False)

    assert outcome.code == 1 and "already holds data" in outcome.err
    assert all_rows(target) == before


def test_an_interrupted_restore_can_be_run_again(original, install, stack):
    def power_cut(*arguments):
        raise OSError("The power went")

    target = install(**stack())
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(rows, "resume_ids", power_cut)
        assert target.run("restore", original.backup, check=False).code == 1
    assert all_rows(target)["files"] == []

    target.run("restore", original.backup)

    target.run("verify")
    assert restored_rows(target) == restored_rows(original)


def test_a_lost_file_stops_the_restore_until_it_is_skipped(original, backup, install):
    for name in (*blobs_of(original, original.ids[0]), blobs_of(original, original.ids[1])[1]):
        (path,) = backup.glob(f"blobs/*/{name}")
        path.write_bytes(flipped(path.read_bytes()))
    target = install()

    assert "has lost 1 file." in target.run("restore", backup, check=False).err
    assert all_rows(target)["files"] == []

    outcome = target.run("restore", backup, "--skip-damaged", check=False)
    assert (outcome.code, outcome.out.split()[1]) == (1, original.ids[0])
    import_reports(target, small_report(1))
    target.run("verify")
    times = [[row.received_at for row in all_rows(each)["files"]] for each in (target, original)]
    assert times[0] == times[1]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"format": 2}, "newer version (format 2)"),
        ({"revision": "9999"}, "newer version (schema 9999)"),
        ({"index_sha256": "0"}, "is damaged: index-"),
        ({"index": "../stanford.db"}, "is damaged: backup.json"),
    ],
)
def test_a_backup_that_cannot_be_trusted_is_refused(backup, install, change, words):
    manifest = backup / "backup.json"
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | change))

    outcome = install().run("restore", backup, check=False)

    assert outcome.code == 1 and words in outcome.err


def test_a_later_version_backs_up_old_data_as_it_is_and_upgrades_it_on_restore(
    install, stack, tmp_path, monkeypatch
):
    old, new = install(**stack()), install(**stack())
    import_reports(old, small_report(1))
    head = migrate.known_revisions()[-1]
    later = shutil.copytree(bundled_folder("migrations"), tmp_path / "migrations")
    (later / "versions" / "9000_next.py").write_text(NEXT_MIGRATION.format(head=head))

    with monkeypatch.context() as patch:
        patch.setattr(migrate, "bundled_folder", lambda name: later)
        old.run("backup", tmp_path / "backup")
        new.run("restore", tmp_path / "backup")
        with new.open_store() as store, store.database.read() as connection:
            labels = connection.exec_driver_sql("SELECT label FROM machine_keys").all()

    assert labels == [("migrated",)]
    assert json.loads((tmp_path / "backup" / "backup.json").read_text())["revision"] == head
    old.run("verify")


def test_a_character_that_postgresql_cannot_hold_does_not_stop_a_move(install, postgres, tmp_path):
    source, target = install(), install(**postgres.new_database())
    import_reports(source, small_report(1))
    execute(source, "UPDATE files SET name = 'a' || char(0) || 'b'")
    source.run("backup", tmp_path / "backup")

    target.run("restore", tmp_path / "backup")

    assert all_rows(target)["files"][0].name == "a\ufffdb"
