"""What the released server left in its queue is sent by today's, and truly."""

import sqlite3
from contextlib import closing
from datetime import timedelta

import pytest

from stanford_api.messages.generator import Repair
from stanford_api.storage.store import DATABASE_NAME
from tests.support.forwarding import QUICK, START, mom, rig_for
from tests.support.processes import wait_until
from tests.support.release import NoHistory, Release, ReleasedInstallation

TABLE = {
    "asset": "H1",
    "hours_point": "Hours",
    "documents": ["mom"],
    "equipnum": "H1",
    "hours_column": "eqp_remarks",
    "oil_point": "Oil",
}
PIECES = [
    Repair(START - timedelta(minutes=15), 900, spare_parts=["P1"]),
    Repair(START, 18_000, spare_parts=["P123"]),
]


def without_serial(report):
    return report.replace(b"BaseMachineManufacturerID", b"MachineUserID")


def count_forwards(installation):
    with closing(sqlite3.connect(installation.settings["data_dir"] / DATABASE_NAME)) as database:
        return database.execute("SELECT count(*) FROM forwards").fetchone()[0]


def test_the_releases_queue_is_sent_truly(install, tmp_path):
    try:
        release = Release(tmp_path / "release")
    except NoHistory as reason:
        pytest.skip(str(reason))
    with rig_for(install()) as rig:
        rig.points["H1"] = rig.emaint.add_asset("H1", points={"Hours": "h", "Oil": "level"})
        rig.toa4.add_equipment("H1", serialnum="TRUE-1")
        rig.toa4.polls_allowed = 100_000
        hooks = {user: rig.receiver.webhook(user) for user in ("owner", "north")}
        rig.server.settings |= {
            "emaint": rig.emaint.settings(),
            "toa4": rig.toa4.settings() | {"apprtype": "HARVESTER"},
            "forwarding": QUICK
            | {"results_minutes": 0.005, "machines": {"H1": TABLE}, "webhooks": hooks},
        }
        old = ReleasedInstallation(release, tmp_path / "old", **rig.server.settings)
        old.run("user", "add", "north", "--admin")
        reports = [mom("X", day, 4369 + day, repairs=[PIECES[day]]) for day in (0, 1)]
        paths = [rig.saved(without_serial(each)) for each in (*reports, mom("X", 2, 43_690))]
        ids = old.run("import", *paths, "--machine", "H1").out.split()
        rig.emaint.fail(10**6, status=502, only="Reading")
        rig.toa4.fail(10**6, only="append_eqp")
        rig.receiver.fail(10**6)
        try:
            old.spawn()
            wait_until(lambda: len(rig.emaint.calls("Reading")) > 1)
            rig.toa4.add_result("H1", "2005-06-09", otstatus="REVIEWED", dga_result=4)
            wait_until(lambda: count_forwards(old) == 17)
        finally:
            old.stop()
        old.run("user", "remove", "north")
        for fake in (rig.emaint, rig.toa4, rig.receiver):
            fake.recover()
            fake.requests.clear()

        rig.configure({"H1": TABLE | {"close_work_orders": True}}, webhooks=hooks).server.start()
        rig.server.add_user("north", "--admin")
        rig.settle()
        ids += rig.feed(mom("H9"))

        [order] = rig.orders("H1")
        assert all(text in order["work_desc"] for text in ("315 min", "P1\n", "P123\n"))
        assert (order["workstatus"], order["date_cmpl"][:19]) == ("H", "2025-03-14T17:00:00")
        assert (rig.readings("H1"), len(rig.emaint.documents)) == ([4369, 4370], 3)
        [item] = rig.equipment("H1")
        assert (item["serialnum"], item["eqp_remarks"]) == ("TRUE-1", "4370.0")
        held = rig.forwards("H1", state="held")
        assert sorted(each["kind"] for each in held) == ["alarm", "equipment", "reading"]
        assert (rig.receiver.announced("owner"), rig.receiver.announced("north")) == (ids, [])
