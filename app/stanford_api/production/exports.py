"""Hands out rows and totals in bulk, and notes in the audit trail who took them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Literal

from stanford_api import audit
from stanford_api.access.actors import User
from stanford_api.errors import InvalidInput
from stanford_api.production import formats
from stanford_api.production.fields import LISTINGS, Rows
from stanford_api.production.formats import Sheet
from stanford_api.production.rounds import Round, RowPage
from stanford_api.production.selection import Selection, visible_objects
from stanford_api.production.summary import summarise, summary_fields
from stanford_api.storage.store import Store
from stanford_api.storage.tables.production import objects

Format = Literal["csv", "xlsx", "geojson"]


@dataclass(frozen=True)
class Export:
    chunks: Iterator[bytes]
    media_type: str
    file_name: str
    resume: str | None = None


def list_rows(
    store: Store,
    user: User,
    rows: Rows,
    selection: Selection,
    limit: int,
    *,
    after: str | None = None,
    cursor: str | None = None,
) -> RowPage:
    """Return one page. The first page of a whole list is audited, as the export that it begins."""
    listed = Round(store, user, rows, selection, cursor or after, "cursor" if cursor else "after")
    if not cursor and not after:
        _record(store, user, rows, "json", selection)
    return listed.page(limit)


def export_rows(
    store: Store,
    user: User,
    rows: Rows,
    form: Format,
    selection: Selection,
    after: str | None = None,
) -> Export:
    _check_format(rows, form)
    listed = Round(store, user, rows, selection, after)
    chunks = _encoded(store, form, [_sheet(rows, listed)])
    _record(store, user, rows, form, selection)
    return Export(chunks, formats.MEDIA_TYPES[form], f"{rows}.{form}", listed.resume)


def export_summary(
    store: Store, user: User, by: Sequence[str], form: Format, selection: Selection
) -> Export:
    _check_format("summary", form)
    chunks = _encoded(store, form, [_summary_sheet(store, user, by, selection)])
    _record(store, user, "summary", form, selection)
    return Export(chunks, formats.MEDIA_TYPES[form], f"summary.{form}")


def export_workbook(store: Store, user: User, selection: Selection) -> Export:
    """Return one workbook with the totals by species and product, and all four kinds of row."""
    sheets = [_summary_sheet(store, user, ("species", "product"), selection)]
    sheets += (_sheet(rows, Round(store, user, rows, selection)) for rows in LISTINGS)
    _record(store, user, "workbook", "xlsx", selection)
    return Export(_encoded(store, "xlsx", sheets), formats.MEDIA_TYPES["xlsx"], "production.xlsx")


def _record(store: Store, user: User, what: str, form: str, selection: Selection) -> None:
    """Write an audit entry for each machine concerned, so that each owner sees their own."""
    concerned = visible_objects(user, selection).with_only_columns(objects.c.machine_id).distinct()
    with store.database.read() as connection:
        machines = sorted(connection.scalars(concerned))
    days = (("from", selection.first_day), ("until", selection.last_day))
    detail = " ".join([f"as {form}", *(f"{word} {day}" for word, day in days if day)])
    events = [audit.Event("production.export", user.name, each, what, detail) for each in machines]
    if events:
        with store.database.write(write_lock=False) as connection:
            audit.record(connection, *events)


def _check_format(what: str, form: Format) -> None:
    if form == "geojson" and what != "stems":
        message = "Only stems have positions, and so come as GeoJSON"
        raise InvalidInput(message, code="bad_parameter", entries=["format"])


def _encoded(store: Store, form: Format, sheets: list[Sheet]) -> Iterator[bytes]:
    if form == "xlsx":
        store.scratch.require_space()
        return formats.as_workbook(sheets, store.scratch)
    return formats.as_csv(sheets[0]) if form == "csv" else formats.as_geojson(sheets[0])


def _summary_sheet(store: Store, user: User, by: Sequence[str], selection: Selection) -> Sheet:
    items = summarise(store, user, by, selection)
    return Sheet("summary", summary_fields(by), [[tuple(item.values()) for item in items]])


def _sheet(name: str, listed: Round) -> Sheet:
    if listed.is_first:
        return Sheet(name, listed.fields, (chunk.rows for chunk in listed.chunks()))
    fields = [*listed.fields, "withdrawn"]

    def batches() -> Iterator[list[list[Any]]]:
        for chunk in listed.chunks():
            yield [[item.get(field) for field in fields] for item in listed.as_items(chunk)]

    return Sheet(name, fields, batches())
