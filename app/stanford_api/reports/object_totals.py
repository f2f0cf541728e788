"""Keeps each object's running totals as files arrive and are deleted."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from sqlalchemy import Connection, Row, bindparam, delete, select, update

from stanford_api.messages import numbering
from stanford_api.messages.completeness import Tally, object_id
from stanford_api.messages.facts import ObjectFacts, Ranges
from stanford_api.reports import object_numbers
from stanford_api.storage.database import upsert
from stanford_api.storage.tables.reports import file_objects, files, objects

_DESCRIPTION = ("user_id", "name", "contract_number", "business_id")
_IDENTITY = ("id", "machine_id", "machine_key", "key")
_IDS_PER_QUERY = 500

_THESE = objects.c.id.in_(bindparam("ids", expanding=True))
_STORED = select(objects).where(_THESE)
_FLAG_GAPS = update(objects).where(_THESE).values(has_gaps=object_numbers.has_gaps())

StoredObject = Row[*tuple[Any, ...]]


@dataclass(frozen=True)
class Arrival:
    """A file, as far as the totals care."""

    machine_id: str
    type: str
    created_at: datetime
    received_at: datetime


def count_in(connection: Connection, file: Arrival, found: Sequence[ObjectFacts]) -> list[str]:
    """Add the objects of a new file to their totals, and return their ids.

    It works in batches, since a file can hold thousands and all other writers are waiting.
    """
    keys = [object_id(file.machine_id, facts) for facts in found]
    mentions: dict[str, list[ObjectFacts]] = {}
    for key, facts in zip(keys, found, strict=True):
        mentions.setdefault(key, []).append(facts)
    distinct = list(mentions)
    for start in range(0, len(distinct), _IDS_PER_QUERY):
        batch = {key: mentions[key] for key in distinct[start : start + _IDS_PER_QUERY]}
        _count_batch(connection, file, batch)
    return keys


def count_out(connection: Connection, file_number: int) -> None:
    """Take a file that is about to be deleted out of the totals of its objects."""
    own = select(file_objects.c.object_id).filter_by(file_number=file_number).distinct()
    for key in connection.scalars(own).all():
        mentions = connection.execute(
            select(file_objects, files.c.type, files.c.created_at, files.c.received_at)
            .join(files)
            .where(file_objects.c.object_id == key)
            .order_by(files.c.created_at.desc(), files.c.number.desc())
        ).all()
        gone = [each for each in mentions if each.file_number == file_number]
        left = [each for each in mentions if each.file_number != file_number]
        if left:
            _recount(connection, key, gone, left)
        else:
            connection.execute(delete(objects).filter_by(id=key))


def _count_batch(
    connection: Connection, file: Arrival, mentions: dict[str, list[ObjectFacts]]
) -> None:
    ids = {"ids": list(mentions)}
    known = {row.id: row for row in connection.execute(_STORED, ids)}
    rows = [{"id": key} | _counted(known.get(key), each, file) for key, each in mentions.items()]
    added = upsert(connection, objects)
    change = {name: added.excluded[name] for name in rows[0] if name not in _IDENTITY}
    connection.execute(added.on_conflict_do_update(index_elements=["id"], set_=change), rows)
    kind = series_of(file.type)
    if kind is None:
        return
    new: dict[object_numbers.Series, Ranges] = {}
    for key, each in mentions.items():
        numbers = numbering.merge(run for facts in each for run in facts.numbers)
        if key not in known:
            new[key, kind] = numbers
        elif numbers:
            object_numbers.add(connection, (key, kind), numbers)
    object_numbers.begin(connection, new)
    connection.execute(_FLAG_GAPS, ids)


def _counted(
    known: StoredObject | None, mentions: list[ObjectFacts], file: Arrival
) -> dict[str, Any]:
    """Return one object's row, after a file that may define it more than once."""
    is_newest = known is None or known.described_at <= file.created_at
    row = {
        "machine_id": file.machine_id,
        "machine_key": mentions[0].machine_key,
        "key": mentions[0].key,
        "has_gaps": bool(known and known.has_gaps),
        "described_at": known.described_at if known and not is_newest else file.created_at,
        "last_received_at": file.received_at,
    }
    tally = Tally((), (), known.last_open_at, known.last_closed_at) if known else Tally()
    for facts in mentions:
        tally.add(file.type, file.created_at, ObjectFacts(ended_at=facts.ended_at))
    row |= {"last_open_at": tally.last_open_at, "last_closed_at": tally.last_closed_at}
    return row | _description([*reversed(mentions), known] if is_newest else [known, *mentions])


def _recount(
    connection: Connection, key: str, gone: Sequence[StoredObject], left: Sequence[StoredObject]
) -> None:
    """Work one object out again. What only expired files gave stays in its totals."""
    known = connection.execute(_STORED, {"ids": [key]}).one()
    row = _description(left)
    row["described_at"] = left[0].created_at
    row["last_received_at"] = max(each.received_at for each in left)
    kind = series_of(gone[0].type)
    if kind is not None:
        same_series = [each for each in left if series_of(each.type) == kind]
        held = object_numbers.read(connection, [key]).get((key, kind), ())
        rest = without(held, _numbers_in(gone))
        object_numbers.replace(
            connection, (key, kind), numbering.merge(rest + _numbers_in(same_series))
        )
        for column, has_ended in (("last_open_at", False), ("last_closed_at", True)):
            if getattr(known, column) == gone[0].created_at:
                same = (each for each in left if bool(each.has_ended) == has_ended)
                row[column] = max((e.created_at for e in same if series_of(e.type)), default=None)
    connection.execute(update(objects).filter_by(id=key).values(row))
    connection.execute(_FLAG_GAPS, {"ids": [key]})


def _numbers_in(mentions: Sequence[StoredObject]) -> Ranges:
    return numbering.merge(run for each in mentions for run in numbering.parse_ranges(each.numbers))


def _description(newest_first: Sequence[object]) -> dict[str, Any]:
    """Return each fact from the first source that states it."""
    return {
        name: next(filter(None, (getattr(source, name, None) for source in newest_first)), None)
        for name in _DESCRIPTION
    }


def series_of(file_type: str) -> str | None:
    return {"hpr": "stems", "bpr": "stems", "fpr": "loads"}.get(file_type)


def without(ranges: Ranges, taken: Ranges) -> Ranges:
    top = ranges[-1][1] if ranges else 0
    holes = numbering.merge([*numbering.gaps(ranges), *taken, (top + 1, top + 1)])
    return numbering.gaps(holes)
