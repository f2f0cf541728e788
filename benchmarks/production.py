"""Production figures: reading large reports, a month's totals among millions, and exports.

The files repeat real stems with new keys. Without the real samples, generated stems stand in.
"""

import itertools
import re
import statistics
import subprocess
import time
from collections.abc import Iterator
from contextlib import closing
from datetime import date, timedelta
from pathlib import Path

import psutil
from sqlalchemy import Table, Text, cast, func, insert, literal, select

from benchmarks.harness import MB, Row, installation, medians, real_sample, scratch, seconds, tool
from stanford_api.messages.generator import generate
from stanford_api.storage.tables.production import logs, objects, records, state, stems
from tests.support.backends import Postgres
from tests.support.installation import Installation
from tests.support.processes import peak_resident_bytes

ROUNDS = 3
MEGABYTES = 200
MONTH_LOGS = 20_000
MANY_LOGS = 5_000_000
EXPORTED_LOGS = 1_000_000

# Komatsu's stems are mostly diameter curves. Deere's are bare, and six times as many fit, so
# their time goes into rows rather than XML.
SAMPLES = {"Komatsu": "komatsu-3.3.hpr", "Deere": "deere-3.0.hpr"}
MONTH = {"by": "day,product", "machine_id": "H1", "from": "2025-03-01", "until": "2025-03-31"}


class Series:
    """Cumulative files of one job, made of a sample's stems over and over."""

    def __init__(self, sample: str) -> None:
        xml = real_sample(sample) or generate("hpr")
        xml = re.sub(rb"(<BaseMachineManufacturerID>)[^<]*", rb"\1H1", xml)
        self._stems = re.findall(rb"<Stem>.*?</Stem>\s*", xml, re.S)
        self._head = xml[: xml.index(b"<Stem>")]
        self._tail = xml[xml.rindex(b"</Stem>") + len(b"</Stem>") :]
        self.logs_per_stem = xml.count(b"<LogKey>") / len(self._stems)

    def stems_in(self, megabytes: float) -> int:
        return round(megabytes * MB / statistics.mean(map(len, self._stems)))

    def write(self, path: Path, count: int, *, hour: int = 0, days: int = 0) -> Path:
        """With `days`, the stems are dated, evenly over that many days of March 2025."""
        created = rb"\g<1>2025-04-01T%02d:00:00+01:00" % hour
        with path.open("wb") as file:
            file.write(re.sub(rb"(<CreationDate>)[^<]*", created, self._head, count=1))
            for number, stem in zip(range(1, count + 1), itertools.cycle(self._stems)):
                if days:
                    day = date(2025, 3, 1) + timedelta((number - 1) * days // count)
                    dated = f"<HarvestDate>{day}T12:00:00+01:00</HarvestDate><StemNumber>"
                    stem = re.sub(rb"<HarvestDate>.*?</HarvestDate>", b"", stem)
                    stem = stem.replace(b"<StemNumber>", dated.encode(), 1)
                stem = re.sub(rb"(<Stem(?:Key|Number)>)\d+", rb"\g<1>%d" % number, stem, count=2)
                file.write(stem)
            file.write(self._tail)
        return path


def measure() -> Iterator[Row]:
    with scratch() as folder:
        for maker, sample in SAMPLES.items():
            yield from _reading(folder, maker, Series(sample))
        series = Series(SAMPLES["Deere"])
        yield _requests_beside_a_backlog(folder, series)
        month = series.write(folder / "month", round(MONTH_LOGS / series.logs_per_stem), days=31)
        with installation() as site:
            yield _month_among_many("SQLite", site, month)
            yield _export(site)
        with closing(Postgres()) as postgres, installation(**postgres.new_database()) as site:
            yield _month_among_many("PostgreSQL", site, month)


def _reading(folder: Path, maker: str, series: Series) -> Iterator[Row]:
    count = series.stems_in(MEGABYTES)
    first = series.write(folder / "first", count)
    following = series.write(folder / "next", count + count // 100, hour=1)
    xmllint = [tool("xmllint", "libxml2-utils"), "--stream", "--noout", str(first)]
    peaks, next_times, written = [], [], []

    def read() -> float:
        with installation() as site:
            elapsed = _upload_and_read(site.spawn(), first)
            if _summary(site)["items"][0]["stems"] != count:
                raise AssertionError("The stems were not counted")
            peaks.append(peak_resident_bytes(psutil.Process(site.process.pid)) / MB)
            with site.open_store() as store, store.database.read() as connection:
                clock = connection.scalar(select(state.c.clock))
                next_times.append(_upload_and_read(site, following))
                changed = select(func.count()).where(stems.c.changed > clock)
                stored = select(func.count()).where(records.c.key.startswith("s"))
                written.append((connection.scalar(changed), connection.scalar(stored) - count))
        return elapsed

    baseline, elapsed = medians(
        ROUNDS, lambda: seconds(lambda: subprocess.run(xmllint, check=True)), read
    )
    yield Row(
        f"A {MEGABYTES} MB hpr of {count:,} {maker} stems, from stored to queryable",
        f"{elapsed:.1f} s: **{elapsed / baseline:.1f}×** `xmllint --stream` ({baseline:.2f} s); "
        f"**{max(peaks):.0f} MB** resident at most",
        "at most 5×; under 200 MB",
        elapsed <= 5 * baseline and max(peaks) < 200,
    )
    yield Row(
        f"The next file of that series, with {count // 100:,} new stems",
        f"{statistics.median(next_times):.1f} s; **{max(max(written)):,}** stems written",
        "only what changed",
        set(written) == {(count // 100, count // 100)},
    )


def _summary(site: Installation, **query: str) -> dict:
    reply = site.client(site.owner_key).get(
        "/Production/v1/summary", params=query | {"limit": 1000}
    )
    return reply.raise_for_status().json()


def _is_reading(site: Installation) -> bool:
    return _summary(site, machine_id="none")["pending_files"] > 0


def _upload_and_read(site: Installation, path: Path) -> float:
    """Return the seconds from the upload's reply until its figures can be had."""
    with path.open("rb") as file:
        site.upload("H1", file)
    started = time.perf_counter()
    while _is_reading(site):
        time.sleep(0.1)
    return time.perf_counter() - started


def _requests_beside_a_backlog(folder: Path, series: Series) -> Row:
    with installation() as site:
        site.add_machine("H1")
        for hour in range(1, 5):
            count = series.stems_in(MEGABYTES * hour / 10)
            site.run(
                "import", series.write(folder / "backlog", count, hour=hour), "--machine", "H1"
            )
        site.machine("H2")
        api, seeds = site.spawn().api(), itertools.count()

        def upload() -> None:
            site.upload("H2", generate("hqc", machine="H2", seed=next(seeds)))

        requests = itertools.cycle([upload, lambda: api.get("/FPR").raise_for_status()])
        started, busy = time.perf_counter(), []
        while _is_reading(site):
            busy += (seconds(next(requests)) for _ in range(10))
        backlog = time.perf_counter() - started
        idle = [seconds(next(requests)) for _ in range(200)]
    return Row(
        "Uploads and polls while a backlog is read",
        f"Median {statistics.median(busy) * 1000:.0f} ms (idle: "
        f"{statistics.median(idle) * 1000:.0f} ms). The slowest of {len(busy)} took "
        f"**{max(busy) * 1000:.0f} ms**, the backlog {backlog:.0f} s",
        "none waits for it",
        max(busy) < backlog / 20,
    )


def _month_among_many(database: str, site: Installation, month: Path) -> Row:
    _upload_and_read(site.spawn(), month)
    expected, times, copies = _summary(site, **MONTH), [], 1
    for wanted in (MANY_LOGS // 10, MANY_LOGS):
        _copy_month(site, range(copies, copies := wanted // MONTH_LOGS))
        if _summary(site, **MONTH) != expected:
            raise AssertionError("The month's totals have changed")
        times += medians(9, lambda: seconds(lambda: _summary(site, **MONTH)))
    few, many = times
    return Row(
        f"One machine's month by day and product, among {MANY_LOGS:,} logs, on {database}",
        f"{many * 1000:.0f} ms: **{many / few:.2f}×** the time among {MANY_LOGS // 10:,}",
        "at most 1.5×",
        many <= 1.5 * few,
    )


def _copy_month(site: Installation, numbers: range) -> None:
    """Fill the tables by SQL, with the same month in earlier years of five machines."""
    with site.open_store() as store:
        with store.database.read() as connection:
            original = connection.scalar(select(func.min(objects.c.id)))
        for number in numbers:
            new_id, year = literal(original + number), str(2025 - number // 5)
            with store.database.write() as connection:
                machine_id = literal(f"H{number % 5 + 1}")
                connection.execute(
                    _copy(objects, objects.c.id == original, id=new_id, machine_id=machine_id)
                )
                for table in (stems, logs):
                    changes = {
                        "record": literal(f"{number:04}") + table.c.record,
                        "day": literal(year) + cast(func.substr(table.c.day, 5), Text),
                        "object": new_id,
                    }
                    connection.execute(_copy(table, table.c.object == original, **changes))
        # A database in use has its statistics, which PostgreSQL gathers by itself in time.
        if not store.database.is_sqlite:
            with store.database.read() as connection:
                connection.exec_driver_sql("ANALYZE")


def _copy(table: Table, which, **changes):
    columns = [changes.get(column.name, column) for column in table.c]
    return insert(table).from_select(table.c.keys(), select(*columns).where(which))


def _export(site: Installation) -> Row:
    site.stop()
    process, client = psutil.Process(site.spawn().process.pid), site.client(site.owner_key)

    def export(wanted: int) -> tuple[int, float, float, float]:
        first_year = 2025 - wanted // MONTH_LOGS // 5 + 1
        query = {"format": "csv", "from": f"{first_year}-01-01"}
        started, lines, first_row = time.perf_counter(), -1, 0.0
        with client.stream("GET", "/Production/v1/logs", params=query) as reply:
            for chunk in reply.raise_for_status().iter_bytes():
                lines += chunk.count(b"\n")
                first_row = first_row or (time.perf_counter() - started if lines > 0 else 0)
        return lines, first_row, time.perf_counter() - started, peak_resident_bytes(process) / MB

    *_, small_peak = export(EXPORTED_LOGS // 10)
    lines, first_row, elapsed, peak = export(EXPORTED_LOGS)
    return Row(
        f"Export {lines:,} logs as CSV",
        f"The first row after {first_row * 1000:.0f} ms, all in {elapsed:.0f} s; "
        f"**{peak / small_peak:.2f}×** the memory of a tenth ({small_peak:.0f} MB)",
        "streams, in flat memory",
        first_row < elapsed / 10 and peak <= 1.2 * small_peak,
    )
