"""A mom's stops, as eMaint work orders: one for each, however many files report it."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime, timedelta

from sqlalchemy import Connection, insert, select, update

from stanford_api.clients.emaint import EmaintClient, where
from stanford_api.common.times import format_instant
from stanford_api.errors import TooLarge
from stanford_api.forwarding.attempts import Attempt
from stanford_api.forwarding.config import Machine
from stanford_api.forwarding.drafts import Draft, Source, digest, mark
from stanford_api.forwarding.leases import Outcome
from stanford_api.messages.monitoring import SparePart, Stop
from stanford_api.storage.tables.forwarding import SKIPPED, forward_stops

KIND = "work_order"

# One file gives a time to the second, and another to the millisecond.
_SLACK = timedelta(seconds=2)
_MOST_IN_A_FILE = 1000
_TITLES = {"other": "Stop"}


def plan(
    connection: Connection, target: str, machine: Machine, source: Source, stops: tuple[Stop, ...]
) -> Iterator[Draft]:
    of_this_file: set[int] = set()
    for stop in _joined([stop for stop in stops if stop.kind in machine.work_orders]):
        draft = _draft(target, source, stop)
        if _is_known(connection, source.machine_id, stop, of_this_file):
            yield replace(draft, state=SKIPPED, reason="An earlier file reported it.")
        elif stop.seconds < machine.work_order_least_minutes * 60:
            yield replace(draft, state=SKIPPED, reason="Shorter than work_order_least_minutes.")
        elif _remember(connection, source.machine_id, stop, of_this_file):
            yield draft


def require_few(machine: Machine, stops: tuple[Stop, ...]) -> None:
    """A flood of orders is a fault, and planning it would keep intake waiting."""
    count = sum(stop.kind in machine.work_orders for stop in stops)
    if machine.asset and count > _MOST_IN_A_FILE:
        raise TooLarge(
            f"The file has {count:,} stops of the kinds in work_orders; "
            f"the limit is {_MOST_IN_A_FILE:,}."
        )


def send(attempt: Attempt) -> Outcome:
    machine, order = attempt.machine, attempt.claim.payload
    # Looking first also keeps a restored backup, or a second server, from doubling an order.
    number = find_order(attempt.emaint, machine.asset, order["marker"])
    if number is None:
        values: dict[str, str | datetime] = {**machine.work_order_values}
        values["date_wo"] = datetime.fromisoformat(order["date"])
        if machine.work_order_text_column:
            values[machine.work_order_text_column] = order["text"]
        title = f"{order['marker']} {order['title']}"
        with attempt.unrepeatable():
            number = attempt.emaint.create_work_order(machine.asset, title, values)
        number = number or find_order(attempt.emaint, machine.asset, order["marker"])
    return Outcome(receipt=number and f"order {number}")


def marker_for(key: str) -> str:
    """Goes first in an order's title, where a narrow column cannot cut it off."""
    return f"SF-{key[:10].upper()}"


def find_order(emaint: EmaintClient, asset: str, marker: str) -> str | None:
    marked = where("compid", "eq", asset) & where("brief_desc", "contains", marker)
    return next((row.get("wo", "") for row in emaint.page("WORK", ["wo"], where=marked)), None)


def _joined(stops: list[Stop]) -> list[Stop]:
    """A change of operator or object splits a stop into pieces that touch."""
    joined = [stop for stop in stops if stop.started_at is None]
    latest: dict[str, tuple[int, datetime, datetime]] = {}
    dated = [(stop.started_at, stop) for stop in stops if stop.started_at]
    for start, stop in sorted(dated, key=lambda pair: pair[0]):
        end, before = start + timedelta(seconds=stop.seconds), latest.get(_reason_digest(stop))
        if before and start <= before[2] + _SLACK:
            place, start, end = before[0], before[1], max(end, before[2])
            earlier = joined[place].spare_parts
            parts = earlier + tuple(part for part in stop.spare_parts if part not in earlier)
            seconds = round((end - start).total_seconds())
            joined[place] = replace(joined[place], seconds=seconds, spare_parts=parts)
        else:
            place = len(joined)
            joined.append(stop)
        latest[_reason_digest(stop)] = place, start, end
    return joined


def _is_known(connection: Connection, machine_id: str, stop: Stop, of_this_file: set[int]) -> bool:
    """The same reason over a touching time, or the same start with its reason corrected."""
    if stop.started_at is None:
        return False
    start, end = stop.started_at, stop.started_at + timedelta(seconds=stop.seconds)
    column = forward_stops.c
    touching = select(forward_stops).where(
        column.machine_id == machine_id,
        column.kind == stop.kind,
        column.ended_at >= start - _SLACK,
        column.started_at <= end + _SLACK,
    )
    for known in connection.execute(touching.order_by(column.id)).all():
        is_corrected = abs(known.started_at - start) <= _SLACK and known.id not in of_this_file
        if known.reason_digest == _reason_digest(stop) or is_corrected:
            # Widened, so that the piece in the next file touches it too.
            span = {
                "started_at": min(start, known.started_at),
                "ended_at": max(end, known.ended_at),
            }
            connection.execute(update(forward_stops).where(column.id == known.id).values(span))
            return True
    return False


def _remember(connection: Connection, machine_id: str, stop: Stop, of_this_file: set[int]) -> bool:
    """Returns False for a stop that has no time, and is just like an earlier one."""
    if stop.started_at is None:
        return mark(connection, machine_id, f"stop {_key(machine_id, stop)}")
    row = {
        "machine_id": machine_id,
        "kind": stop.kind,
        "reason_digest": _reason_digest(stop),
        "started_at": stop.started_at,
        "ended_at": stop.started_at + timedelta(seconds=stop.seconds),
    }
    added = insert(forward_stops).returning(forward_stops.c.id)
    of_this_file.add(connection.execute(added, row).scalar_one())
    return True


def _reason_digest(stop: Stop) -> str:
    # The maker's words follow the operator's language; the code does not.
    return digest(stop.kind, stop.reason, stop.makers_code or stop.makers_reason)


def _key(machine_id: str, stop: Stop) -> str:
    when = format_instant(stop.started_at) if stop.started_at else stop.seconds
    return digest(machine_id, _reason_digest(stop), when)


def _draft(target: str, source: Source, stop: Stop) -> Draft:
    reason = stop.makers_reason or stop.reason or "no reason given"
    title = f"{_TITLES.get(stop.kind, stop.kind.capitalize())}: {reason}"
    started = format_instant(stop.started_at) if stop.started_at else "an unknown time"
    duration = f"{stop.seconds / 60:.0f} min"
    lines = [
        ("Reason", stop.reason),
        ("Maker's reason", " ".join(filter(None, (stop.makers_code, stop.makers_reason)))),
        ("Started", started),
        ("Duration", duration),
        *(("Spare part", _describe(part)) for part in stop.spare_parts),
        ("Machine", source.machine_id),
        ("File", source.id),
    ]
    payload = {
        "marker": marker_for(_key(source.machine_id, stop)),
        "title": title,
        "text": "\n".join(f"{label}: {text}" for label, text in lines if text),
        "date": (stop.started_at or source.created_at).isoformat(),
    }
    return Draft(target, KIND, f"{title}, {duration} from {started}", payload)


def _describe(part: SparePart) -> str:
    words = (part.count and f"{part.count} x", part.identity, part.description)
    return " ".join(filter(None, words))
