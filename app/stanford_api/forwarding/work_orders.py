"""A mom's stops, as eMaint work orders: one for each, kept up to date as more files tell of it."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime
from functools import partial

from sqlalchemy import Connection

from stanford_api.clients.emaint import EmaintClient, where
from stanford_api.clients.errors import GiveUp
from stanford_api.errors import TooLarge
from stanford_api.forwarding import stops
from stanford_api.forwarding.attempts import Attempt
from stanford_api.forwarding.config import Machine
from stanford_api.forwarding.leases import SendResult
from stanford_api.forwarding.new_forwards import NewForward, SourceReport, mark
from stanford_api.forwarding.order_text import summary_of, text_of, title_of
from stanford_api.forwarding.resend import plan_again
from stanford_api.forwarding.stops import JoinedStop
from stanford_api.messages.monitoring import Monitoring
from stanford_api.storage.tables.forwarding import SKIPPED
from stanford_api.storage.tables.reports import files

KIND = "work_order"

_MOST_IN_A_FILE = 1000
_OPEN_STATUSES = ("O", "")
_REPORTED = "An earlier file reported it."

_Order = dict[str, str]


def plan(
    connection: Connection, machine: Machine, source: SourceReport, found: Monitoring
) -> Iterator[NewForward]:
    """Yield an order for each stop that is new or has changed, and for each that is now over."""
    read_at = found.read_at or source.created_at
    wanted = [stop for stop in found.stops if stop.kind in machine.work_orders]
    taken: set[int] = set()
    news: dict[str, tuple[JoinedStop, bool]] = {}
    for piece in stops.stops_in(source, wanted, read_at):
        if piece.is_dated:
            stop, is_news = stops.join(connection, piece, taken)
            news[stop.marker] = stop, is_news or news.get(stop.marker, (stop, False))[1]
        else:
            yield _undated_order(connection, machine, piece)
    for stop in stops.finish_before(connection, source.machine_id, read_at):
        if stop.kind in machine.work_orders:
            news[stop.marker] = stop, True
    for stop, is_news in news.values():
        yield _dated_order(connection, machine, stop, is_news)


def require_few(machine: Machine, found: Monitoring) -> None:
    """Refuse a flood of orders. It is a fault, and planning it would keep intake waiting."""
    count = sum(stop.kind in machine.work_orders for stop in found.stops)
    if machine.asset and count > _MOST_IN_A_FILE:
        raise TooLarge(
            f"The file has {count:,} stops of the kinds in work_orders; "
            f"the limit is {_MOST_IN_A_FILE:,}."
        )


def send(attempt: Attempt) -> SendResult:
    """Make the order say what is known of its stop now, whichever forward is sent first."""
    machine, emaint = attempt.machine, attempt.emaint
    stop = _stop_of(attempt)
    if stop is None:
        return SendResult(SKIPPED, "Its stop has been joined to another, or withdrawn.")
    # Looking first also keeps a restored backup, or a second server, from doubling an order.
    order = find_order(emaint, machine.asset, stop.marker, *_columns(machine))
    if order:
        _update(emaint, machine, stop, order)
    elif stop.order_number is not None:
        return SendResult(SKIPPED, f"Its order, marked {stop.marker}, is no longer in eMaint.")
    else:
        order = {"wo": _create(attempt, machine, stop)}
    if stop.is_finished:
        _close(emaint, machine, stop, order)
    for marker in stop.details.duplicates:
        _mark_as_duplicate(emaint, machine, stop, marker)
    number = order.get("wo", "")
    return SendResult(
        summary=summary_of(stop),
        receipt=number and f"order {number}",
        remember=partial(stops.change, stop=stop, order_number=number),
    )


def find_order(emaint: EmaintClient, asset: str, marker: str, *columns: str) -> _Order | None:
    marked = where("compid", "eq", asset) & where("brief_desc", "contains", marker)
    orders = emaint.page("WORK", ["wo", *columns], where=marked)
    return next(iter(orders), None)


def _dated_order(
    connection: Connection, machine: Machine, stop: JoinedStop, is_news: bool
) -> NewForward:
    forward, destination = _forward(machine, stop), machine.emaint_destination
    if stop.destination == destination:
        return forward if is_news else replace(forward, state=SKIPPED, reason=_REPORTED)
    if stop.destination is not None and _is_short(machine, stop):
        return _too_short(forward)
    if stop.destination:
        # The table now names another asset or account, which has no order for it yet.
        stops.change(connection, stop, order_number=None)
    stops.change(connection, stop, destination=destination)
    return forward


def _undated_order(connection: Connection, machine: Machine, stop: JoinedStop) -> NewForward:
    """A stop with no time cannot be joined, so it is only told from one that is just like it."""
    forward, key = _forward(machine, stop), f"stop {stops.key_of(stop)}"
    if _is_short(machine, stop):
        return _too_short(forward)
    if not mark(connection, stop.machine_id, key):
        return replace(forward, state=SKIPPED, reason=_REPORTED)
    return replace(forward, payload=forward.payload | {"mark": key})


def _is_short(machine: Machine, stop: JoinedStop) -> bool:
    return stop.seconds < machine.work_order_least_minutes * 60


def _too_short(forward: NewForward) -> NewForward:
    return replace(forward, state=SKIPPED, reason="Shorter than work_order_least_minutes.")


def _forward(machine: Machine, stop: JoinedStop) -> NewForward:
    # The words are for a preview. The sender writes them afresh.
    payload = {
        "marker": stop.marker,
        "title": stop.details.titles[-1],
        "text": text_of(stop),
        "date": stop.started_at.isoformat(),
        "has_row": stop.is_dated,
    }
    return NewForward(str(machine.emaint_target), KIND, summary_of(stop), payload)


def _stop_of(attempt: Attempt) -> JoinedStop | None:
    claim, database = attempt.claim, attempt.store.database
    payload = claim.payload
    if payload.get("has_row"):
        with database.read() as connection:
            return stops.find(connection, claim.machine_id, payload["marker"])
    # It has no time, or version 0.1.0 queued it with only its words. Its file tells the rest.
    source, found = attempt.read_report()
    pieces = stops.stops_in(source, found.stops, found.read_at or source.created_at)
    begun_then = [each for each in pieces if each.started_at.isoformat() == payload["date"]]
    same = [each for each in begun_then if each.marker == payload["marker"]] or begun_then
    if not same:
        raise GiveUp("The file no longer gives this stop.")
    if not same[0].is_dated:
        return replace(same[0], marker=payload["marker"])
    with database.write() as connection:
        stop, is_news = stops.join(connection, same[0], set())
        stop = replace(stop, marker=payload["marker"], order_number=stop.order_number or None)
        values = {"marker": stop.marker, "order_number": stop.order_number}
        stops.change(connection, stop, destination=attempt.machine.emaint_destination, **values)
        if is_news and stop.seconds > same[0].seconds:
            # That version kept only the times of further pieces, and not their spare parts.
            later = (files.c.number > source.number, files.c.machine_id == claim.machine_id)
            plan_again(connection, files.c.type == "mom", *later)
    return stop


def _columns(machine: Machine) -> list[str]:
    return ["brief_desc", "date_wo", "workstatus", *filter(None, [machine.work_order_text_column])]


def _words(machine: Machine, stop: JoinedStop, order: _Order) -> dict[str, str]:
    words = {"brief_desc": title_of(stop, order.get("brief_desc", ""))}
    column = machine.work_order_text_column
    if column:
        words[column] = text_of(stop, order.get(column, ""))
    return words


def _create(attempt: Attempt, machine: Machine, stop: JoinedStop) -> str:
    words = _words(machine, stop, {})
    values: dict[str, str | datetime] = {**machine.work_order_values, **words}
    values["date_wo"] = stop.started_at
    with attempt.at_most_once():
        number = attempt.emaint.create_work_order(machine.asset, words["brief_desc"], values)
    # A narrow column cuts the title, by which the client has looked for the number.
    return number or (find_order(attempt.emaint, machine.asset, stop.marker) or {}).get("wo", "")


def _update(emaint: EmaintClient, machine: Machine, stop: JoinedStop, order: _Order) -> None:
    changed: dict[str, str | datetime] = {
        column: text
        for column, text in _words(machine, stop, order).items()
        if text.split() != order.get(column, "").split()
    }
    if not order.get("date_wo", "").startswith(f"{stop.started_at:%Y-%m-%dT%H:%M}"):
        changed["date_wo"] = stop.started_at
    if changed:
        emaint.update_record("WORK", order["wo"], changed)


def _close(emaint: EmaintClient, machine: Machine, stop: JoinedStop, order: _Order) -> None:
    if not machine.close_work_orders or not order.get("wo"):
        return
    finished_at = stop.ended_at if stop.is_dated else stop.started_at
    if order.get("workstatus", "") in _OPEN_STATUSES:
        emaint.close_work_order(order["wo"], finished_at)
    else:
        # It was closed when less of the stop was known.
        emaint.update_record("WORK", order["wo"], {"date_cmpl": finished_at})


def _mark_as_duplicate(
    emaint: EmaintClient, machine: Machine, stop: JoinedStop, marker: str
) -> None:
    """Say in the order of a piece that its time now counts in the order of the whole stop."""
    order = find_order(emaint, machine.asset, marker, "brief_desc", "workstatus")
    if order:
        # Without "SF-", so that a search for the whole stop's marker does not find this order.
        status = f"Part of {stop.marker.removeprefix('SF-')}"
        title = title_of(replace(stop, marker=marker), order.get("brief_desc", ""), status)
        emaint.update_record("WORK", order["wo"], {"brief_desc": title})
        _close(emaint, machine, stop, order)
