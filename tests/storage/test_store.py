import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext

from stanford_api.messages.generator import generate
from stanford_api.storage.tables import metadata
from tests.support.commands import variables_for
from tests.support.installation import entries, error_of


def test_the_migrations_build_the_declared_schema(install, stack):
    with install(**stack()).open_store() as store, store.database.read() as connection:
        assert compare_metadata(MigrationContext.configure(connection), metadata) == []


def test_processes_that_start_together_migrate_once(install, stack):
    site = install(**stack())
    command = [sys.executable, "-m", "stanford_api", "user", "add"]

    starts = [
        subprocess.Popen(
            [*command, name], env=variables_for(site.settings), stdout=subprocess.DEVNULL
        )
        for name in "abc"
    ]

    assert [process.wait(120) for process in starts] == [0, 0, 0]
    assert len(site.run("user", "list", "--json").json()) == 3


def test_data_from_a_newer_version_is_left_alone(install):
    site = install()
    with site.open_store() as store, store.database.write() as connection:
        connection.exec_driver_sql("UPDATE alembic_version SET version_num = '9999'")

    assert "written by a newer version" in site.run("user", "list", check=False).err


def test_a_failed_transaction_leaves_nothing(install, stack):
    with install(**stack()).open_store() as store:
        with pytest.raises(LookupError), store.database.write() as connection:
            connection.exec_driver_sql("INSERT INTO turns VALUES ('x', 0)")
            raise LookupError
        with store.database.write() as connection:
            assert connection.exec_driver_sql("SELECT count(*) FROM turns").scalar() == 0


def test_the_same_report_sent_many_times_at_once_is_stored_once(install):
    site = install().start()
    report, machine = generate("hpr"), site.machine("H1")

    with ThreadPoolExecutor(8) as pool:
        replies = list(pool.map(lambda _: machine.post("/files", content=report), range(8)))

    assert sorted(reply.status_code for reply in replies) == [200] * 7 + [201]
    blobs = list(site.settings["data_dir"].glob("blobs/*/*"))
    assert sorted(blob.suffix for blob in blobs) == [".br", ".gz"]
    assert sum(blob.stat().st_size for blob in blobs) < len(report) / 5


@pytest.mark.parametrize("damage", ["deleted", "cut", "flipped"])
def test_a_damaged_file_is_never_served_as_whole_and_a_repeat_mends_it(install, damage):
    site = install().start()
    report = generate("hpr")
    file_id = site.upload("H1", report)
    (blob,) = site.settings["data_dir"].glob("blobs/*/*.gz")
    data = blob.read_bytes()
    blob.unlink()
    if damage != "deleted":
        blob.write_bytes(data[:-9] if damage == "cut" else data[:-6] + bytes(6))

    def get():
        return site.api().get(f"/HPR/{file_id}", headers={"Accept-Encoding": "identity"})

    assert error_of(get())[:2] == (503, "The stored copy of this file is missing or damaged")
    assert entries(site.machine("H1").post("/files", content=report)) == [file_id]
    assert get().content == report
