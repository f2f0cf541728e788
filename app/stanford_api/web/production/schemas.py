"""The replies. Their fields come from the same lists as the columns of an export."""

from collections.abc import Iterable
from typing import Annotated, Any, Generic

from pydantic import Field, create_model

from stanford_api.production.fields import DAY_FIELDS, DIVISORS, FLAG_FIELDS, LISTINGS, TIME_FIELDS
from stanford_api.production.summary import GROUPINGS, summary_fields
from stanford_api.web.admin.fields import Output
from stanford_api.web.admin.paging import Item, Page

_COUNTS = ("stems", "logs", "loads")
_WHOLE_UNITS = ("_s", "_m", "_mm", "_cm", "stem_number", "load_number")


def _type_of(field: str) -> Any:
    if field in DAY_FIELDS or field in TIME_FIELDS:
        # Kept as text, so that a time keeps the machine's own offset.
        form = "date" if field in DAY_FIELDS else "date-time"
        return Annotated[str, Field(json_schema_extra={"format": form})]
    if field in DIVISORS or field in ("latitude", "longitude"):
        return float
    if field in _COUNTS or field.endswith(_WHOLE_UNITS):
        return int
    return bool if field in FLAG_FIELDS else str


def _model(name: str, description: str, fields: Iterable[str], **required: Any) -> type[Output]:
    declared: dict[str, Any] = {field: (_type_of(field) | None, None) for field in fields}
    return create_model(name, __base__=Output, __doc__=description, **(declared | required))


Total = _model(
    "Total",
    "The fields that were grouped by, and the numbers. One that does not apply is null.",
    summary_fields(list(GROUPINGS)),
)

ROWS = {
    rows: _model(
        rows.removesuffix("s").capitalize(),
        "A row. One that is withdrawn has only its id.",
        listing.fields,
        id=str,
        withdrawn=bool,
    )
    for rows, listing in LISTINGS.items()
}


class Pending(Output):
    pending_files: int
    """How many of the caller's reports have not been read yet."""


class Totals(Pending, Page[Item], Generic[Item]):
    pass


class Resumable(Page[Item], Generic[Item]):
    resume: str
    """Pass it as `after`, with the same filters, for what follows or changes from here on."""
