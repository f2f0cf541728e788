"""How many cabs one replica holds, on PostgreSQL and S3.

Each cab makes its round every minute (its inbox, then word that it is in step) and uploads a report
every hour. The load is sped up by sending a whole fleet's requests from 1,000 machines. They go
out on time whether or not earlier ones have been answered, and their wait counts.
"""

import asyncio
import gzip
import random
import statistics
import time
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass

import psutil
from sqlalchemy import delete

from benchmarks.fleet import fill
from benchmarks.harness import Row, installation, real_sample
from stanford_api.messages.generator import generate
from stanford_api.messages.reader import read_message
from stanford_api.storage.tables.inbox import inbox_items
from stanford_api.storage.tables.reports import files
from tests.support.backends import S3, Postgres

MACHINES, SECONDS, P99_LIMIT = 1000, 20, 0.25
FLEETS = (1000, 2000, 3000, 4000, 6000, 8000, 10_000, 12_000, 16_000, 20_000)
_CONNECTIONS = 200
_PROGRAMS = {"postgres": "PostgreSQL", "weed": "S3"}


@dataclass(frozen=True)
class Step:
    cabs: int
    p99: float
    cores: dict[str, float]

    def describe(self) -> str:
        busy = ", ".join(f"{name} {share:.2f}" for name, share in self.cores.items())
        return f"{self.cabs:,} cabs: p99 {self.p99 * 1000:,.0f} ms; cores in use: {busy}"


def measure() -> Iterator[Row]:
    report = real_sample("deere-3.0.hpr") or generate("hpr", size=500_000)
    steps: list[Step] = []
    with (
        closing(Postgres()) as postgres,
        closing(S3()) as s3,
        installation(**postgres.new_database(), **s3.new_prefix()) as site,
    ):
        with site.open_store() as store:
            keys = fill(store, files=MACHINES, machines=MACHINES).machine_keys
            # The filled reports are no backlog to be read, and no instruction waits.
            with store.database.write() as connection:
                for table in (inbox_items, files):
                    connection.execute(delete(table))
        site.spawn()
        for cabs in (FLEETS[0] // 2, *FLEETS):
            plan = sorted(_requests(keys, report, cabs))
            before, started = _cpu_seconds(site.process.pid), time.perf_counter()
            waits = asyncio.run(_play(site.settings["port"], plan))
            elapsed, after = time.perf_counter() - started, _cpu_seconds(site.process.pid)
            cores = {name: (after[name] - before[name]) / elapsed for name in after}
            # The first step only warms the server up.
            if cabs in FLEETS:
                steps.append(Step(cabs, statistics.quantiles(waits, n=100)[98], cores))
                if steps[-1].p99 > P99_LIMIT:
                    break
    held = [step for step in steps if step.p99 <= P99_LIMIT]
    yield Row(
        "The largest fleet that one replica holds, on PostgreSQL and S3",
        f"**{held[-1].describe()}**" if held else "none",
        f"p99 under {P99_LIMIT * 1000:.0f} ms",
        bool(held),
    )
    if len(held) < len(steps):
        yield Row("The next size", steps[-1].describe())


def _requests(keys: dict[str, str], report: bytes, cabs: int) -> Iterator[tuple[float, bytes]]:
    """Yield when each request is due, and its bytes."""
    chance, machines = random.Random(cabs), list(keys)
    named = str(read_message([report]).machine_id).encode()

    def request(machine: str, method: str, path: str, body: bytes = b"") -> bytes:
        coding = "Content-Encoding: gzip\r\n" if body else ""
        head = f"{method} /Machine/v1/{machine}/{path} HTTP/1.1\r\nHost: fleet\r\n{coding}"
        head += f"X-Api-Key: {keys[machine]}\r\nContent-Length: {len(body)}\r\n\r\n"
        return head.encode() + body

    for _ in range(cabs * SECONDS // 60):
        at, machine = chance.uniform(0, SECONDS), chance.choice(machines)
        yield at, request(machine, "GET", "inbox")
        yield at + 0.1, request(machine, "POST", "synchronization")
    for number in range(cabs * SECONDS // 3600):
        machine = chance.choice(machines)
        own = report.replace(named, machine.encode()) + b"<!-- %d %d -->" % (cabs, number)
        yield chance.uniform(0, SECONDS), request(machine, "POST", "files", gzip.compress(own, 5))


async def _play(port: int, plan: list[tuple[float, bytes]]) -> list[float]:
    idle: asyncio.LifoQueue = asyncio.LifoQueue()
    for _ in range(_CONNECTIONS):
        idle.put_nowait(await asyncio.open_connection("127.0.0.1", port))

    async def send(due: float, request: bytes) -> float:
        reader, writer = await idle.get()
        if reader.at_eof():
            writer.close()
            reader, writer = await asyncio.open_connection("127.0.0.1", port)
        writer.write(request)
        head = (await reader.readuntil(b"\r\n\r\n")).lower()
        length = head.partition(b"content-length:")[2].partition(b"\r")[0]
        body = await reader.readexactly(int(length or 0))
        if not head.startswith(b"http/1.1 2"):
            raise AssertionError(head + body)
        idle.put_nowait((reader, writer))
        return time.perf_counter() - due

    start, sent = time.perf_counter(), []
    for at, request in plan:
        await asyncio.sleep(start + at - time.perf_counter())
        sent.append(asyncio.create_task(send(start + at, request)))
    waits = await asyncio.gather(*sent)
    while not idle.empty():
        idle.get_nowait()[1].close()
    return waits


def _cpu_seconds(server_id: int) -> dict[str, float]:
    used = dict.fromkeys(("the server", *_PROGRAMS.values()), 0.0)
    for process in psutil.Process().children(recursive=True):
        try:
            name = "the server" if process.pid == server_id else _PROGRAMS.get(process.name())
            if name:
                used[name] += sum(process.cpu_times()[:4])
        except psutil.NoSuchProcess:
            continue
    return used
