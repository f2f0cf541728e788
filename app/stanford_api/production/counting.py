"""The rules that make rows of records, so that each stem and load counts once."""

from collections.abc import Collection, Iterator, Mapping
from typing import Any

from stanford_api.production.holders import Holders
from stanford_api.production.ledger import Ledger, Row
from stanford_api.production.records import Log, PartialLoad, Stem, Version
from stanford_api.storage.tables import production as tables

Versions = Mapping[str, list[Version]]


def count_stems(ledger: Ledger, versions: Versions, unseen: Collection[str] = ()) -> None:
    """Bring the stems with these keys, and their logs, up to date. The `unseen` have no rows."""
    stem_rows: list[Row] = []
    log_rows: list[Row] = []
    for version, references, values, estimate in _current(ledger, versions):
        stem = Stem._make(values)
        logs = [Log._make(each) for each in stem.logs]
        time = stem.time or estimate
        _, sub_object, species, operator, *products = references
        place = (version.object, time[:10])
        for log, product in zip(logs, products, strict=True):
            log_rows.append((version.key, log.key, *place, species, operator, product, *log[1:]))
        stem_rows.append(
            (
                *(version.key, "", *place, time, stem.time is None),
                *(species, operator, sub_object, stem.number, stem.processing, stem.dbh_mm),
                *(stem.latitude, stem.longitude, len(logs)),
                _total([log.m3sub for log in logs]),
                _total([log.m3sob for log in logs]),
                _total([log.m3sub_estimated for log in logs]),
                stem.felled_m3sub,
            )
        )
    known = versions.keys() - unseen
    ledger.replace_rows(tables.stems, known, stem_rows)
    ledger.replace_rows(tables.logs, known, log_rows)


def count_loads(ledger: Ledger, versions: Versions, unseen: Collection[str] = ()) -> None:
    """Do the same for partial loads."""
    rows: list[Row] = []
    for version, references, values, estimate in _current(ledger, versions):
        load = PartialLoad._make(values)
        time = load.time or estimate
        whole_load = version.key.rpartition(":")[0]
        place = (version.key, "", version.object, time[:10])
        rows.append((*place, time, whole_load, load.time is None, *references[1:], *load[1:]))
    ledger.replace_rows(tables.loads, versions.keys() - unseen, rows)


def _current(ledger: Ledger, versions: Versions) -> Iterator[tuple[Version, Any, Any, str]]:
    """Yield the version that the newest file holds, its references and its values.

    With an undated one comes the CreationDate of the oldest file that holds any version.
    """
    holders = Holders(ledger.connection, [each.id for same in versions.values() for each in same])
    for same in filter(None, versions.values()):
        current = same[0]
        if len(same) > 1:
            current = max(same, key=lambda each: (holders.newest(each.id).rank, each.id))
        estimate = ""
        if current.is_undated:
            oldest = [holders.oldest(each.id) for each in same]
            estimate = min(oldest, key=lambda holder: holder.rank).local_time
        references, values = current.decoded()
        yield current, references, values, estimate


def _total(volumes: list[int | None]) -> int | None:
    """Add volumes up. A stem without logs has none, but one whose logs state none is unknown."""
    known = [volume for volume in volumes if volume is not None]
    return sum(known) if known or not volumes else None
