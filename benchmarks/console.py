"""Each console page with 100,000 files and 1,000 machines, against a small installation.

The small one has 1,000 files and 10 machines: just what the measured owner has in the large one.
"""

import statistics
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from functools import partial

from benchmarks.fleet import fill
from benchmarks.harness import Row, installation, medians, seconds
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


def measure() -> list[Row]:
    rows = list(_compare("SQLite", dict))
    with closing(Postgres()) as postgres:
        return rows + list(_compare("PostgreSQL", postgres.new_database))


def _compare(database: str, new_settings: Callable[[], dict[str, str]]) -> Iterator[Row]:
    with ExitStack() as running:
        small, large = (
            _visitors(running, running.enter_context(installation(**new_settings())), size)
            for size in SIZES
        )
        pages = []
        for name, path in _PAGES.items():
            for role in _ROLES:
                loads = (partial(_seconds, each[role], path) for each in (small, large))
                quick, slow = medians(_ROUNDS, *loads)
                pages.append((slow / quick, slow, f"{role}'s {name}"))
    pages.sort(reverse=True)
    worst = "; ".join(f"{name} {ratio:.1f}× ({s * 1000:.0f} ms)" for ratio, s, name in pages[:3])
    yield Row(
        f"{len(pages)} console pages with 100× the files, on {database}",
        f"median {statistics.median(page[0] for page in pages):.1f}×. The worst: {worst}",
        f"each at most {MAX_RATIO}×",
        pages[0][0] <= MAX_RATIO,
    )


def _visitors(running: ExitStack, site: Installation, size: dict[str, int]) -> dict[str, Visitor]:
    with site.open_store() as store:
        fleet = fill(store, **size)
    site.spawn()
    visitors = {role: running.enter_context(closing(Visitor(site.url))) for role in _ROLES}
    visitors["admin"].sign_in(site.owner_key)
    visitors["owner"].sign_in(fleet.owner_keys["owner-0"])
    return visitors


def _seconds(visitor: Visitor, path: str) -> float:
    # A redirect fails, or the sign-in page could be timed in a page's place.
    url = visitor.root + path
    return seconds(lambda: visitor.http.get(url, follow_redirects=False).raise_for_status())
