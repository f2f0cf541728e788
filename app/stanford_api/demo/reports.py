"""What the demo's machines have written in the last two weeks."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

from stanford_api.demo.fleet import BIRCHVALE, NORTHWOOD, PINECREST
from stanford_api.messages.generator import Meters, Repair, Site, generate

_NORTHWOOD, _BIRCHVALE = NORTHWOOD.business_id, BIRCHVALE.business_id

COMPLETE = Site("NW-2041", _NORTHWOOD, 1, "Crow Hill", "NW-C-17")
WITH_GAP = Site("BV-0310", _BIRCHVALE, 2, "Long Marsh", "BV-C-4")
BUNCHED = Site("NW-2044", _NORTHWOOD, 3, "Old Quarry", "NW-C-17")
UNASSIGNED = Site("P-77", None, 4, "Mill Pond", "NW-C-21")
ONGOING = Site("BV-0315", _BIRCHVALE, 5, "Heron Bay", "BV-C-4")
ABANDONED = Site("PS-88", PINECREST.business_id, 6, "East Ridge", "PS-C-2")


@dataclass(frozen=True)
class Written:
    days_ago: float
    machine: str
    type: str
    sites: Sequence[Site]
    is_cut_short: bool = False

    def name(self, created: datetime) -> str:
        return f"{self.sites[0].name} {self.machine} {created:%Y-%m-%d %H%M}.{self.type}"

    def content(self, created: datetime) -> bytes:
        minutes = 240_000 - int(self.days_ago * 600)
        repair = Repair(created - timedelta(hours=3), spare_parts=[("HOSE-12", "Hose", 1)])
        whole = generate(
            self.type,
            machine=self.machine,
            sites=self.sites,
            created=created,
            meters=Meters(minutes, minutes // 4, minutes * 13),
            repairs=[repair] if self.machine == "H-101" else [],
        )
        return whole[: len(whole) // 2] if self.is_cut_short else whole


def reports() -> Iterator[Written]:
    yield from _production("H-101", "hpr", COMPLETE, (13.6, 12.7, 11.6, 10.5), closed=True)
    yield from _production("F-101", "fpr", COMPLETE, (11.4, 10.3, 9.5, 8.4), closed=True)
    yield from _production("H-101", "hpr", WITH_GAP, (6.6, 5.5, 4.6, 3.4), closed=True, lost=1)
    yield from _production("F-102", "fpr", WITH_GAP, (3.2, 2.3, 1.2))
    yield from _production("H-102", "bpr", BUNCHED, (12.3, 9.2), closed=True)
    yield from _production("H-102", "hpr", UNASSIGNED, (4.3, 2.5, 0.3))
    yield from _production("H-201", "hpr", ONGOING, (7.4, 3.6, 1.4, 0.1))
    yield from _production("H-201", "bpr", ONGOING, (0.6,), first=13)
    yield from _production("F-201", "fpr", ONGOING, (1.1, 0.2))
    yield from _production("H-202", "hpr", ABANDONED, (10.7, 8.6, 6.3))
    for harvester, forwarder, site, days_ago in (
        ("H-101", "F-101", COMPLETE, 10.4),
        ("H-201", "F-201", ONGOING, 1.35),
    ):
        checked = [replace(site, numbers=[1])]
        yield Written(days_ago, harvester, "hqc", checked)
        yield Written(days_ago - 0.01, harvester, "thp", checked)
        yield Written(days_ago - 0.02, harvester, "ogr", checked)
        yield Written(days_ago - 0.03, harvester, "mom", checked)
        yield Written(days_ago - 0.4, forwarder, "fqc", checked)
        yield Written(days_ago - 0.41, forwarder, "mom", checked)
    yield Written(6.2, "H-202", "mom", [ABANDONED])
    yield Written(5.2, "H-101", "mom", [COMPLETE, WITH_GAP])
    yield Written(2.1, "H-102", "mom", [UNASSIGNED])
    yield Written(0.8, "H-201", "hpr", [replace(ONGOING, numbers=[10])], is_cut_short=True)


def _production(
    machine: str,
    file_type: str,
    site: Site,
    days_ago: Sequence[float],
    *,
    closed: bool = False,
    lost: int | None = None,
    first: int = 1,
) -> Iterator[Written]:
    """Three stems or loads a file. The file at position `lost` never arrives."""
    for position, age in enumerate(days_ago):
        start = first + 3 * position
        is_last = position == len(days_ago) - 1
        part = replace(site, numbers=range(start, start + 3), closed=closed and is_last)
        if position != lost:
            yield Written(age, machine, file_type, [part])
