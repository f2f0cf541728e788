"""What goes to and comes from eMaint. Ids are text, because their leading zeros count."""

from dataclasses import dataclass
from datetime import UTC, date, datetime
from uuid import UUID

from stanford_api.errors import InvalidInput

Value = str | int | float | bool | date | datetime | None


@dataclass(frozen=True)
class Asset:
    id: str
    description: str
    status: str


@dataclass(frozen=True)
class MonitoringPoint:
    id: str
    name: str
    unit: str
    low: float | None = None
    high: float | None = None


@dataclass(frozen=True, kw_only=True)
class Alarm:
    id: UUID
    """Keep it the same when sending the same alarm again."""
    asset_id: str
    point_id: str
    message: str
    value: float
    low: float
    high: float
    unit: str
    raised_at: datetime


@dataclass(frozen=True)
class AlarmResult:
    work_order: str | None
    created: bool
    """False when an order for this alarm was open already."""


@dataclass(frozen=True, kw_only=True)
class ReceiptLine:
    """One line of a purchase order, named by exactly one of its id, its number and its item."""

    quantity: float
    line_id: str | None = None
    line_number: int | None = None
    item: str | None = None
    close: bool = False

    def __post_init__(self) -> None:
        if sum(key is not None for key in (self.line_id, self.line_number, self.item)) != 1:
            raise InvalidInput("A receipt line needs exactly one of line_id, line_number and item.")


@dataclass(frozen=True)
class ReceiptResult:
    saved: bool
    item: str
    line_id: str
    message: str


def in_utc(moment: datetime) -> datetime:
    if moment.utcoffset() is None:
        raise InvalidInput("A time for eMaint needs a time zone.")
    return moment.astimezone(UTC)


def time_text(moment: date) -> str:
    """Write a time in UTC, to the millisecond and without a zone. A date means its midnight."""
    if not isinstance(moment, datetime):
        return f"{moment.isoformat()}T00:00:00.000"
    return in_utc(moment).replace(tzinfo=None).isoformat(timespec="milliseconds")
