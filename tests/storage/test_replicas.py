from tests.support.archives import all_rows
from tests.support.installation import entries
from tests.support.processes import wait_until
from tests.support.traffic import Traffic

MACHINES = ("H1", "H2", "H3")


def test_nothing_acknowledged_is_lost_when_a_replica_dies_and_the_database_crashes(
    install, postgres, s3
):
    first = install(**postgres.new_database(), **s3.new_prefix())
    own = ("port", "data_dir")
    second = install(**{name: value for name, value in first.settings.items() if name not in own})
    for replica in (first, second):
        replica.spawn(wait=False)
    for replica in (first, second):
        wait_until(replica._answers, "a replica")
    second.machine_keys = {machine: first.add_machine(machine) for machine in MACHINES}

    with Traffic([first.url, second.url], first.owner_key, first.machine_keys) as traffic:
        traffic.wait_for_more()
        first.kill()
        traffic.wait_for_more()
        first.spawn()
        postgres.stop(crash=True)
        try:
            wait_until(lambda: len(traffic.refusals) >= 10, "refusals")
        finally:
            postgres.start()
        traffic.wait_for_more()

    assert sorted(traffic.polled) == sorted(traffic.reports)
    for replica in (first, second):
        assert sorted(entries(replica.api().get("/FPR"))) == sorted(traffic.reports)
        assert "Traceback" not in replica.log_path.read_text()
    for file_id, report in traffic.reports.items():
        assert first.api().get(f"/FPR/{file_id}").content == report
    assert len(set(traffic.broadcasts)) == len(traffic.broadcasts)
    for machine in MACHINES:
        assert second.inbox(machine) == traffic.broadcasts
    assert [user.name for user in all_rows(first)["users"]] == ["owner"]
    first.run("verify")


def test_a_backup_taken_under_load_restores_whole(server, install, tmp_path):
    for machine in MACHINES:
        server.add_machine(machine)
    with Traffic([server.url], server.owner_key, server.machine_keys) as traffic:
        traffic.wait_for_more()
        reports, broadcasts = dict(traffic.reports), list(traffic.broadcasts)
        server.run("backup", tmp_path / "backup")
        server.run("verify")
        traffic.wait_for_more()

    restored = install(owner_key=server.owner_key)
    restored.machine_keys = server.machine_keys
    restored.run("restore", tmp_path / "backup")

    restored.start().run("verify")
    listed = entries(restored.api().get("/FPR"))
    assert set(reports) <= set(listed) < set(traffic.reports)
    assert listed == entries(server.api().get("/FPR"))[: len(listed)]
    for file_id in listed:
        assert restored.api().get(f"/FPR/{file_id}").content == traffic.reports[file_id]
    inbox = restored.inbox("H1")
    assert inbox == restored.inbox("H3") == traffic.broadcasts[: len(inbox)]
    assert len(inbox) >= len(broadcasts)
