"""Works out which organisations a file is for, from its objects and the owner's rules."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Protocol

from sqlalchemy import ColumnElement, Connection, SQLColumnExpression, bindparam, func, or_, select

from stanford_api.access.assignment import Assignment
from stanford_api.storage.tables.reports import assignments, file_objects, files

# The types that a machine also writes for a calibration, and then with no object.
CALIBRATION_TYPES = ("hqc", "fqc", "bqc")
# An envelope's receipt is the owner's own, and waits for no organisation.
RECEIPT_TYPE = "ena"

_NEVER = datetime.max.replace(tzinfo=UTC)
_OF_MACHINE = select(assignments).where(assignments.c.machine_id == bindparam("machine_id"))


class Described(Protocol):
    @property
    def user_id(self) -> str | None: ...
    @property
    def contract_number(self) -> str | None: ...
    @property
    def business_id(self) -> str | None: ...


@dataclass(frozen=True)
class Audience:
    named: frozenset[str]
    """Organisations that the file itself names."""
    assigned: frozenset[str]
    """Further ones, by rule."""
    is_unassigned: bool
    """It has no object, or one that belongs to no organisation."""


class Assignments:
    """The rules of one machine.

    The methods take the time at which a file was received, since rules end when the machine is
    sold. None stands for a file that is arriving now.
    """

    def __init__(self, rules: Iterable[Assignment]) -> None:
        self._rules: dict[tuple[str, str], list[Assignment]] = {}
        for rule in rules:
            self._rules.setdefault((rule.field, rule.value), []).append(rule)

    @classmethod
    def of(cls, connection: Connection, machine_id: str) -> "Assignments":
        rows = connection.execute(_OF_MACHINE, {"machine_id": machine_id})
        return cls(Assignment(*row) for row in rows)

    def rule_for(self, found: Described, received_at: datetime | None = None) -> Assignment | None:
        """Return the rule that gives an object its organisation.

        A BusinessID in the file always wins. Then an earlier owner's rule wins over a later one's,
        and an object's rule over its contract's.
        """
        if found.business_id:
            return None
        rules = (
            *self._rules.get(("object", found.user_id or ""), ()),
            *self._rules.get(("contract", found.contract_number or ""), ()),
        )
        covering = (rule for rule in rules if _covers(rule, received_at))
        return min(covering, key=lambda rule: rule.ended_at or _NEVER, default=None)

    def organisation_of(self, found: Described, received_at: datetime | None = None) -> str | None:
        rule = self.rule_for(found, received_at)
        return rule.business_id if rule else found.business_id

    def audience(
        self,
        objects: Sequence[Described],
        file_type: str | None = None,
        received_at: datetime | None = None,
    ) -> Audience:
        """Return the organisations that a file with these objects is for."""
        if file_type == RECEIPT_TYPE:
            return Audience(frozenset(), frozenset(), is_unassigned=False)
        if not objects and file_type in CALIBRATION_TYPES:
            assigned = frozenset(
                rule.business_id
                for rules in self._rules.values()
                for rule in rules
                if rule.field == "calibrations" and _covers(rule, received_at)
            )
            return Audience(frozenset(), assigned, is_unassigned=not assigned)
        named = frozenset(found.business_id for found in objects if found.business_id)
        organisations = [self.organisation_of(found, received_at) for found in objects]
        # A file goes out whole, so a rule must not hand over an object of unknown ownership.
        if not objects or None in organisations:
            return Audience(named, frozenset(), is_unassigned=True)
        return Audience(named, frozenset(filter(None, organisations)) - named, is_unassigned=False)


def organisation_in_sql(
    machine_id: SQLColumnExpression[str],
    business_id: SQLColumnExpression[str],
    object_user_id: SQLColumnExpression[str],
    contract_number: SQLColumnExpression[str],
    received_at: SQLColumnExpression[datetime],
) -> ColumnElement[str]:
    """Do what `Assignments.organisation_of` does, inside a query. NULL means no organisation."""
    table = assignments.alias()
    rule = table.c
    by_rule = (
        select(rule.business_id)
        .where(
            rule.machine_id == machine_id,
            or_(
                (rule.field == "object") & (rule.value == object_user_id),
                (rule.field == "contract") & (rule.value == contract_number),
            ),
            or_(rule.ended_at.is_(None), rule.ended_at >= received_at),
        )
        .order_by(rule.ended_at.nulls_last(), rule.field.desc())
        .limit(1)
        .correlate_except(table)
    )
    return func.coalesce(business_id, by_rule.scalar_subquery())


# For a query on `files` and `file_objects`.
ORGANISATION_IN_FILE = organisation_in_sql(
    files.c.machine_id,
    file_objects.c.business_id,
    file_objects.c.user_id,
    file_objects.c.contract_number,
    files.c.received_at,
)


def _covers(rule: Assignment, received_at: datetime | None) -> bool:
    return rule.ended_at is None or (received_at is not None and received_at <= rule.ended_at)
