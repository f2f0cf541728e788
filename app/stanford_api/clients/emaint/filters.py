"""GetAnyData's filter language: `where("compid", "eq", "H17") & (where(...) | where(...))`."""

import re
from dataclasses import dataclass
from datetime import date
from typing import Any, Literal, get_args

from stanford_api.clients.emaint.models import Value, time_text
from stanford_api.errors import InvalidInput

Operator = Literal[
    "eq", "neq", "gt", "gte", "lt", "lte",
    "startswith", "notstartswith", "endswith", "notendswith",
    "contains", "notcontains", "containany", "containall",
    "isempty", "notisempty", "isnull", "notisnull",
    "between", "notbetween",
]  # fmt: skip

_VALUES_TAKEN = dict.fromkeys(get_args(Operator), 1)
_VALUES_TAKEN |= dict.fromkeys(("isempty", "notisempty", "isnull", "notisnull"), 0)
_VALUES_TAKEN |= dict.fromkeys(("between", "notbetween"), 2)


@dataclass(frozen=True)
class Filter:
    """A condition on rows. It is made by `where`, and joined with `&` and `|`."""

    _logic: str = "and"
    _parts: tuple[dict[str, Any], ...] = ()

    def __and__(self, other: "Filter") -> "Filter":
        return Filter("and", self._parts_under("and") + other._parts_under("and"))

    def __or__(self, other: "Filter") -> "Filter":
        return Filter("or", self._parts_under("or") + other._parts_under("or"))

    def __bool__(self) -> bool:
        raise TypeError("join filters with & and |, since `and` and `or` would drop one")

    def to_json(self) -> dict[str, Any]:
        # Always a group: servers from before 2018 take no lone condition.
        return {"logic": self._logic, "filters": list(self._parts)}

    def _parts_under(self, logic: str) -> tuple[dict[str, Any], ...]:
        return self._parts if logic == self._logic or len(self._parts) < 2 else (self.to_json(),)


def where(column: str, operator: Operator, *values: Value) -> Filter:
    """Return a condition. `between` and `notbetween` take two values; the `is…` operators none."""
    if operator not in _VALUES_TAKEN:
        raise InvalidInput(f"Unknown operator {operator!r}. Use one of {', '.join(_VALUES_TAKEN)}.")
    if len(values) != _VALUES_TAKEN[operator]:
        raise InvalidInput(f"{operator} takes {_VALUES_TAKEN[operator]} values, not {len(values)}.")
    condition = {"field": plain_name(column).lower(), "operator": operator, "value": ""}
    condition.update(zip(("value", "value2"), map(_value_text, values), strict=False))
    return Filter("and", (condition,))


def plain_name(name: str) -> str:
    """Refuse all but a plain name, since eMaint builds SQL from table and column names."""
    if not re.fullmatch(r"\w+", name, re.ASCII):
        raise InvalidInput(f"{name!r} is not the name of a table or column.")
    return name


def _value_text(value: Value) -> str:
    if value is None:
        raise InvalidInput("Use the operator isnull to look for a missing value.")
    if isinstance(value, date):
        return f"{time_text(value)}Z"
    return str(value).lower() if isinstance(value, bool) else str(value)
