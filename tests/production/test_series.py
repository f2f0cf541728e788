"""However a job is cut into files, and in whatever order they come, the figures are the same."""

import random
from datetime import timedelta

import pytest

from stanford_api.production import forgetting
from stanford_api.production.parsing import report as parsing
from tests.support.production import (
    NAMES,
    Machine,
    at,
    delivery,
    landing,
    load,
    log,
    part,
    site,
    spell,
    stem,
)
from tests.torture.form import SEED, either

SEEDS = range(SEED, SEED + either(1, 40))


@pytest.fixture(autouse=True)
def small_batches(monkeypatch):
    monkeypatch.setattr(parsing, "BATCH", 7)
    monkeypatch.setattr(forgetting, "_RECORDS_AT_ONCE", 5)


def deliver(store, chance, files):
    """Send files of (type, hour, parts) shuffled, some twice and some again a moment later."""
    machine = Machine(store)
    again = [(kind, hour + 0.001, parts) for kind, hour, parts in chance.sample(files, 1)]
    files = files + again + chance.sample(files, 1)
    for kind, hour, parts in chance.sample(files, len(files)):
        machine.send(kind, *parts, created=at(hour))
    return machine


def some_stem(chance, key):
    logs = [log(n + 1, chance.randint(1, 999) / 1000, chance.randint(1, 2)) for n in range(key % 4)]
    return stem(key, *logs, species=chance.randint(1, 2), time=at(2 * key))


@pytest.mark.parametrize("seed", SEEDS)
def test_cumulative_incremental_overlapping_and_delta_series_agree(store, seed):
    chance = random.Random(seed)
    drafts = {key: some_stem(chance, key) for key in range(1, 25)}
    cuts = [0, *sorted(chance.sample(range(1, 24), 3)), 24]
    corrections = {key: some_stem(chance, key) for key in chance.sample(range(1, cuts[-2] + 1), 2)}
    final = drafts | corrections
    whole = Machine(store)
    whole.send("hpr", NAMES, site(), *final.values())
    assert whole.total("stems", "logs") == (24, 36)

    for series in ("cumulative", "incremental", "overlapping", "delta"):
        files = []
        for step, last in enumerate(cuts[1:]):
            overlap = {"cumulative": 24, "overlapping": chance.randint(1, 9)}.get(series, 0)
            held = {key: drafts[key] for key in range(max(cuts[step] - overlap, 0) + 1, last + 1)}
            held |= corrections if last == 24 else {}
            is_delta = series == "delta" and step > 0
            parts = ["" if is_delta else NAMES, site(), *held.values()]
            files.append(("hpd" if is_delta else "hpr", 100 + step, parts))
        assert deliver(store, chance, files).everything() == whole.everything(), series


def some_shifts(chance):
    """Spells over a day and a half, as (start, seconds, doing, site, operator)."""
    spells, start = [], at(0)
    while start < at(36):
        seconds = 900 * chance.randint(1, 24)
        doing = chance.choice(["Processing", "Terrain travel", "Repair", "Meal break"])
        spells.append((start, seconds, doing, chance.randint(1, 2), chance.randint(1, 2)))
        start += timedelta(seconds=seconds + chance.choice([0, 0, 3600]))
    return spells


def export(spells, since, until, *, cuts):
    """A mom made at `until`. The spell in progress is cut short, and is still in other hands."""
    parts = [NAMES, site(1), site(2)]
    for start, seconds, doing, place, driver in spells:
        end = start + timedelta(seconds=seconds)
        if end <= at(since) or start >= at(until):
            continue
        if end >= at(until) and not cuts:
            place, driver = 3 - place, 3 - driver
        first = max(start, at(since)) if cuts else start
        length = int((min(end, at(until)) - first).total_seconds())
        parts.append(spell(first, length, doing, place, driver))
    return "mom", until, parts


@pytest.mark.parametrize("seed", SEEDS)
def test_hourly_daily_and_weekly_moms_agree(store, seed):
    chance = random.Random(seed)
    spells = some_shifts(chance)
    weekly = [export(spells, 0, 168, cuts=False)]
    daily = [export(spells, hour, hour + 24, cuts=True) for hour in (-10, 14, 38)]
    hourly = [export(spells, hour - 1, hour + 3, cuts=False) for hour in range(0, 45, 3)]
    expected = deliver(store, chance, weekly)
    assert expected.total("engine_s") == (sum(each[1] for each in spells),)

    for files in (hourly, daily, hourly + daily, daily + weekly):
        found = deliver(store, chance, files)
        by = ("day", "object", "operator") if len(files) != len(hourly + daily) else ("day",)
        assert found.summary(*by) == expected.summary(*by)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_deleted_file_leaves_no_trace(store_of_each_kind, seed):
    chance = random.Random(seed)
    files = []
    for hour in range(4):
        keys = chance.sample(range(1, 12), 8)
        stems = [
            stem(k, chance.choice([0.1, 0.1, 0.2]), time=None if k % 2 else at(0)) for k in keys
        ]
        spells = [spell(at(k / 2), chance.choice([900, 1800, 5400]), site=k % 2 + 1) for k in keys]
        loads = [
            load(k, part(1, chance.randint(1, 2)), time=None if k % 2 else at(0)) for k in keys
        ]
        named = [NAMES, site(1, name=f"Name {hour // 2}"), site(2), landing(), delivery()]
        files += [
            (kind, hour, named + parts)
            for kind, parts in (("hpr", stems), ("mom", spells), ("fpr", loads))
        ]
    chance.shuffle(files)
    machine, spared = Machine(store_of_each_kind), Machine(store_of_each_kind)
    ids = [machine.send(kind, *parts, created=at(20 * hour)) for kind, hour, parts in files]
    gone = chance.sample(ids, 6)

    for file_id in gone:
        machine.delete(file_id)

    for file_id, (kind, hour, parts) in reversed(list(zip(ids, files, strict=True))):
        if file_id not in gone:
            spared.send(kind, *parts, created=at(20 * hour))
    assert machine.everything() == spared.everything()
