"""Production by day: yesterday, this week, and a machine's output for each hour."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Any

from sqlalchemy import ColumnElement, Table, func, select, true

from stanford_api.access.actors import User
from stanford_api.production.selection import Selection, may_see
from stanford_api.production.summary import NUMBERS, summarise
from stanford_api.storage.store import Store
from stanford_api.storage.tables.production import loads, objects, stems, work_days

Figures = dict[str, Any]
"""A summary's item. A number that does not apply is None."""

CHART_DAYS = 14

_DAY = timedelta(days=1)


@dataclass(frozen=True)
class Recent:
    """The last two weeks, of one machine or of all."""

    yesterday: Figures
    week: Figures
    """From Monday to today."""
    by_day: dict[date, Figures]


@dataclass(frozen=True)
class MachinePeriod:
    total: Figures
    m3_per_hour: float | None
    """For each G15 hour."""
    litres_per_hour: float | None
    """For each engine hour."""
    litres_per_m3: float | None


def add_up(items: Iterable[Figures]) -> Figures:
    """Add summary items up. Loads must come one machine to an item.

    The result also has `mean_stem` and `forwarded_m3`. That is under bark, or over bark from a
    machine that states only that, and `forwarded_unit` says which. The two days become dates.
    """
    parts = [each | {"forwarded_m3": each["load_m3sub"] or each["load_m3sob"]} for each in items]
    total: Figures = {}
    for name in (*NUMBERS, "forwarded_m3"):
        known = [each[name] for each in parts if each[name] is not None]
        total[name] = sum(known) if known else None
    units = {"m³sub" if each["load_m3sub"] else "m³sob" for each in parts if each["forwarded_m3"]}
    total["forwarded_unit"] = units.pop() if len(units) == 1 else "m³"
    # Stems that were only felled are among the stems, so their volume must be in the mean.
    stem_volume = (total["m3sub"] or 0) + (total["felled_m3sub"] or 0)
    total["mean_stem"] = stem_volume / total["stems"] if stem_volume and total["stems"] else None
    for name, pick in (("first_day", min), ("last_day", max)):
        total[name] = pick((date.fromisoformat(each[name]) for each in parts), default=None)
    return total


def volume_of(figures: Figures) -> float:
    """Return what one machine harvested, forwarded or felled, from the result of `add_up`."""
    return float(figures["m3sub"] or figures["forwarded_m3"] or figures["felled_m3sub"] or 0)


def recent_production(
    store: Store, user: User, today: date, machine_id: str | None = None
) -> tuple[Recent, dict[str, Recent]]:
    """Return the two weeks that end on `today`: in all, and for each machine that worked."""
    days = [today - back * _DAY for back in reversed(range(CHART_DAYS))]
    wanted = Selection(machine_id=machine_id, first_day=days[0], last_day=today)
    items = summarise(store, user, ["machine", "day"], wanted)
    of_machine: defaultdict[str, list[Figures]] = defaultdict(list)
    for each in items:
        of_machine[each["machine_id"]].append(each)
    return _recent(items, days), {name: _recent(own, days) for name, own in of_machine.items()}


def days_to_chart(
    store: Store, user: User, recent: Recent, machine_id: str | None = None
) -> dict[date, Figures]:
    """Return the recent days or, if they have no volume, the last two weeks that had some."""
    if any(volume_of(each) for each in recent.by_day.values()):
        return recent.by_day
    which = true() if machine_id is None else objects.c.machine_id == machine_id
    last_days = _last_days(store, user, which, (stems, loads)).values()
    # A machine whose clock is wrong can have work in the future.
    last_day = max((day for day in last_days if day < min(recent.by_day)), default=None)
    return recent_production(store, user, last_day, machine_id)[0].by_day if last_day else {}


def last_days_worked(store: Store, user: User, machine_ids: Sequence[str]) -> dict[str, date]:
    """Return the last day that has figures, for each of these machines that has any."""
    return _last_days(store, user, objects.c.machine_id.in_(machine_ids), (stems, loads, work_days))


def machine_period(store: Store, user: User, selection: Selection) -> MachinePeriod:
    """Return one machine's totals and rates."""
    items = summarise(store, user, ["day"], selection)
    days = [add_up([each]) for each in items]
    for each in days:
        each["m3"] = volume_of(each)
    return MachinePeriod(
        total=add_up(items),
        m3_per_hour=_rate(days, "m3", "g15_s", 3600),
        litres_per_hour=_rate(days, "fuel_l", "engine_s", 3600),
        litres_per_m3=_rate(days, "fuel_l", "m3", 1),
    )


def _last_days(
    store: Store, user: User, which: ColumnElement[bool], tables: Sequence[Table]
) -> dict[str, date]:
    found: dict[str, date] = {}
    with store.database.read() as connection:
        for table in tables:
            last = select(func.max(table.c.day)).where(table.c.object == objects.c.id)
            statement = select(objects.c.machine_id, last.scalar_subquery())
            for machine_id, day in connection.execute(statement.where(which, may_see(user))):
                if day is not None:
                    found[machine_id] = max(
                        date.fromisoformat(day), found.get(machine_id, date.min)
                    )
    return found


def _recent(items: Sequence[Figures], days: Sequence[date]) -> Recent:
    of_day: defaultdict[date, list[Figures]] = defaultdict(list)
    for each in items:
        of_day[date.fromisoformat(each["day"])].append(each)
    this_week = days[-1 - days[-1].weekday() :]
    by_day = {day: add_up(of_day[day]) for day in days}
    week = add_up(each for day in this_week for each in of_day[day])
    return Recent(by_day[days[-2]], week, by_day)


def _rate(days: Sequence[Figures], amount: str, per: str, scale: int) -> float | None:
    """Divide the sums over the days that have both, since each comes from its own kind of file."""
    both = [each for each in days if each[amount] and each[per]]
    if not both:
        return None
    return float(scale * sum(each[amount] for each in both) / sum(each[per] for each in both))
