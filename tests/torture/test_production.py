"""Kills while reports are read into figures."""

import random
import sqlite3
import time
from contextlib import closing

from stanford_api.production.parsing.report import BATCH
from tests.support.archives import execute, import_reports
from tests.support.processes import wait_until
from tests.support.production import (
    NAMES,
    at,
    report,
    site,
    spell,
    stem,
)
from tests.torture.form import SEED, either
from tests.torture.servers import Forked

KILLS = either(3, 100)
# More than one transaction stores, so that a kill can fall between two.
STEMS_PER_FILE = BATCH * 3 // 2


def files_of_round(number):
    """A cumulative hpr that also corrects a stem, and a mom that lengthens its last spell."""
    first = max(1, (number - 3) * STEMS_PER_FILE)
    keys = range(first, number * STEMS_PER_FILE + 1)
    stems = (stem(key, 0.25, *[0.5] * (key != first), time=None) for key in keys)
    spells = [spell(at(hour), 3600) for hour in range(number - 1)] + [spell(at(number - 1), 60)]
    return [
        report("hpr", NAMES, site(), *stems, created=at(number)),
        report("mom", NAMES, site(), *spells, created=at(number)),
    ]


def peek(installation, query):
    with closing(sqlite3.connect(installation.settings["data_dir"] / "stanford.db")) as database:
        return database.execute(query).fetchone()[0]


def figures(installation):
    commands = (["summary", "--by", "day,product,operator"], ["stems"], ["logs"], ["work"])
    return [installation.run("production", *each, "--json").json() for each in commands]


def test_kills_while_reading_lose_nothing_and_count_nothing_twice(
    forker, install, tmp_path, record_property
):
    killed, calm, chance = Forked(forker, tmp_path / "killed"), install(), random.Random(SEED)
    cut_short = []
    try:
        for number in range(1, KILLS + 1):
            import_reports(calm, *files_of_round(number))
            killed.spawn()
            stored = peek(killed, "SELECT count(*) FROM production_stems")
            for xml in files_of_round(number):
                killed.upload("H1", xml)
            # Progress sets the moment, so that a busy machine tests as much.
            wait_until(
                lambda n=stored: peek(killed, "SELECT count(*) FROM production_stems") > n,
                "reading",
            )
            time.sleep(chance.uniform(0, 0.02))
            killed.kill()
            killed.run("verify")
            cut_short.append(
                peek(killed, "SELECT count(*) FROM production_files WHERE due_at AND attempt")
            )
            # Rather than wait for the dead reader's claim to run out.
            execute(killed, "UPDATE production_files SET due_at = 1 WHERE due_at")
        killed.assert_no_crash_was_logged()
    finally:
        killed.stop()

    record_property("cut_short", sum(cut_short))
    found = figures(killed)
    assert found == figures(calm)
    assert len(found[1]) == KILLS * STEMS_PER_FILE
    killed.run("verify")
