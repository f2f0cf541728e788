"""Which reports the upstream is owed, and what it has answered."""

from collections.abc import Collection
from dataclasses import dataclass
from datetime import timedelta
from enum import StrEnum
from typing import Any

from sqlalchemy import ColumnElement, Select, case, delete, exists, select, true

from stanford_api.cab.instance_lock import is_running
from stanford_api.cab.status_store import SETUP, read_entries
from stanford_api.common.batches import batched
from stanford_api.common.text import printable
from stanford_api.common.times import now
from stanford_api.errors import Conflict, StanfordError, UnsupportedType
from stanford_api.storage.contents import CONTENT_COLUMNS, StoredFile, content_of
from stanford_api.storage.database import IDS_PER_QUERY, upsert
from stanford_api.storage.store import Store
from stanford_api.storage.tables.cab import sent_rejections, sent_reports, upstreams
from stanford_api.storage.tables.reports import file_objects, files, rejections
from stanford_api.storage.tables.system import contents

_OFFER_AGAIN_AFTER = timedelta(days=1)

_answer = exists().where(sent_reports.c.file_number == files.c.number)
IS_UNANSWERED = ~_answer
_IS_ACCEPTED = _answer.where(sent_reports.c.refusal.is_(None))
IS_OWED = files.c.machine_id.in_(select(upstreams.c.machine_id)) & ~_IS_ACCEPTED


class SendingState(StrEnum):
    SENT = "sent"
    WAITING = "waiting"
    REFUSED = "refused"


@dataclass(frozen=True)
class Outgoing:
    """A report, or a file that the cab refused and the owner should hear of."""

    id: str
    is_report: bool


@dataclass(frozen=True)
class RefusedReport:
    id: str
    name: str
    reason: str


def connect(store: Store, machine_id: str, url: str) -> None:
    """Owe this machine's reports to `url`.

    A new URL gets what is unsent or refused. It may be a new owner's, so it gets no more.
    """
    known = select(upstreams.c.url).where(upstreams.c.machine_id == machine_id)
    with store.database.read() as connection:
        if connection.scalar(known) == url:
            return
    retry(store)
    with store.database.write() as connection:
        connection.execute(delete(upstreams).where(upstreams.c.machine_id == machine_id))
        connection.execute(upstreams.insert().values(machine_id=machine_id, url=url))


def disconnect(store: Store) -> None:
    """Owe nothing to any fleet service, so that unsent reports can expire."""
    if is_running(store.settings.data_dir) and read_entries(store)[SETUP]["sends"]:
        raise Conflict(
            "The server is sending to its upstream. Stop it, or start it without --upstream",
            code="upstream_in_use",
        )
    with store.database.write() as connection:
        if not connection.execute(delete(upstreams)).rowcount:
            raise Conflict("This data folder has no upstream to forget", code="no_upstream")
        connection.execute(delete(sent_reports).where(sent_reports.c.refusal.is_not(None)))


def retry(store: Store, *, accepted_too: bool = False) -> int:
    """Queue answered reports again, and return how many."""
    which = true() if accepted_too else sent_reports.c.refusal.is_not(None)
    with store.database.write() as connection:
        return connection.execute(delete(sent_reports).where(which)).rowcount


def retry_old_refusals(store: Store) -> None:
    """Queue what was refused a day ago, unasked. The clock may have jumped either way."""
    is_old = sent_reports.c.refusal.is_not(None) & ~sent_reports.c.answered_at.between(
        now() - _OFFER_AGAIN_AFTER, now() + _OFFER_AGAIN_AFTER
    )
    with store.database.write() as connection:
        connection.execute(delete(sent_reports).where(is_old))


def waiting(store: Store, machine_id: str) -> list[Outgoing]:
    """List what is still to be sent: oldest first, and reports before the rest."""
    reports = select(files.c.id).where(files.c.machine_id == machine_id, IS_UNANSWERED)
    refused_here = select(rejections.c.id).where(
        rejections.c.machine_id == machine_id,
        rejections.c.machine_is_certain,
        rejections.c.content_key.is_not(None),
        rejections.c.content_encoding == "",
        rejections.c.id.not_in(select(sent_rejections.c.rejection_id)),
    )
    with store.database.read() as connection:
        report_ids = connection.scalars(reports.order_by(files.c.number)).all()
        other_ids = connection.scalars(refused_here.order_by(rejections.c.rejected_at)).all()
    return [
        *(Outgoing(each, is_report=True) for each in report_ids),
        *(Outgoing(each, is_report=False) for each in other_ids),
    ]


def refused(store: Store, machine_id: str) -> list[RefusedReport]:
    statement = (
        select(files.c.id, files.c.name, sent_reports.c.refusal)
        .join_from(files, sent_reports)
        .where(files.c.machine_id == machine_id, sent_reports.c.refusal.is_not(None))
        .order_by(files.c.number)
    )
    with store.database.read() as connection:
        return [RefusedReport(*row) for row in connection.execute(statement)]


def has_unknown_type(store: Store, machine_id: str) -> bool:
    """Whether this cab or its upstream has refused a file for its type.

    Such a file is sound, and no company can fetch it, so no sync is complete while it is here.
    """
    here = select(rejections.c.id).filter_by(machine_id=machine_id, code=UnsupportedType.code)
    there = (
        select(files.c.id)
        .join_from(sent_reports, files)
        .where(
            files.c.machine_id == machine_id, sent_reports.c.refusal_code == UnsupportedType.code
        )
    )
    with store.database.read() as connection:
        return bool(connection.scalar(select(here.exists() | there.exists())))


def sending_states(store: Store, file_ids: Collection[str]) -> dict[str, SendingState]:
    """Say how far each of these reports has come. One that no fleet service is owed is left out."""
    state = case(
        (_IS_ACCEPTED, SendingState.SENT.value),
        (IS_UNANSWERED, SendingState.WAITING.value),
        else_=SendingState.REFUSED.value,
    )
    statement = select(files.c.id, state).where(IS_OWED | _IS_ACCEPTED)
    with store.database.read() as connection:
        return {
            file_id: SendingState(value)
            for batch in batched(file_ids, IDS_PER_QUERY)
            for file_id, value in connection.execute(statement.where(files.c.id.in_(batch)))
        }


def record_answer(store: Store, outgoing: Outgoing, refusal: StanfordError | None) -> None:
    """Note that the upstream accepted a file, or why it did not."""
    with store.database.write() as connection:
        if not outgoing.is_report:
            still_there = select(rejections.c.id).where(rejections.c.id == outgoing.id)
            passed_on = upsert(connection, sent_rejections).from_select(
                ["rejection_id"], still_there
            )
            connection.execute(passed_on.on_conflict_do_nothing())
            return
        number = connection.scalar(select(files.c.number).where(files.c.id == outgoing.id))
        if number is not None:
            answer = {
                "answered_at": now(),
                "refusal": printable(refusal.message) if refusal else None,
                "refusal_code": printable(refusal.code) if refusal else None,
            }
            row = upsert(connection, sent_reports).values(file_number=number, **answer)
            connection.execute(
                row.on_conflict_do_update(index_elements=["file_number"], set_=answer)
            )


def open_outgoing(store: Store, outgoing: Outgoing) -> StoredFile | None:
    table = files if outgoing.is_report else rejections
    statement = select(table.c.id, table.c.machine_id, table.c.name, *CONTENT_COLUMNS)
    return _first(store, statement.join_from(table, contents).where(table.c.id == outgoing.id))


def base_for(store: Store, file: StoredFile) -> StoredFile | None:
    """Return the accepted report that `file` most likely repeats.

    That is the largest of its own object, since series interleave and may arrive out of order.
    Failing that, the newest of its type shares its price lists.
    """
    this = files.alias()
    its_objects = (
        select(file_objects.c.object_id).join_from(file_objects, this).where(this.c.id == file.id)
    )
    siblings = file_objects.alias()
    same_object: ColumnElement[bool] = files.c.number.in_(
        select(siblings.c.file_number).where(siblings.c.object_id.in_(its_objects))
    )
    # Only a report's id ends in a type. Of refused files, only an hpr is large.
    file_type = file.id.partition(".")[2] or "hpr"
    accepted = (
        select(files.c.id, files.c.machine_id, files.c.name, *CONTENT_COLUMNS)
        .join_from(files, contents)
        .where(files.c.machine_id == file.machine_id, files.c.type == file_type)
        .where(_IS_ACCEPTED)
    )
    newest = files.c.number.desc()
    return _first(
        store, accepted.where(same_object).order_by(contents.c.size.desc(), newest)
    ) or _first(store, accepted.order_by(newest))


def _first(store: Store, statement: Select[*tuple[Any, ...]]) -> StoredFile | None:
    with store.database.read() as connection:
        row = connection.execute(statement.limit(1)).first()
    if row is None:
        return None
    return StoredFile(row.id, row.machine_id, row.name or row.id, content_of(row))
