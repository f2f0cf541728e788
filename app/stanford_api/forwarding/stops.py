"""A machine's stops, each joined from its pieces, however many files report them."""

from collections.abc import Collection, Iterable
from dataclasses import asdict, dataclass, field, replace
from datetime import datetime, timedelta
from typing import Any

from sqlalchemy import ColumnElement, Connection, delete, func, insert, select, update

from stanford_api.common.times import format_instant
from stanford_api.forwarding.new_forwards import SourceReport, digest
from stanford_api.messages.monitoring import Stop
from stanford_api.storage.tables.forwarding import forward_stops

# One file gives a time to the second, and another to the millisecond.
_SLACK = timedelta(seconds=2)
# A stop that ends this near to the end of its report may go on in the next one.
_CUT_OFF = timedelta(minutes=1)
_TITLES = {"other": "Stop"}


@dataclass(frozen=True)
class Details:
    """What the files say of a stop, besides its time."""

    reason: str = ""
    makers_reason: str = ""
    description: str = ""
    """The operator's own words."""
    reported_at: str = ""
    """When the file that gave the reason was written. A later file corrects it."""
    titles: list[str] = field(default_factory=list)
    """Each title that it has had, the present one last."""
    reason_digests: list[str] = field(default_factory=list)
    parts_by_piece: dict[str, list[str]] = field(default_factory=dict)
    """The spare parts, by the start of the piece that used them."""
    file_ids: list[str] = field(default_factory=list)
    duplicates: list[str] = field(default_factory=list)
    """The markers of orders for other pieces, made before a late file joined them to this."""
    is_partial: bool = False
    """It began in a row from schema 0001, so its order may list further parts and files."""

    @property
    def spare_parts(self) -> list[str]:
        return _union(*(parts for _, parts in sorted(self.parts_by_piece.items())))


@dataclass(frozen=True)
class JoinedStop:
    """A row of `forward_stops`. One that has no time is never stored."""

    machine_id: str
    kind: str
    reason_digest: str
    started_at: datetime
    ended_at: datetime
    is_finished: bool
    marker: str
    details: Details
    destination: str | None = ""
    """Where its order was queued for: "" for nowhere, and None if that was not recorded."""
    order_number: str | None = None
    """None until it has an order, and "" if the number is unknown."""
    id: int | None = None
    is_dated: bool = True

    @property
    def seconds(self) -> float:
        return (self.ended_at - self.started_at).total_seconds()


def marker_for(key: str) -> str:
    """Return the word by which an order is found again."""
    return f"SF-{key[:10].upper()}"


def key_of(stop: JoinedStop) -> str:
    when = format_instant(stop.started_at) if stop.is_dated else round(stop.seconds)
    return digest(stop.machine_id, stop.reason_digest, when)


def stops_in(source: SourceReport, found: Iterable[Stop], read_at: datetime) -> list[JoinedStop]:
    """Return one file's stops. A change of operator or object splits one into pieces that touch."""
    pieces = [_piece(source, stop, read_at) for stop in found]
    joined = [piece for piece in pieces if not piece.is_dated]
    latest: dict[str, int] = {}
    dated = [piece for piece in pieces if piece.is_dated]
    for piece in sorted(dated, key=lambda piece: piece.started_at):
        place = latest.get(piece.reason_digest)
        if place is not None and piece.started_at <= joined[place].ended_at + _SLACK:
            joined[place] = _merged(joined[place], piece)
        else:
            latest[piece.reason_digest] = len(joined)
            joined.append(piece)
    return joined


def join(connection: Connection, piece: JoinedStop, taken: set[int]) -> tuple[JoinedStop, bool]:
    """Store a piece with the known stops that it belongs to.

    Returns the whole stop, and whether its order would now read differently. `taken` collects the
    rows of this file's stops, none of which can be a correction of another.
    """
    known = _same_stops(connection, piece, taken)
    # The stop lives on in the row that is furthest on its way to eMaint.
    known.sort(key=lambda each: (each.order_number is None, each.destination == ""))
    whole = _merged(known[0], piece) if known else piece
    for other in known[1:]:
        whole = _merged(whole, other)
        connection.execute(delete(forward_stops).filter_by(id=other.id))
    is_news = not known or _tells_more(whole, known[0])
    if not is_news:
        whole = replace(whole, details=replace(whole.details, file_ids=known[0].details.file_ids))
    if not known or whole != known[0]:
        whole = _saved(connection, whole)
    taken.add(whole.id or 0)
    return whole, is_news


def finish_before(connection: Connection, machine_id: str, read_at: datetime) -> list[JoinedStop]:
    """Mark the stops as finished that a report up to `read_at` does not go on with."""
    column = forward_stops.c
    over = update(forward_stops).filter_by(machine_id=machine_id, is_finished=False)
    over = over.where(column.ended_at < read_at - _CUT_OFF).values(is_finished=True)
    return [_stop_of(row._asdict()) for row in connection.execute(over.returning(forward_stops))]


def find(connection: Connection, machine_id: str, marker: str) -> JoinedStop | None:
    return next(iter(_select(connection, machine_id, forward_stops.c.marker == marker)), None)


def change(connection: Connection, stop: JoinedStop, **values: str | None) -> None:
    connection.execute(update(forward_stops).filter_by(id=stop.id).values(values))


def forget_file(
    connection: Connection, machine_id: str, file_id: str, withdrawn: Collection[str]
) -> None:
    """Let another file report what this one did. `withdrawn` holds markers of unsent orders."""
    for stop in _select(connection, machine_id, forward_stops.c.marker.is_not(None)):
        if stop.details.file_ids == [file_id] and stop.order_number is None:
            connection.execute(delete(forward_stops).filter_by(id=stop.id))
        elif stop.marker in withdrawn:
            change(connection, stop, destination="")


def _piece(source: SourceReport, stop: Stop, read_at: datetime) -> JoinedStop:
    # The maker's words follow the operator's language; the code does not.
    reason_digest = digest(stop.kind, stop.reason, stop.makers_code or stop.makers_reason)
    length = timedelta(seconds=stop.seconds)
    start = stop.started_at or source.created_at
    heading = _TITLES.get(stop.kind, stop.kind.capitalize())
    parts = [
        _words(part.count and f"{part.count} x", part.identity, part.description)
        for part in stop.spare_parts
    ]
    details = Details(
        reason=stop.reason or "",
        makers_reason=_words(stop.makers_code, stop.makers_reason),
        description=stop.description or "",
        reported_at=format_instant(read_at),
        titles=[f"{heading}: {stop.makers_reason or stop.reason or 'no reason given'}"],
        reason_digests=[reason_digest],
        parts_by_piece={format_instant(start): parts} if parts else {},
        file_ids=[source.id],
    )
    piece = JoinedStop(
        machine_id=source.machine_id,
        kind=stop.kind,
        reason_digest=reason_digest,
        started_at=start,
        ended_at=start + length,
        is_finished=stop.started_at is None or start + length < read_at - _CUT_OFF,
        marker="",
        details=details,
        is_dated=stop.started_at is not None,
    )
    return replace(piece, marker=marker_for(key_of(piece)))


def _same_stops(connection: Connection, piece: JoinedStop, taken: set[int]) -> list[JoinedStop]:
    """Return those with the same reason over a touching time, or else one with the same start."""
    column = forward_stops.c
    touching = _select(
        connection,
        piece.machine_id,
        column.kind == piece.kind,
        column.ended_at >= piece.started_at - _SLACK,
        column.started_at <= piece.ended_at + _SLACK,
    )
    same = [each for each in touching if piece.reason_digest in each.details.reason_digests]
    corrected = [
        each
        for each in touching
        if each.id not in taken and abs(each.started_at - piece.started_at) <= _SLACK
    ]
    # Schema 0001 knew a 4.x reason by its number, so there the time alone must tell.
    around = [each for each in touching if not each.details.titles and _covers(each, piece)]
    return same or corrected[:1] or around[:1]


def _covers(stop: JoinedStop, piece: JoinedStop) -> bool:
    return (
        stop.started_at <= piece.started_at < stop.ended_at - _SLACK
        and piece.ended_at <= stop.ended_at + _SLACK
    )


def _merged(known: JoinedStop, piece: JoinedStop) -> JoinedStop:
    ends_later = piece.ended_at > known.ended_at + _SLACK
    ends_earlier = piece.ended_at < known.ended_at - _SLACK
    if ends_later or ends_earlier:
        is_finished = piece.is_finished if ends_later else known.is_finished
    else:
        # A row from schema 0001 has no titles, and only assumes that its stop is finished.
        is_finished = piece.is_finished or (known.is_finished and bool(known.details.titles))
    details = _merged_details(known.details, piece.details)
    if piece.destination != "":
        details = replace(details, duplicates=[*details.duplicates, piece.marker])
    return replace(
        known,
        started_at=min(piece.started_at, known.started_at),
        ended_at=max(piece.ended_at, known.ended_at),
        is_finished=is_finished,
        details=details,
    )


def _merged_details(old: Details, new: Details) -> Details:
    is_newer = new.reported_at > old.reported_at
    has_new_reason = not set(new.reason_digests) & set(old.reason_digests)
    is_corrected = not old.titles or (is_newer and has_new_reason)
    earlier, later = (old, new) if is_newer else (new, old)
    return replace(
        new if is_corrected else old,
        description=later.description or earlier.description,
        reported_at=later.reported_at,
        titles=old.titles + new.titles if is_corrected else old.titles,
        reason_digests=_union(old.reason_digests, new.reason_digests),
        parts_by_piece=earlier.parts_by_piece | later.parts_by_piece,
        file_ids=_union(old.file_ids, new.file_ids),
        duplicates=_union(old.duplicates, new.duplicates),
        is_partial=old.is_partial or new.is_partial,
    )


def _tells_more(whole: JoinedStop, known: JoinedStop) -> bool:
    new, old = whole.details, known.details
    return (
        whole.seconds > known.seconds + _SLACK.total_seconds()
        or whole.is_finished != known.is_finished
        or (new.titles, new.description) != (old.titles, old.description)
        or new.duplicates != old.duplicates
        or set(new.spare_parts) != set(old.spare_parts)
    )


def _select(
    connection: Connection, machine_id: str, *conditions: ColumnElement[bool]
) -> list[JoinedStop]:
    rows = select(forward_stops).filter_by(machine_id=machine_id).where(*conditions)
    return [_stop_of(row._asdict()) for row in connection.execute(rows.order_by("id"))]


def _stop_of(row: dict[str, Any]) -> JoinedStop:
    stop = JoinedStop(**row)
    if row["details"] is not None:
        return replace(stop, details=Details(**row["details"]))
    details = Details(reason_digests=[stop.reason_digest], is_partial=True)
    return replace(stop, marker=marker_for(key_of(stop)), details=details, order_number="")


def _saved(connection: Connection, stop: JoinedStop) -> JoinedStop:
    row = {name: value for name, value in asdict(stop).items() if name not in ("id", "is_dated")}
    if stop.id is None:
        added = insert(forward_stops).returning(forward_stops.c.id)
        return replace(stop, id=connection.execute(added, row).scalar_one())
    # A sender may have stored the number since the row was read.
    row["order_number"] = func.coalesce(forward_stops.c.order_number, stop.order_number)
    connection.execute(update(forward_stops).filter_by(id=stop.id).values(row))
    return stop


def _union(*lists: list[str]) -> list[str]:
    return list(dict.fromkeys(item for each in lists for item in each))


def _words(*words: str | None) -> str:
    return " ".join(filter(None, words))
