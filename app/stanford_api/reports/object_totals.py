"""Keeps each object's running totals as files arrive and are deleted."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from itertools import chain
from typing import Any

from sqlalchemy import Connection, Row, bindparam, delete, insert, select, update

from stanford_api.common.batches import batched
from stanford_api.messages import numbering
from stanford_api.messages.completeness import Tally, object_id, series_of
from stanford_api.messages.facts import ObjectFacts, Ranges
from stanford_api.messages.types import REPORT_TYPES
from stanford_api.reports import object_numbers
from stanford_api.storage.database import IDS_PER_QUERY
from stanford_api.storage.tables.reports import file_objects, files, objects

_DESCRIPTION = ("user_id", "name", "contract_number", "business_id")

_THESE = objects.c.id.in_(bindparam("ids", expanding=True))
_STORED = select(objects).where(_THESE)
_INSERT = insert(objects)
_UPDATE = update(objects).where(objects.c.id == bindparam("object"))
_FLAG_GAPS = update(objects).where(_THESE).values(has_gaps=object_numbers.has_gaps())
_SHARED_LOADS = select(file_objects.c.object_id, file_objects.c.shared_loads).where(
    file_objects.c.object_id.in_(bindparam("ids", expanding=True)),
    file_objects.c.shared_loads.is_not(None),
)

StoredObject = Row[*tuple[Any, ...]]
_Runs = list[tuple[int, int]]


@dataclass(frozen=True)
class Arrival:
    """A new file, as far as the totals care."""

    machine_id: str
    type: str
    created_at: datetime
    received_at: datetime
    objects: Sequence[ObjectFacts]


Mention = tuple[Arrival, ObjectFacts]


def count_in(connection: Connection, arrivals: Sequence[Arrival]) -> list[list[str]]:
    """Add the objects of new files to their totals, and return each file's object ids.

    It works in batches, since a file can hold thousands and all other writers are waiting.
    """
    ids = [[object_id(file.machine_id, facts) for facts in file.objects] for file in arrivals]
    mentions: dict[str, list[Mention]] = {}
    for file, keys in zip(arrivals, ids, strict=True):
        for key, facts in zip(keys, file.objects, strict=True):
            mentions.setdefault(key, []).append((file, facts))
    for batch in batched(mentions.items(), IDS_PER_QUERY):
        _count_batch(connection, dict(batch))
    return ids


def recount_numbers(connection: Connection, series: object_numbers.Series, gone: Ranges) -> None:
    """Take numbers out of a series, except those that a stored file still has.

    What only expired files gave stays.
    """
    key, kind = series
    types = [code for code in REPORT_TYPES if series_of(code) == kind]
    stored = select(file_objects.c.numbers).join(files).where(files.c.type.in_(types))
    texts = connection.scalars(stored.where(file_objects.c.object_id == key)).all()
    shared = numbering.merge(_shared_loads(connection, [key]).get(series, ()))
    held = object_numbers.read(connection, [key]).get(series, ())
    rest = numbering.without(held, numbering.merge(gone + shared))
    numbers = numbering.merge(chain(rest, *map(numbering.parse_ranges, texts)))
    object_numbers.replace(connection, series, numbering.with_shared(numbers, shared))
    connection.execute(_FLAG_GAPS, {"ids": [key]})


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
        connection.execute(delete(file_objects).filter_by(file_number=file_number, object_id=key))
        if left:
            _recount(connection, key, gone, left)
        else:
            connection.execute(delete(objects).filter_by(id=key))


def _count_batch(connection: Connection, mentions: dict[str, list[Mention]]) -> None:
    ids = {"ids": list(mentions)}
    known = {row.id: row._asdict() for row in connection.execute(_STORED, ids)}
    added, changed = [], []
    numbers: dict[object_numbers.Series, _Runs] = {}
    for key, of_object in mentions.items():
        row = known.get(key)
        for file, facts in of_object:
            row = _counted(row, file, facts)
            if facts.numbers and (kind := series_of(file.type)):
                numbers.setdefault((key, kind), []).extend(facts.numbers)
        assert row is not None
        if key in known:
            changed.append({name: row[name] for name in row if name != "id"} | {"object": key})
        else:
            added.append(row | {"id": key})
    for statement, rows in ((_INSERT, added), (_UPDATE, changed)):
        if rows:
            connection.execute(statement, rows)
    merged = {series: numbering.merge(runs) for series, runs in numbers.items()}
    for series in [series for series in merged if series[0] in known]:
        object_numbers.add(connection, series, merged.pop(series))
    object_numbers.begin(connection, merged)
    with_loads = {
        key: [run for _, facts in of_object for run in facts.shared_loads]
        for key, of_object in mentions.items()
        if any(series_of(file.type) == "loads" for file, _ in of_object)
    }
    if with_loads:
        _count_shared_loads(connection, with_loads)
    if numbers or with_loads:
        connection.execute(_FLAG_GAPS, ids)


def _count_shared_loads(connection: Connection, arriving: dict[str, _Runs]) -> None:
    """Count the shared loads, new or stored, that each object's numbering has reached."""
    stored = _shared_loads(connection, list(arriving))
    for key, runs in arriving.items():
        series = (key, "loads")
        if shared := numbering.merge(runs + stored.get(series, [])):
            own = object_numbers.read(connection, [key]).get(series, ())
            if reached := numbering.without(numbering.with_shared(own, shared), own):
                object_numbers.add(connection, series, reached)


def _shared_loads(connection: Connection, keys: list[str]) -> dict[object_numbers.Series, _Runs]:
    found: dict[object_numbers.Series, _Runs] = {}
    for key, text in connection.execute(_SHARED_LOADS, {"ids": keys}):
        found.setdefault((key, "loads"), []).extend(numbering.parse_ranges(text))
    return found


def _counted(known: dict[str, Any] | None, file: Arrival, facts: ObjectFacts) -> dict[str, Any]:
    """Return an object's row after one more mention of it."""
    row = known or {
        "machine_id": file.machine_id,
        "machine_key": facts.machine_key,
        "key": facts.key,
        "described_at": file.created_at,
        "last_open_at": None,
        "last_closed_at": None,
        "has_gaps": False,
    }
    tally = Tally((), (), row["last_open_at"], row["last_closed_at"])
    tally.add(file.type, file.created_at, ObjectFacts(ended_at=facts.ended_at))
    is_newest = row["described_at"] <= file.created_at
    return {
        **row,
        **_description([vars(facts), row] if is_newest else [row, vars(facts)]),
        "described_at": max(row["described_at"], file.created_at),
        "last_open_at": tally.last_open_at,
        "last_closed_at": tally.last_closed_at,
        "last_received_at": file.received_at,
    }


def _recount(
    connection: Connection, key: str, gone: Sequence[StoredObject], left: Sequence[StoredObject]
) -> None:
    """Work one object out again, from the mentions of it that are left."""
    known = connection.execute(_STORED, {"ids": [key]}).one()
    row = _description([each._asdict() for each in left])
    row["described_at"] = left[0].created_at
    row["last_received_at"] = max(each.received_at for each in left)
    kind = series_of(gone[0].type)
    if kind is not None:
        texts = (text or "" for each in gone for text in (each.numbers, each.shared_loads))
        runs = map(numbering.parse_ranges, texts)
        recount_numbers(connection, (key, kind), numbering.merge(chain(*runs)))
        for column, has_ended in (("last_open_at", False), ("last_closed_at", True)):
            if getattr(known, column) == gone[0].created_at:
                same = (each for each in left if bool(each.has_ended) == has_ended)
                row[column] = max((e.created_at for e in same if series_of(e.type)), default=None)
    connection.execute(update(objects).filter_by(id=key).values(row))


def _description(newest_first: Sequence[dict[str, Any]]) -> dict[str, Any]:
    """Return each fact from the first source that states it."""
    return {
        name: next(filter(None, (source.get(name) for source in newest_first)), None)
        for name in _DESCRIPTION
    }
