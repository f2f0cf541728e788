"""The reports that wait to be read. A reader claims one through the database, for a short while."""

from dataclasses import dataclass
from datetime import datetime, timedelta

from sqlalchemy import ColumnElement, Connection, exists, func, insert, literal, or_, select, update

from stanford_api.access.actors import User
from stanford_api.access.rights import ANY, has_figures_right, on_reached_machine
from stanford_api.common.times import now
from stanford_api.production.ledger import Ledger, writing
from stanford_api.production.records import KIND_OF_TYPE, Kind
from stanford_api.reports.sharing import organisation_in_sql
from stanford_api.storage.database import Database
from stanford_api.storage.store import Store
from stanford_api.storage.tables.production import readings, state
from stanford_api.storage.tables.reports import file_objects, files

LEASE = timedelta(seconds=20)
LONGEST_DELAY = timedelta(hours=1)

_QUEUED_AT_ONCE = 2000
_COPIED = ("number", "id", "machine_id", "type", "created_at", "received_at")

_QUEUED_TO = select(state.c.queued_to).scalar_subquery()
_IS_NEW = (files.c.number > _QUEUED_TO) & files.c.type.in_(KIND_OF_TYPE)
_WAITING = select(readings.c.number).where(readings.c.due_at.is_not(None))


@dataclass(frozen=True)
class Claim:
    number: int
    id: str
    machine_id: str
    type: str
    created_at: datetime
    received_at: datetime
    attempt: int

    @property
    def kind(self) -> Kind:
        return KIND_OF_TYPE[self.type]


class ClaimLost(Exception):
    """The file was deleted, or is being read anew. What has been stored stays consistent."""


def figures_cutoff(store: Store) -> datetime:
    """Return the reception time before which a report's figures are no longer kept."""
    return now() - timedelta(days=store.settings.production_days_to_expiry)


def claim_next(store: Store) -> Claim | None:
    """Claim the oldest report that waits. With none, it writes nothing."""
    moment = now()
    # A time beyond the longest delay was set by a wrong clock.
    is_due = or_(readings.c.due_at <= moment, readings.c.due_at > moment + 2 * LONGEST_DELAY)
    oldest = _WAITING.where(is_due).order_by(readings.c.number).limit(1)
    has_news = exists().where(files.c.number > _QUEUED_TO)
    while True:
        with store.database.read() as connection:
            if not connection.scalar(select(or_(has_news, oldest.exists()))):
                return None
        with writing(store.database) as ledger:
            _queue_new_files(ledger.connection, figures_cutoff(store))
            row = ledger.connection.execute(
                update(readings)
                .where(readings.c.number == oldest.correlate(None).scalar_subquery())
                .values(attempt=readings.c.attempt + 1, due_at=moment + LEASE)
                .returning(*readings.c[_COPIED], readings.c.attempt)
            ).first()
        if row is not None:
            return Claim(*row)


def update_claim(ledger: Ledger, claim: Claim, **values: object) -> None:
    """Renew a claim, or set other values of its row. Raises ClaimLost."""
    own = update(readings).filter_by(number=claim.number, attempt=claim.attempt)
    if not ledger.connection.execute(own.values({"due_at": now() + LEASE} | values)).rowcount:
        raise ClaimLost


def put_back(database: Database, claim: Claim, delay: timedelta) -> None:
    with writing(database) as ledger:
        update_claim(ledger, claim, due_at=now() + min(delay, LONGEST_DELAY))


def read_again(ledger: Ledger, *conditions: ColumnElement[bool]) -> None:
    """Queue reports anew, as far as they are still stored. A reader at work loses its claim."""
    is_stored = exists().where(files.c.number == readings.c.number)
    again = update(readings).values(attempt=readings.c.attempt + 1, due_at=now())
    ledger.connection.execute(again.where(is_stored, *conditions))


def owed(store: Store) -> list[ColumnElement[bool]]:
    """Return the conditions on `files` under which a report must not expire: it is unread."""
    return [_IS_NEW, files.c.number.in_(_WAITING)] if store.settings.reads_production else []


def count_pending(store: Store, user: User) -> int:
    """Count the unread reports from which the user would get figures."""
    found = file_objects.c
    organisation = organisation_in_sql(
        files.c.machine_id,
        found.business_id,
        found.user_id,
        found.contract_number,
        files.c.received_at,
    )
    is_theirs = or_(
        has_figures_right(user.id, files.c.machine_id, ANY, files.c.type),
        exists().where(
            found.file_number == files.c.number,
            has_figures_right(user.id, files.c.machine_id, organisation, files.c.type),
        ),
    )
    count = select(func.count()).select_from(files)
    if not user.is_admin:
        count = count.where(on_reached_machine(user.id, files.c.machine_id), is_theirs)
    queued = (files.c.number.in_(_WAITING), files.c.number <= _QUEUED_TO)
    both = count.where(_IS_NEW).scalar_subquery() + count.where(*queued).scalar_subquery()
    with store.database.read() as connection:
        return int(connection.execute(select(both)).scalar_one())


def _queue_new_files(connection: Connection, cutoff: datetime) -> None:
    """Queue the next files. Their numbers are committed in order, so none is passed over."""
    new = select(files.c.number).where(files.c.number > _QUEUED_TO).order_by(files.c.number)
    last = connection.scalar(select(func.max(new.limit(_QUEUED_AT_ONCE).subquery().c.number)))
    if last is None:
        return
    wanted = select(*files.c[_COPIED], literal(0), files.c.received_at).where(
        _IS_NEW,
        files.c.number <= last,
        files.c.received_at >= cutoff,
        ~exists().where(readings.c.number == files.c.number),
    )
    connection.execute(insert(readings).from_select([*_COPIED, "attempt", "due_at"], wanted))
    connection.execute(update(state).values(queued_to=last))
