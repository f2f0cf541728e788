"""What goes to TOA4: keys and filters in the query, and records as CSV."""

import csv
import dataclasses
import enum
import io
import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import UTC, date, datetime
from decimal import Decimal

from stanford_api.errors import InvalidInput

KEY_COLUMNS = ("apprtype", "equipnum", "serialnum", "tank", "sampledate", "container_id")
COLUMN_NAME = re.compile(r"[a-z][a-z0-9_/]*")
_NULL = "$NULL$"


class _Clear(enum.Enum):
    CLEAR = _NULL


CLEAR = _Clear.CLEAR
"""Empties a field in an update or write command. A blank value leaves the field as it is."""

Cell = str | int | float | Decimal | date | _Clear | None
Record = Mapping[str, Cell]


@dataclass(frozen=True)
class EquipmentId:
    """Exactly one item: its apparatus type, with its number or its serial number."""

    apprtype: str
    equipnum: str | None = None
    serialnum: str | None = None

    def __post_init__(self) -> None:
        if not all(part.strip() for part in (self.apprtype, self.equipnum or self.serialnum or "")):
            raise InvalidInput("Equipment is named by an apprtype and an equipnum or a serialnum.")
        for name, value in dataclasses.asdict(self).items():
            refuse_wildcard(name, value or "")


@dataclass(frozen=True, kw_only=True)
class Selection:
    """Narrows an export. `*` in a text is a wildcard."""

    apprtype: str | None = None
    equipnum: str | None = None
    serialnum: str | None = None
    owner_name: str | None = None
    region_name: str | None = None
    substn_name: str | None = None
    posted_since: datetime | None = None
    changed_since: datetime | None = None


def refuse_wildcard(name: str, value: str) -> None:
    if "*" in value:
        raise InvalidInput(f"{name} cannot hold a *, which TOA4 reads as a wildcard.")


def query_of(scope: Selection | EquipmentId | None = None, **more: object) -> dict[str, str]:
    arguments = (dataclasses.asdict(scope) if scope else {}) | more
    return {
        name: _argument_text(name, value)
        for name, value in arguments.items()
        if value is not None and value != ""
    }


def _argument_text(name: str, value: object) -> str:
    if not isinstance(value, datetime):
        return str(value)
    if not name.endswith("_since"):
        return value.date().isoformat()
    if value.utcoffset() is None:
        raise InvalidInput(f"{name} needs a time zone.")
    return value.astimezone(UTC).strftime("%Y%m%dT%H%M%SZ")


def as_text_rows(records: Iterable[Record], *, may_clear: bool) -> list[dict[str, str]]:
    return [
        {name: cell_text(name, value, may_clear=may_clear) for name, value in record.items()}
        for record in records
    ]


def cell_text(name: str, value: Cell, *, may_clear: bool = False) -> str:
    if not COLUMN_NAME.fullmatch(name):
        raise InvalidInput(f"{name!r} is not a TOA4 column name, which is in lower case.")
    if value is CLEAR:
        if not may_clear or name in KEY_COLUMNS:
            raise InvalidInput(f"{name} cannot be cleared by this command.")
        return _NULL
    if isinstance(value, date):
        # TOA4's way of writing a time of day is not documented.
        return value.isoformat()[:10]
    if isinstance(value, int | float | Decimal):
        if not math.isfinite(value):
            raise InvalidInput(f"{name} must be a finite number.")
        return format(Decimal(str(+value)), "f")
    text = "" if value is None else str(value)
    if text.strip().upper() == _NULL:
        raise InvalidInput(f"{name} cannot be {_NULL}, which would erase the stored value.")
    if name in KEY_COLUMNS:
        refuse_wildcard(name, text)
    return text


def as_csv(rows: list[dict[str, str]]) -> bytes:
    text = io.StringIO()
    writer = csv.DictWriter(text, list(dict.fromkeys(name for row in rows for name in row)))
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue().encode("utf-8")
