"""The rules that make rows of spells, so that no second of a machine's time counts twice."""

from bisect import bisect_right
from collections.abc import Collection, Iterator, Sequence
from datetime import datetime, timedelta

from sqlalchemy import bindparam, select

from stanford_api.messages.facts import Ranges
from stanford_api.messages.numbering import merge
from stanford_api.production.counting import Versions
from stanford_api.production.holders import Holders
from stanford_api.production.ledger import Ledger, Row
from stanford_api.production.records import MAX_SPELL_SECONDS, Spell, Version
from stanford_api.storage.tables import production as tables
from stanford_api.storage.tables.production import records

_DAY_SECONDS = 86400

_NEAR = select(records.c.key, records.c.starts, records.c.ends).where(
    records.c.series == bindparam("series"),
    records.c.ends.between(bindparam("first"), bindparam("latest_end")),
    records.c.starts <= bindparam("last"),
)


def count_work(ledger: Ledger, changed: Collection[Version]) -> None:
    """Bring up to date the spells that these versions, just stored or deleted, could overlap."""
    if not changed:
        return
    periods = merge((each.starts or 0, each.ends or 0) for each in changed)
    first, last = periods[0][0], periods[-1][1]
    span = {"first": first, "last": last, "latest_end": last + MAX_SPELL_SECONDS}
    near = ledger.connection.execute(_NEAR, span | {"series": next(iter(changed)).series}).all()

    # A spell counts only from where all that began before it have ended.
    counted_from: dict[str, int] = {}
    covered_to = 0
    for key, starts, ends in sorted(near, key=lambda each: each.starts):
        if key not in counted_from and _is_within(starts, periods):
            counted_from[key] = max(starts, covered_to)
        covered_to = max(covered_to, ends)
    _write(ledger, ledger.versions_of({*counted_from, *(v.key for v in changed)}), counted_from)


def _is_within(second: int, periods: Ranges) -> bool:
    index = bisect_right(periods, second, key=lambda period: period[0]) - 1
    return index >= 0 and second <= periods[index][1]


def _write(ledger: Ledger, versions: Versions, counted_from: dict[str, int]) -> None:
    holders = Holders(ledger.connection, [each.id for same in versions.values() for each in same])
    work: list[Row] = []
    days: list[Row] = []
    stops: list[Row] = []
    for key, same in versions.items():
        if not same:
            continue
        object_id, operator, whole = _merged(same, holders)
        spell = _trimmed(whole, counted_from[key] - (same[0].starts or 0))
        if spell is None:
            continue
        start = datetime.fromisoformat(spell.start)
        end = (start + timedelta(seconds=spell.seconds)).isoformat()
        causes = "; ".join(dict.fromkeys(cause for _, cause, _ in spell.stops if cause)) or None
        place = (object_id, spell.start[:10])
        work.append((key, "", *place, spell.start, end, causes, operator, *spell.amounts))
        days += ((key, day, object_id, day, operator, *part) for day, part in _by_day(spell))
        stops += ((key, str(number), *place, *stop) for number, stop in enumerate(spell.stops))
    for table, rows in ((tables.work, work), (tables.work_days, days), (tables.stops, stops)):
        ledger.replace_rows(table, versions, rows)


def _merged(same: list[Version], holders: Holders) -> tuple[int | None, int | None, Spell]:
    """Return the object and operator that the newest file gives, and the longest version."""
    newest = longest = same[0]
    if len(same) > 1:
        rank = {each.id: holders.newest(each.id).rank for each in same}
        newest = max(same, key=lambda each: (rank[each.id], each.ends, each.id))
        longest = max(same, key=lambda each: (each.ends, rank[each.id], each.id))
    (_, operator), _ = newest.decoded()
    return newest.object, operator, Spell._make(longest.decoded()[1])


def _trimmed(spell: Spell, overlap: int) -> Spell | None:
    """Take the first seconds off a spell, with their share of its amounts."""
    if overlap == 0:
        return spell
    kept = spell.seconds - overlap
    if kept <= 0:
        return None
    start = datetime.fromisoformat(spell.start) + timedelta(seconds=overlap)
    stops = [(kind, cause, length * kept // spell.seconds) for kind, cause, length in spell.stops]
    return Spell(start.isoformat(), kept, _share(spell, overlap, spell.seconds), stops)


def _by_day(spell: Spell) -> Iterator[tuple[str, Sequence[int | None]]]:
    """Split a spell's amounts among the machine's own days, in proportion."""
    start = datetime.fromisoformat(spell.start)
    done, midnight = 0, _DAY_SECONDS - (start.hour * 3600 + start.minute * 60 + start.second)
    if spell.seconds <= midnight:
        yield spell.start[:10], spell.amounts
        return
    while done < spell.seconds:
        day = (start + timedelta(seconds=done)).date().isoformat()
        yield day, _share(spell, done, min(midnight, spell.seconds))
        done, midnight = midnight, midnight + _DAY_SECONDS


def _share(spell: Spell, begin: int, end: int) -> list[int | None]:
    """Return the amounts between two seconds, so rounded that the shares add up to the whole."""
    return [
        amount and amount * end // spell.seconds - amount * begin // spell.seconds
        for amount in spell.amounts
    ]
