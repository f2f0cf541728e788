"""The demo's jobs, and what its machines have written about them in the last two weeks."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

from stanford_api.demo.fleet import BIRCHVALE, CATEGORIES, NORTHWOOD, PINECREST
from stanford_api.demo.history import History
from stanford_api.messages.generator import Meters, Repair, Site, generate
from stanford_api.messages.generator.shifts import SHIFT_LENGTH

_NORTHWOOD, _BIRCHVALE = NORTHWOOD.business_id, BIRCHVALE.business_id

COMPLETE = Site("NW-2041", _NORTHWOOD, 1, "Crow Hill", "NW-C-17", position=(61.412, 15.268))
WITH_GAP = Site("BV-0310", _BIRCHVALE, 2, "Long Marsh", "BV-C-4", position=(61.371, 15.402))
BUNCHED = Site("NW-2044", _NORTHWOOD, 3, "Old Quarry", "NW-C-18", position=(61.448, 15.331))
UNASSIGNED = Site("P-77", None, 4, "Mill Pond", "NW-C-21", position=(61.467, 15.214))
OPEN = Site("BV-0315", _BIRCHVALE, 5, "Heron Bay", "BV-C-6", position=(61.236, 15.587))
ABANDONED = Site("PS-88", PINECREST.business_id, 6, "East Ridge", "PS-C-2", position=(61.29, 15.71))
NEWEST = Site("NW-2050", _NORTHWOOD, 7, "Fox Hollow", "NW-C-22", position=(61.395, 15.183))
STEEP = Site("BV-0312", _BIRCHVALE, 8, "Eagle Slope", "BV-C-5", position=(61.204, 15.521))

_SHIFT_BEGINS = 7
_TREE_SIZE = 1.3
# Stems or loads in a shift. The volumes that are cut and brought out then agree.
_PER_SHIFT = {"hpr": 170, "bpr": 240, "fpr": 9, "spr": 45, "ypr": 45}
_PER_SMALL_SHIFT = 3


@dataclass(frozen=True)
class Work:
    """One machine's part in a job: a shift and a report each day."""

    machine: str
    type: str
    site: Site
    began_days_ago: int
    days: int
    is_finished: bool = False
    checks: Sequence[str] = ()
    """The further types that it writes on its first day."""
    lost_day: int | None = None
    version: str = "3.1"


_HARVESTER_CHECKS = ("hqc", "thp", "ogr")
_WORK = (
    Work("H-101", "hpr", COMPLETE, 13, 4, is_finished=True, checks=_HARVESTER_CHECKS),
    Work("F-101", "fpr", COMPLETE, 12, 4, is_finished=True, checks=["fqc"]),
    Work("H-101", "hpr", WITH_GAP, 7, 4, is_finished=True, lost_day=1),
    Work("F-102", "fpr", WITH_GAP, 3, 3),
    Work("H-101", "hpr", NEWEST, 3, 3),
    Work("F-101", "fpr", NEWEST, 2, 2),
    Work("H-102", "bpr", BUNCHED, 12, 2, is_finished=True, checks=["bqc"], version="4.1"),
    Work("S-101", "spr", BUNCHED, 10, 2, is_finished=True, version="4.1"),
    Work("H-102", "hpr", UNASSIGNED, 3, 3, version="4.1"),
    Work("H-201", "bpr", STEEP, 9, 1, is_finished=True, checks=["bqc"], version="4.1"),
    Work("Y-201", "ypr", STEEP, 8, 1, is_finished=True, version="4.1"),
    Work("H-201", "hpr", OPEN, 4, 4, checks=_HARVESTER_CHECKS, version="4.1"),
    Work("F-201", "fpr", OPEN, 2, 2, checks=["fqc"]),
    Work("H-202", "hpr", ABANDONED, 9, 3),
)


@dataclass(frozen=True)
class Written:
    created: datetime
    machine: str
    type: str
    sites: Sequence[Site]
    version: str
    repairs: Sequence[Repair] = ()
    is_cut_short: bool = False

    def name(self) -> str:
        return f"{self.sites[0].name} {self.machine} {self.created:%Y-%m-%d %H%M}.{self.type}"

    def content(self, history: History) -> bytes:
        minutes = 240_000 - (history.now - self.created) // timedelta(minutes=3)
        whole = generate(
            self.type,
            machine=self.machine,
            category=CATEGORIES[self.machine[0]],
            sites=self.sites,
            version=self.version,
            created=self.created,
            stem_profiles=False,
            meters=Meters(minutes, minutes // 4, minutes * 13),
            repairs=self.repairs,
        )
        return whole[: len(whole) // 2] if self.is_cut_short else whole


def reports(history: History, *, full_size: bool) -> Iterator[Written]:
    sites = {}
    for work in _WORK:
        sites[work.machine, work.site.key] = site = replace(
            work.site,
            started=history.at(work.began_days_ago, _SHIFT_BEGINS),
            per_shift=_PER_SHIFT[work.type] if full_size else _PER_SMALL_SHIFT,
            tree_size=_TREE_SIZE,
        )
        yield from _reports_of(work, site)
    # A weekly mom repeats two jobs, and so is shared by two companies.
    week = [
        replace(sites["H-101", COMPLETE.key], shifts=[3]),
        replace(sites["H-101", WITH_GAP.key], shifts=[0, 1]),
    ]
    yield Written(history.at(6, 18), "H-101", "mom", week, "3.1")
    yield Written(history.at(1, 12), "H-201", "hpr", [OPEN], "4.1", is_cut_short=True)


def _reports_of(work: Work, site: Site) -> Iterator[Written]:
    def written(day: int, minutes: int, file_type: str, part: Site) -> Written:
        # No two machines write at the same moment.
        late = timedelta(days=day, minutes=minutes + _WORK.index(work))
        created = site.started + SHIFT_LENGTH + late
        return Written(created, work.machine, file_type, [part], work.version)

    count, last = site.per_shift or 0, work.days - 1
    for day in range(work.days):
        numbers = range(day * count + 1, (day + 1) * count + 1)
        part = replace(site, numbers=numbers, closed=work.is_finished and day == last)
        if day != work.lost_day:
            yield written(day, 5, work.type, part)
    for position, file_type in enumerate(work.checks):
        yield written(0, 20 + 15 * position, file_type, replace(site, numbers=[1]))
    hours = written(last, 70, "mom", replace(site, shifts=range(work.days)))
    stopped = site.started + timedelta(days=last) + SHIFT_LENGTH
    repair = Repair(
        stopped, 3000, "Hose (pipe)", unit="HarvestingHead", spare_parts=[("HOSE-12", "Hose", 1)]
    )
    yield replace(hours, repairs=[repair]) if work.machine == "H-101" else hours
