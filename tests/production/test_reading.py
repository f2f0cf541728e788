"""Reading as a job: its queue, its failures, and the figures' life beside that of the files."""

import threading
from dataclasses import replace
from datetime import timedelta

import pytest

from stanford_api.access.actors import OPERATOR
from stanford_api.errors import InvalidInput, NotFound
from stanford_api.maintenance.corrections import delete_file
from stanford_api.maintenance.expiry import clear_expired
from stanford_api.production import forgetting, queue, reading
from stanford_api.production.checks import figure_faults, rebuild
from stanford_api.production.parsing import report as parsing
from stanford_api.production.reading import read_pending
from stanford_api.production.rounds import Round
from stanford_api.production.selection import EVERYTHING
from stanford_api.production.storing import Storing
from tests.support.archives import all_rows, blobs_of, execute, import_reports
from tests.support.processes import wait_until
from tests.support.production import (
    NAMES,
    Machine,
    at,
    pick,
    report,
    site,
    spell,
    stem,
)

DAY = 86_400_000_000
FIRST = report("hpr", NAMES, site(1, "106", name="Åsen"), stem(1, 0.1), stem(2, 0.2))
SECOND = report("hpr", NAMES, site(1, "106", name="Åsen"), stem(2, 0.5), created=at(1))
MOM = report("mom", NAMES, site(1, "106"), spell(at(0), 600), spell(at(1), 60, "Repair"))


def total(installation, *fields):
    return pick(installation.run("production", "summary", "--json").json(), *fields)


def age(installation, days, *file_ids):
    """Make reports, or all of them, older by some days, and run the expiry."""
    which = f"WHERE id IN ({', '.join(map(repr, file_ids))})" if file_ids else ""
    execute(
        installation,
        *(
            f"UPDATE {table} SET received_at = received_at - {days * DAY} {which}"
            for table in ("files", "production_files")
        ),
        "UPDATE shares SET shared_at = 0",
        "DELETE FROM outbox",
    )
    with installation.open_store() as store:
        clear_expired(store, threading.Event())


def production_rows(installation):
    rows = all_rows(installation).items()
    return {name.removeprefix("production_"): each for name, each in rows if "production_" in name}


def test_a_server_reads_what_was_stored_before_it_started_and_counts_what_waits(install):
    server = install()
    import_reports(server, FIRST, MOM, report("hpr", site(2, "200"), stem(3, 1.0, site=2)))
    key = server.add_user("company")
    server.grant("company", "H1", "106", "hpr", "--figures-only")

    def summary(key):
        return server.client(key).get("/Production/v1/summary").json()

    server.start(production=False)
    assert summary(server.owner_key) == {"items": [], "next_cursor": None, "pending_files": 3}
    assert summary(key)["pending_files"] == 1

    server.restart(production=None)
    wait_until(lambda: not summary(server.owner_key)["pending_files"], "the reading")
    assert pick(summary(server.owner_key)["items"], "stems", "g15_s") == [(3, 600)]


@pytest.mark.parametrize(("setting", "jobs"), [(None, 0), (True, 1)])
def test_a_cab_reads_only_when_told_to(install, setting, jobs):
    with install(mode="local", production=setting).open_store() as store:
        assert len(reading.jobs(store)) == jobs
        assert bool(queue.owed(store)) == bool(jobs)


def test_an_unread_report_waits_and_figures_outlive_it_until_their_own_expiry(install):
    installation = install()
    _, second, _ = import_reports(installation, FIRST, SECOND, MOM)
    age(installation, 100)
    assert len(all_rows(installation)["files"]) == 3
    assert total(installation, "m3sub", "g15_s") == [(0.6, 600)]

    age(installation, 0)
    assert all_rows(installation)["files"] == []
    assert total(installation, "m3sub", "g15_s") == [(0.6, 600)]

    age(installation, 1800, second)
    assert total(installation, "m3sub", "g15_s") == [(0.3, 600)]

    age(installation, 1800)
    left = production_rows(installation)
    assert {name for name, rows in left.items() if rows} == {
        *("state", "series", "objects", "withdrawals")
    }
    assert "Åsen" not in repr(left)


def test_deleting_takes_the_figures_of_a_file_that_expired_or_expired_and_came_again(install):
    installation = install()
    first, mom = import_reports(installation, FIRST, MOM)
    total(installation)
    age(installation, 100)
    import_reports(installation, MOM)
    assert total(installation, "m3sub", "g15_s") == [(0.3, 600)]

    with installation.open_store() as store, pytest.raises(NotFound):
        delete_file(store, replace(OPERATOR, id=99, is_admin=False), first)
    installation.run("files", "delete", first)
    assert total(installation, "m3sub", "g15_s") == [(None, 600)]
    installation.run("files", "delete", mom)

    assert production_rows(installation)["records"] == []
    assert "no file" in installation.run("files", "delete", first, check=False).err
    deleted = installation.run("audit", "--event", "delete", "--json").json()
    assert [each["subject"] for each in deleted] == [first, mom]


def test_old_withdrawals_are_forgotten_and_then_an_older_token_is_refused(install, monkeypatch):
    installation = install()
    with installation.open_store() as store:
        machine = Machine(store)
        file_id = machine.send("hpr", site(), stem(1, 0.1))
        old = Round(store, OPERATOR, "stems", EVERYTHING).resume
        machine.delete(file_id)
        fresh = Round(store, OPERATOR, "stems", EVERYTHING, old).resume
        monkeypatch.setattr(forgetting, "RESUMABLE_FOR", timedelta(days=-1))

        clear_expired(store, threading.Event())

        assert Round(store, OPERATOR, "stems", EVERYTHING, fresh).page(1).items == []
        with pytest.raises(InvalidInput, match="too old"):
            Round(store, OPERATOR, "stems", EVERYTHING, old)
    assert {name for name, rows in production_rows(installation).items() if rows} == {
        *("state", "series")
    }


def test_a_report_that_cannot_be_fetched_waits_while_the_others_are_read(install):
    installation = install()
    first, _ = import_reports(installation, FIRST, MOM)
    kept = {path: path.read_bytes() for path in blob_paths(installation, first)}
    for path in kept:
        path.unlink()

    outcome = installation.run("production", "summary", "--json")
    assert pick(outcome.json(), "stems", "g15_s") == [(None, 600)]
    assert "lack 1 report" in outcome.err

    for path, content in kept.items():
        path.write_bytes(content)
    execute(installation, "UPDATE production_files SET due_at = 0 WHERE due_at IS NOT NULL")
    assert total(installation, "stems") == [(2,)]


def blob_paths(installation, file_id):
    blobs = installation.settings["data_dir"] / "blobs"
    return [path for name in blobs_of(installation, file_id) for path in blobs.rglob(name)]


def test_a_report_past_a_limit_is_kept_and_gets_a_warning(machine, monkeypatch):
    monkeypatch.setattr(parsing, "MAX_ENTRIES", 2)

    file_id = machine.send("hpr", site(), stem(1), stem(2), stem(3))

    assert machine.summary() == []
    assert machine.warnings(file_id) == [
        "None were read. The file holds more than the limit of 2 stems, loads or spells"
    ]


def test_a_file_that_is_deleted_while_it_is_read_leaves_nothing(machine, monkeypatch):
    steps = Storing.steps

    def interrupted(storing, described):
        for number, _ in enumerate(steps(storing, described)):
            if number == 0:
                assert machine.total("stems") == (2,)
                machine.delete(storing._claim.id)
            yield

    monkeypatch.setattr(parsing, "BATCH", 2)
    monkeypatch.setattr(Storing, "steps", interrupted)

    machine.send("hpr", site(), *(stem(key, 0.1) for key in range(1, 6)))

    assert machine.summary() == []


def test_readers_side_by_side_count_each_stem_once(install, stack):
    installation = install(**stack(migrated=True))
    series = [
        report("hpr", NAMES, site(), *(stem(k, 0.1) for k in range(1, 30 * n)), created=at(n))
        for n in range(1, 9)
    ]
    import_reports(installation, *series)

    with installation.open_store() as one, installation.open_store() as other:
        readers = [threading.Thread(target=read_pending, args=[each]) for each in (one, other)]
        for action in (threading.Thread.start, threading.Thread.join):
            for reader in readers:
                action(reader)

    assert total(installation, "stems", "m3sub") == [(239, 23.9)]
    assert {row.attempt for row in production_rows(installation)["files"]} == {1}
    installation.run("verify")


def test_the_next_file_of_a_series_writes_only_what_is_new(install):
    installation = install()
    stems = [stem(key, 0.1, 0.2, time=None) for key in range(1, 506)]
    import_reports(installation, report("hpr", NAMES, site(), *stems[:500]))
    total(installation)
    before = production_rows(installation)

    import_reports(installation, report("hpr", NAMES, site(), *stems, created=at(1)))
    total(installation)

    after = production_rows(installation)
    written = {
        name: len(set(map(repr, after[name])) - set(map(repr, before[name]))) for name in after
    }
    assert {name: count for name, count in written.items() if count} == {
        "records": 5,
        "stems": 5,
        "logs": 10,
        "files": 1,
        "holdings": 3,
        "objects": 1,
        "series": 1,
        "state": 1,
    }


def test_verify_finds_damaged_figures_and_rebuild_mends_them(install):
    installation = install()
    import_reports(installation, FIRST, SECOND, MOM)
    whole = installation.run("production", "summary", "--by", "product", "--json").json()
    execute(installation, "UPDATE production_logs SET m3sub = 1")

    verdict = installation.run("verify", check=False)
    assert verdict.code == 1
    assert "production rebuild" in verdict.out + verdict.err

    installation.run("production", "rebuild")
    installation.run("verify")
    assert installation.run("production", "summary", "--by", "product", "--json").json() == whole


def test_each_kind_of_damage_is_found_and_mended(install):
    with install().open_store() as store:
        machine = Machine(store)
        machine.send("hpr", NAMES, site(), stem(1, 0.1), stem(2, 0.2))
        machine.send("mom", site(), spell(at(0), 600))
        whole = machine.everything()
        for damage in (
            "stems WHERE m3sub = 100000",
            "work_days",
            "records WHERE key LIKE 's%'",
            "holdings WHERE kind = 'stem'",
            "objects",
        ):
            with store.database.write() as connection:
                connection.exec_driver_sql(f"DELETE FROM production_{damage}")
                assert list(figure_faults(connection)), damage

            rebuild(store, OPERATOR)
            read_pending(store)

            with store.database.read() as connection:
                assert list(figure_faults(connection)) == [], damage
            assert machine.everything() == whole, damage


def test_a_backup_holds_the_figures_of_expired_files_and_a_restore_ends_resuming(
    install, stack, tmp_path
):
    original, restored = install(), install(**stack(migrated=True))
    import_reports(original, FIRST, MOM)
    token = original.run("production", "stems", "--json").err.split()[-1]
    age(original, 100)
    original.run("backup", tmp_path / "backup")

    restored.run("restore", tmp_path / "backup")

    assert "Start again" in restored.run("production", "stems", "--after", token, check=False).err
    assert total(restored, "m3sub", "g15_s") == [(0.3, 600)]
    import_reports(restored, SECOND, report("hpr", site(), stem(1, 1.0), machine="H2"))
    assert total(restored, "m3sub", "g15_s") == [(1.6, 600)]
    restored.run("verify")


def test_moving_a_file_takes_its_figures_along(install):
    installation = install()
    for machine_id in ("H1", "H2"):
        installation.add_machine(machine_id)
    path = installation.folder / "nameless.hpr"
    path.write_bytes(report("hpr", site(), stem(1, 0.1), machine=None))
    file_id = installation.run("import", path, "--machine", "H1").out.split()[0]
    total(installation)

    installation.run("files", "move", file_id, "--machine", "H2")

    by_machine = installation.run("production", "summary", "--by", "machine", "--json").json()
    assert pick(by_machine, "machine_id", "stems") == [("H2", 1)]
