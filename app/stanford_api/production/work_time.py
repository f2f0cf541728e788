"""The rules that make rows of spells, so that no second of a machine's time counts twice."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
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

# A spell's key, object and operator, and what counts of it.
Counted = tuple[str, int | None, int | None, Spell]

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
    touched = {key for key, starts, ends in near if _meets(starts, ends, periods)}
    versions = ledger.versions_of(touched | {each.key for each in changed})
    # The spells that began earlier are only there to be measured against.
    keys = {key for key, starts, _ in near if _meets(starts, starts, periods)}
    keys.update(each.key for each in changed)
    _write(ledger, keys, (each for each in _counted(ledger, versions) if each[0] in keys))


def _meets(first: int, last: int, periods: Ranges) -> bool:
    index = bisect_right(periods, last, key=lambda period: period[0]) - 1
    return index >= 0 and first <= periods[index][1]


def _counted(ledger: Ledger, versions: Versions) -> Iterator[Counted]:
    """Yield each spell from where all that began before it have ended, if anything is left.

    A spell with gaps stands in the way of its own object and operator only.
    """
    holders = Holders(ledger.connection, [each.id for same in versions.values() for each in same])
    covered_to: dict[str | None, int] = defaultdict(int)
    for same in sorted(filter(None, versions.values()), key=lambda same: same[0].starts or 0):
        object_id, operator, whole = _merged(same, holders)
        starts = same[0].starts or 0
        spell = _trimmed(whole, max(starts, covered_to[None], covered_to[whole.whose]) - starts)
        if spell is not None:
            yield same[0].key, object_id, operator, spell
        for_whom = whole.whose if whole.has_gaps else None
        covered_to[for_whom] = max(covered_to[for_whom], starts + whole.seconds)


def _write(ledger: Ledger, keys: Collection[str], counted: Iterable[Counted]) -> None:
    work: list[Row] = []
    days: list[Row] = []
    stops: list[Row] = []
    for key, object_id, operator, spell in counted:
        start = datetime.fromisoformat(spell.start)
        end = (start + timedelta(seconds=spell.seconds)).isoformat()
        causes = "; ".join(dict.fromkeys(cause for _, cause, _ in spell.stops if cause)) or None
        place = (object_id, spell.start[:10])
        work.append((key, "", *place, spell.start, end, causes, operator, *spell.amounts))
        days += ((key, day, object_id, day, operator, *part) for day, part in _by_day(spell))
        stops += ((key, str(number), *place, *stop) for number, stop in enumerate(spell.stops))
    for table, rows in ((tables.work, work), (tables.work_days, days), (tables.stops, stops)):
        ledger.replace_rows(table, keys, rows)


def _merged(same: list[Version], holders: Holders) -> tuple[int | None, int | None, Spell]:
    """Return the object and operator that the newest file gives, and the longest version."""
    newest = longest = same[0]
    if len(same) > 1:
        rank = {each.id: holders.newest(each.id).rank for each in same}
        newest = max(same, key=lambda each: (rank[each.id], each.ends, each.id))
        longest = max(same, key=lambda each: (each.ends, rank[each.id], each.id))
    (_, operator), values = newest.decoded()
    spell = Spell._make(values)
    if longest is not newest:
        spell = Spell._make(longest.decoded()[1])._replace(whose=spell.whose)
    return newest.object, operator, spell


def _trimmed(spell: Spell, overlap: int) -> Spell | None:
    """Take the first seconds off a spell, with their share of its amounts."""
    if overlap == 0:
        return spell
    kept = spell.seconds - overlap
    if kept <= 0:
        return None
    start = datetime.fromisoformat(spell.start) + timedelta(seconds=overlap)
    stops = [(kind, cause, length * kept // spell.seconds) for kind, cause, length in spell.stops]
    amounts = _share(spell, overlap, spell.seconds)
    return spell._replace(start=start.isoformat(), seconds=kept, amounts=amounts, stops=stops)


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
