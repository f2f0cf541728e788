"""Each console page with 100,000 files and 1,000 machines, against a small installation.

The small one has 1,000 files and 10 machines: just what the measured owner has in the large one.
"""

import statistics
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from pathlib import Path

from benchmarks.fleet import fill
from tests.support.backends import Postgres
from tests.support.browser import Visitor
from tests.support.installation import Installation

SIZES = ({"files": 1000, "machines": 10}, {"files": 100_000, "machines": 1000})
MAX_RATIO = 10

_ROUNDS = 15
_ROLES = ("admin", "owner")
_PAGES = {
    "fleet": "/",
    "a machine": "/machine?id=M100001",
    "files": "/files",
    "files, page 30": "/files?page=30",
    "files of a machine": "/files?machine=M100001",
    "files of a type": "/files?type=hqc",
    "unassigned files": "/files?show=unassigned",
    "files as a user sees them": "/files?seen_by=company-1001",
    "files, none matching": "/files?organisation=none",
    "a file": "/file?id=10000026544357611000000000000001.hpr",
    "objects": "/objects",
    "objects with gaps": "/objects?show=gaps",
    "assignment preview": "/objects/assign?id=site7&organisation=1007",
    "rights": "/access",
    "grant form": "/access/grant",
    "users": "/access/users",
    "machines": "/access/machines",
    "send": "/send",
    "forwarding": "/forwarding",
    "audit": "/audit",
    "audit search, none matching": "/audit?text=nothing",
}

Row = tuple[str, str, str, bool]


def measure() -> list[Row]:
    """What, result, target, and whether it was met."""
    rows = list(_compare("SQLite", dict))
    with closing(Postgres()) as postgres:
        return rows + list(_compare("PostgreSQL", postgres.new_database))


def _compare(database: str, new_settings: Callable[[], dict[str, str]]) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder, ExitStack() as running:
        small, large = (
            _visitors(running, Installation(Path(folder, str(n)), **new_settings()), size)
            for n, size in enumerate(SIZES)
        )
        for name, path in _PAGES.items():
            times = {role: _medians(path, small[role], large[role]) for role in _ROLES}
            result = ", ".join(
                f"{role} {slow / quick:.1f}× ({slow * 1000:.0f} ms)"
                for role, (quick, slow) in times.items()
            )
            is_met = all(slow / quick <= MAX_RATIO for quick, slow in times.values())
            target = f"at most {MAX_RATIO}× with 100× the files"
            yield f"Console, {name} ({database})", result, target, is_met


def _visitors(running: ExitStack, site: Installation, size: dict[str, int]) -> dict[str, Visitor]:
    with site.open_store() as store:
        fleet = fill(store, **size)
    running.callback(site.stop)
    site.spawn()
    visitors = {role: running.enter_context(closing(Visitor(site.url))) for role in _ROLES}
    visitors["admin"].sign_in(site.owner_key)
    visitors["owner"].sign_in(fleet.owner_keys["owner-0"])
    return visitors


def _medians(path: str, *visitors: Visitor) -> list[float]:
    """In turn, so that whatever else the computer is doing slows both alike."""
    rounds = [[_seconds(visitor, path) for visitor in visitors] for _ in range(_ROUNDS)]
    return [statistics.median(times) for times in zip(*rounds, strict=True)]


def _seconds(visitor: Visitor, path: str) -> float:
    started = time.perf_counter()
    # Without this, the sign-in page could be timed in a page's place.
    visitor.http.get(visitor.root + path, follow_redirects=False).raise_for_status()
    return time.perf_counter() - started


if __name__ == "__main__":
    measured = measure()
    for what, result, target, is_met in measured:
        print(f"{what:<52} {result:<44} {target}: {'met' if is_met else 'MISSED'}")
    sys.exit(not all(row[3] for row in measured))
