"""Jobs: the objects that harvesters and forwarders worked on at one site.

Each machine numbers its objects itself. Two objects are one job when they have the same contract
or the same ObjectUserID, the same organisation, and machines of the same owner.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import date

from sqlalchemy import ColumnElement, Table, or_, select, true, union

from stanford_api.access.actors import User
from stanford_api.access.identifiers import folded
from stanford_api.access.rights import on_reached_machine
from stanford_api.common.batches import batched
from stanford_api.errors import NotFound
from stanford_api.production import overview
from stanford_api.production.selection import Selection
from stanford_api.reports.objects import ORGANISATION, ObjectQuery, ObjectSummary, list_objects
from stanford_api.storage.database import IDS_PER_QUERY
from stanford_api.storage.store import Store
from stanford_api.storage.tables.access import machines, users
from stanford_api.storage.tables.production import objects as worked_objects
from stanford_api.storage.tables.reports import objects as reported_objects


@dataclass(frozen=True)
class JobObject:
    """One machine's object in a job."""

    id: str
    machine_id: str
    user_id: str | None
    name: str | None
    contract_number: str | None
    business_id: str | None
    last_day: date
    """The last day of work, or else the day on which its last report came."""
    completeness: ObjectSummary | None = None
    """None once its reports have expired. The figures last longer."""


@dataclass(frozen=True)
class Job:
    objects: Sequence[JobObject]
    """The latest first."""
    owner: str | None
    is_managed: bool
    """Whoever asked owns its machines, or is an admin."""

    @property
    def id(self) -> str:
        """The id of one of its objects. That of any other finds the job too."""
        return min(self.object_ids)

    @property
    def object_ids(self) -> list[str]:
        return [each.id for each in self.objects]

    @property
    def selection(self) -> Selection:
        return Selection(object_ids=self.object_ids)

    @property
    def business_id(self) -> str | None:
        return self.objects[0].business_id

    @property
    def last_day(self) -> date:
        return self.objects[0].last_day

    @property
    def name(self) -> str:
        names = self.distinct("name") or self.distinct("user_id") or ["Unnamed job"]
        return f"{names[0]} and {len(names) - 1} more" if names[1:] else names[0]

    @property
    def tallies(self) -> list[ObjectSummary]:
        return [each.completeness for each in self.objects if each.completeness]

    @property
    def has_gaps(self) -> bool:
        return any(each.missing_stems or each.missing_loads for each in self.tallies)

    @property
    def is_unassigned(self) -> bool:
        """Whether it has no organisation, and still has reports by which to give it one."""
        return self.business_id is None and bool(self.tallies)

    @property
    def is_open(self) -> bool:
        """Whether a harvester or a forwarder has yet to say that it has finished."""
        counting = [each for each in self.tallies if each.stems or each.loads] or self.tallies
        return not all(each.is_closed for each in counting)

    def distinct(self, field: str) -> list[str]:
        """Return the values that its objects have in one field, each once."""
        return list(dict.fromkeys(filter(None, (getattr(each, field) for each in self.objects))))


@dataclass(frozen=True)
class JobQuery:
    machine_id: str | None = None
    text: str = ""
    """Part of a name, an ObjectUserID or a contract, in any case."""
    only_gaps: bool = False
    only_unassigned: bool = False

    def matches(self, job: Job) -> bool:
        words = (*job.distinct("name"), *job.distinct("user_id"), *job.distinct("contract_number"))
        return (
            self.machine_id in (None, *job.distinct("machine_id"))
            and any(folded(self.text) in folded(each) for each in words or [""])
            and (job.has_gaps or not self.only_gaps)
            and (job.is_unassigned or not self.only_unassigned)
        )


def list_jobs(
    store: Store, user: User, query: JobQuery, *, limit: int, offset: int = 0
) -> list[Job]:
    """List the jobs that the user owns or has rights to, the latest first.

    Only the jobs up to the last one asked for are put together.
    """
    wanted, found, seen = offset + limit, list[Job](), set[str]()
    unseen = (each for each in _latest_first(store, user, query) if each not in seen)
    for ids in batched(unseen, min(wanted, IDS_PER_QUERY)):
        job_of = {
            each: job for job in _jobs_around(store, user, set(ids)) for each in job.object_ids
        }
        seen.update(job_of)
        jobs = {job_of[each].id: job_of[each] for each in ids if each in job_of}
        found += filter(query.matches, jobs.values())
        if len(found) >= wanted:
            break
    return found[offset:wanted]


def latest_jobs(store: Store, user: User, count: int) -> list[Job]:
    """List a few of the jobs that reports came for last."""
    heard_of = list_objects(store, user, ObjectQuery(granted=True), limit=count * 4)
    return _jobs_around(store, user, {each.id for each in heard_of})[:count]


def count_jobs(store: Store, user: User, query: ObjectQuery) -> int:
    """Count the jobs that the matching objects make up."""
    objects = [_job_object(each, None) for each in list_objects(store, user, query)]
    return len(_jobs(store, user, objects))


def find_job(store: Store, user: User, object_id: str) -> Job:
    """Return the job that holds this object. A hidden one looks like one that is not there."""
    for job in _jobs_around(store, user, {object_id}):
        return job
    raise NotFound("There is no such job", code="unknown_object")


def _latest_first(store: Store, user: User, query: JobQuery) -> list[str]:
    """Return the ids of objects that may match, by last day. It narrows, and decides nothing."""

    def may_match(table: Table) -> list[ColumnElement[bool]]:
        conditions = [table.c.machine_id == query.machine_id] if query.machine_id else []
        if text := query.text.strip():
            words = (table.c.name, table.c.user_id, table.c.contract_number)
            conditions.append(or_(*(store.database.contains(each, text) for each in words)))
        return conditions

    reported = select(reported_objects.c.id, reported_objects.c.last_received_at).where(
        *may_match(reported_objects),
        _is_reached(user, reported_objects),
        reported_objects.c.has_gaps if query.only_gaps else true(),
        ORGANISATION.is_(None) if query.only_unassigned else true(),
    )
    with store.database.read() as connection:
        days = {object_id: at.date() for object_id, at in connection.execute(reported)}
    worked = overview.last_days(store, user, *may_match(worked_objects))
    if query.only_gaps or query.only_unassigned:
        worked = {each: day for each, day in worked.items() if each in days}
    days |= worked
    return sorted(days, key=lambda each: (days[each], each), reverse=True)


def _is_reached(user: User, table: Table) -> ColumnElement[bool]:
    return true() if user.is_admin else on_reached_machine(user.id, table.c.machine_id)


def _jobs_around(store: Store, user: User, object_ids: set[str]) -> list[Job]:
    """Return the jobs of these objects, without reading all the other objects."""
    objects: list[JobObject] = []
    seen, new = set(object_ids), object_ids
    while new:
        found = _objects(store, user, sorted(new))
        objects += found
        new = _alike(store, user, found) - seen
        seen |= new
    return [job for job in _jobs(store, user, objects) if not object_ids.isdisjoint(job.object_ids)]


def _alike(store: Store, user: User, objects: Sequence[JobObject]) -> set[str]:
    """Return the ids of objects that may belong with these. It narrows, and decides nothing."""
    user_ids = {each.user_id for each in objects if each.user_id}
    contracts = {each.contract_number for each in objects if each.contract_number}
    statements = (
        select(object_id).where(
            object_id.is_not(None),
            table.c.user_id.in_(user_ids) | table.c.contract_number.in_(contracts),
            _is_reached(user, table),
        )
        for table, object_id in (
            (reported_objects, reported_objects.c.id),
            (worked_objects, worked_objects.c.object_id),
        )
    )
    with store.database.read() as connection:
        return set(connection.scalars(union(*statements)))


def _objects(store: Store, user: User, ids: Sequence[str] | None) -> list[JobObject]:
    """Return the objects whose figures or reports the user sees."""
    found: dict[str, JobObject] = {}
    for worked in overview.list_objects(store, user, Selection(object_ids=ids)):
        if worked.id is not None and worked.id not in found:
            names = (worked.object_user_id, worked.name, worked.contract_number, worked.business_id)
            found[worked.id] = JobObject(worked.id, worked.machine_id, *names, worked.last_day)
    for each in list_objects(store, user, ObjectQuery(granted=True, ids=ids)):
        found[each.id] = _job_object(each, found.get(each.id))
    return list(found.values())


def _job_object(reported: ObjectSummary, worked: JobObject | None) -> JobObject:
    names = (reported.user_id, reported.name, reported.contract_number, reported.business_id)
    last_day = worked.last_day if worked else reported.last_received_at.date()
    return JobObject(reported.id, reported.machine_id, *names, last_day, reported)


def _jobs(store: Store, user: User, objects: Sequence[JobObject]) -> list[Job]:
    owned = select(machines.c.id, users.c.name).join(users, users.c.id == machines.c.owner_id)
    with store.database.read() as connection:
        owners = dict(connection.execute(owned).all())
    latest_first = sorted(objects, key=lambda each: (each.last_day, each.id), reverse=True)
    jobs = []
    for group in _joined(latest_first, owners):
        owner = owners.get(group[0].machine_id)
        jobs.append(Job(group, owner, is_managed=user.is_admin or owner == user.name))
    return jobs


def _joined(objects: Sequence[JobObject], owners: dict[str, str]) -> Iterable[list[JobObject]]:
    """Group objects that share a contract or an ObjectUserID, directly or through others."""
    parents = list(range(len(objects)))

    def root(position: int) -> int:
        while parents[position] != position:
            parents[position] = parents[parents[position]]
            position = parents[position]
        return position

    first_with: dict[tuple[str | None, ...], int] = {}
    for position, each in enumerate(objects):
        for field, value in (("contract", each.contract_number), ("object", each.user_id)):
            if value:
                key = (owners.get(each.machine_id), each.business_id, field, value)
                parents[root(position)] = root(first_with.setdefault(key, position))
    groups: defaultdict[int, list[JobObject]] = defaultdict(list)
    for position, each in enumerate(objects):
        groups[root(position)].append(each)
    return groups.values()
