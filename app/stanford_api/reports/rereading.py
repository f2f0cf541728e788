"""Reads the reports that an earlier version stored, for the facts that it did not keep."""

import threading
from collections.abc import Sequence
from typing import Any

from sqlalchemy import ColumnElement, Connection, Row, select, update

from stanford_api.errors import FILE_FAULTS
from stanford_api.messages.completeness import series_of
from stanford_api.messages.facts import MessageFacts
from stanford_api.messages.numbering import format_ranges, parse_ranges
from stanford_api.messages.reader import read_message
from stanford_api.reports.index import columns_from
from stanford_api.reports.object_totals import recount_numbers
from stanford_api.storage.blobs import DamagedBlob
from stanford_api.storage.contents import CONTENT_COLUMNS, content_of
from stanford_api.storage.store import Store
from stanford_api.storage.tables.access import machines
from stanford_api.storage.tables.reports import file_objects, files
from stanford_api.storage.tables.system import contents

_BATCH = 20
_FALSE_DELTA_WARNING = "The messageType disagrees"
_UNREAD = (
    select(files.c.number, files.c.machine_id, files.c.version, *CONTENT_COLUMNS)
    .join_from(files, contents)
    .where(files.c.product_organisations.is_(None))
    .order_by(files.c.number.desc())
    .limit(_BATCH)
)


def reread_all(store: Store, stopping: threading.Event) -> float:
    """Work through them once, newest first, and then rest until the server stops."""
    below: list[ColumnElement[bool]] = []
    while not stopping.is_set() and (done := reread(store, *below)):
        below = [files.c.number < done[-1]]
    stopping.wait()
    return 0


def reread(store: Store, *which: ColumnElement[bool]) -> Sequence[int]:
    """Reread the newest few of these files that need it, and return their numbers."""
    with store.database.read() as connection:
        unread = connection.execute(_UNREAD.where(*which)).all()
    read = []
    for file in unread:
        try:
            chunks = store.contents.read(content_of(file))
            read.append((file, read_message(chunks, versions=[file.version], max_depth=250)))
        except (DamagedBlob, *FILE_FAULTS):
            # `verify` names a damaged file. It is tried again at the next start.
            continue
    if read:
        with store.database.write() as connection:
            for file, facts in read:
                _save(connection, file, facts)
    return [file.number for file in unread]


def _save(connection: Connection, file: Row[*tuple[Any, ...]], facts: MessageFacts) -> None:
    warnings = connection.scalar(select(files.c.warnings).filter_by(number=file.number))
    if warnings is None:
        return
    if facts.is_delta:
        warnings = [each for each in warnings if not each.startswith(_FALSE_DELTA_WARNING)]
    change = columns_from(facts) | {"warnings": warnings}
    connection.execute(update(files).filter_by(number=file.number).values(change))
    connection.execute(
        update(machines).filter_by(id=file.machine_id, model=None).values(model=facts.model)
    )
    series = series_of(facts.type)
    mentions = select(file_objects).filter_by(file_number=file.number).order_by("position")
    for stored, found in zip(connection.execute(mentions).all(), facts.objects, strict=False):
        change = {"has_ended": found.ended_at is not None, "numbers": format_ranges(found.numbers)}
        change["shared_loads"] = format_ranges(found.shared_loads) or None
        place = {"file_number": file.number, "position": stored.position}
        connection.execute(update(file_objects).filter_by(**place).values(change))
        # Version 0.1.0 counted a shared load for each object, which leaves a false gap.
        if series and stored.numbers != change["numbers"]:
            recount_numbers(connection, (stored.object_id, series), parse_ranges(stored.numbers))
