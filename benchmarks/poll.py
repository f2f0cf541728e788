"""A company's poll that finds nothing new, beside the released server."""

import re
import subprocess
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from functools import partial
from urllib.parse import quote

from benchmarks.harness import Row, installation, medians, scratch, seconds, tool
from stanford_api.common.times import now
from stanford_api.messages.generator import Site, generate
from tests.support.backends import Postgres
from tests.support.installation import Installation, entries
from tests.support.release import Release, ReleasedInstallation

ROUNDS, SECONDS, FILES = 3, 4, 200
_WRITER_SECONDS = 2


def measure() -> Iterator[Row]:
    with scratch() as folder:
        release = Release(folder)
        yield from _rows("SQLite", release, dict)
        with closing(Postgres()) as postgres:
            yield from _rows("PostgreSQL", release, postgres.new_database)


def _rows(name: str, release: Release, new_database: Callable[[], dict]) -> Iterator[Row]:
    with ExitStack() as running:
        today = running.enter_context(installation(**new_database()))
        released = ReleasedInstallation(release, running.enter_context(scratch()), **new_database())
        running.callback(released.stop)
        keys = {site: _fill(site.spawn()) for site in (today, released)}
        new, old = medians(ROUNDS, *(partial(_polls_per_second, *each) for each in keys.items()))
        beside_writer = _beside_a_writer(today, keys[today])
    yield Row(
        f"A company's poll, 16 connections, on {name}",
        f"{new:,.0f} a second: **{new / old:.1f}×** the first release ({old:,.0f})",
        "at least 10×",
        new >= 10 * old,
    )
    yield Row(
        f"One such poll while a writer holds the database for {_WRITER_SECONDS} s",
        f"{beside_writer * 1000:.0f} ms",
        "does not wait",
        beside_writer < _WRITER_SECONDS / 4,
    )


def _fill(site: Installation) -> str:
    """Give a company its reports on two machines, and return its key."""
    key = site.add_user("buyer")
    for machine in ("H1", "H2"):
        for seed in range(FILES // 2):
            site.upload(
                machine, generate("hpr", machine=machine, sites=[Site("a", "1")], seed=seed)
            )
        site.grant("buyer", machine, "1", "hpr,mom")
    if len(entries(site.api(key).get("/HPR"))) != FILES:
        raise AssertionError("The company does not see its files")
    return key


def _polls_per_second(site: Installation, key: str) -> float:
    # With no EndDate, each poll seals the reception clock anew.
    url = f"{site.url}/File/v0.1/HPR?StartDate={quote(now().isoformat())}"
    command = [tool("wrk", "wrk"), "-t1", "-c16", f"-d{SECONDS}s", "--timeout", "10s"]
    output = subprocess.check_output([*command, "-H", f"X-Api-Key: {key}", url], text=True)
    if "Non-2xx" in output or "Socket errors" in output:
        raise AssertionError(output)
    return float(re.findall(r"Requests/sec:\s+(\S+)", output)[0])


def _beside_a_writer(site: Installation, key: str) -> float:
    is_writing, is_polled = threading.Event(), threading.Event()

    def write() -> None:
        with site.open_store() as store, store.database.write():
            is_writing.set()
            is_polled.wait(_WRITER_SECONDS)

    writer = threading.Thread(target=write)
    writer.start()
    is_writing.wait()
    taken = seconds(
        lambda: entries(site.api(key).get("/HPR", params={"StartDate": now().isoformat()}))
    )
    is_polled.set()
    writer.join()
    return taken
