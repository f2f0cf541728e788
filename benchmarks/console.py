"""Each console page with 100,000 files and 1,000 machines, against a small installation.

The small one has 1,000 files and 10 machines: just what the measured owner has in the large one.
"""

import random
import statistics
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from functools import partial

from benchmarks.fleet import fill
from benchmarks.harness import Row, installation, medians, seconds
from tests.support.backends import Postgres
from tests.support.browser import Visitor
from tests.support.installation import Installation
from tests.support.production import NAMES, Figures, position, report, stem
from tests.support.production import site as an_object

SIZES = ({"files": 1000, "machines": 10}, {"files": 100_000, "machines": 1000})
STEMS = (300, 30_000)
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
    "jobs": "/jobs",
    "unassigned jobs": "/jobs?show=unassigned",
    "a job": "/job?id=site7",
    "objects": "/objects",
    "objects with gaps": "/objects?show=gaps",
    "assignment preview": "/objects/assign?id=site7&organisation=1007",
    "rights": "/access",
    "grant form": "/access/grant",
    "users": "/access/users",
    "machines": "/access/machines",
    "send": "/send",
    "integrations": "/forwarding",
    "audit": "/audit",
    "audit search, none matching": "/audit?text=nothing",
}


def measure() -> list[Row]:
    rows = [_large_map(), *_compare("SQLite", dict)]
    with closing(Postgres()) as postgres:
        return rows + list(_compare("PostgreSQL", postgres.new_database))


def _large_map() -> Row:
    """Time a job's page with few stems and with many."""
    with installation() as site, closing(Visitor(site.url)) as visitor:
        site.spawn()
        site.add_machine("H1")
        chance = random.Random(1)
        for key, count in enumerate(STEMS, 1):
            spots = (
                position(60 + chance.random() / 100, 15 + chance.random() / 50)
                for _ in range(count)
            )
            stems = (
                stem(key * 10**6 + number, 0.2, 0.1, site=key, species=1 + number % 2, extra=spot)
                for number, spot in enumerate(spots)
            )
            site.upload("H1", report("hpr", NAMES, an_object(key), *stems))
        Figures(site).settle()
        visitor.sign_in(site.owner_key)
        jobs = visitor.open("/jobs")
        paths = [jobs.link(f"site-{key}").removeprefix(visitor.root) for key in (1, 2)]
        quick, slow = medians(_ROUNDS, *(partial(_seconds, visitor, path) for path in paths))
        sent = visitor.http.get(visitor.root + paths[1]).num_bytes_downloaded
    return Row(
        f"A job's page with a map of {STEMS[1]:,} stems, against {STEMS[0]}",
        f"{slow / quick:.1f}× ({slow * 1000:.0f} ms, {sent / 1000:.0f} kB sent)",
        f"at most {MAX_RATIO}×",
        slow / quick <= MAX_RATIO,
    )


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
