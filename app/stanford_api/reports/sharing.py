"""Works out which organisations a file is for, from its objects and the owner's rules."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Literal, Protocol

from sqlalchemy import Connection, select

from stanford_api.storage.tables.reports import assignments

Field = Literal["object", "contract"]


class Described(Protocol):
    @property
    def user_id(self) -> str | None: ...
    @property
    def contract_number(self) -> str | None: ...
    @property
    def business_id(self) -> str | None: ...


@dataclass(frozen=True)
class Assignment:
    id: int
    machine_id: str
    field: Field
    value: str
    business_id: str
    created_at: datetime

    def describe(self) -> str:
        return f"{self.field} {self.value} on {self.machine_id} belongs to {self.business_id}"


@dataclass(frozen=True)
class Audience:
    named: frozenset[str]
    """Organisations that the file itself names."""
    assigned: frozenset[str]
    """Further ones, by rule."""
    is_unassigned: bool
    """It has no object, or one that belongs to no organisation."""


class Assignments:
    """The rules of one machine."""

    def __init__(self, rules: Iterable[Assignment]) -> None:
        self._rules = {(rule.field, rule.value): rule for rule in rules}

    @classmethod
    def of(cls, connection: Connection, machine_id: str) -> "Assignments":
        rows = connection.execute(select(assignments).where(assignments.c.machine_id == machine_id))
        return cls(Assignment(*row) for row in rows)

    def rule_for(self, found: Described) -> Assignment | None:
        """A BusinessID in the file always wins, and an object's rule wins over its contract's."""
        if found.business_id:
            return None
        by_object = self._rules.get(("object", found.user_id or ""))
        return by_object or self._rules.get(("contract", found.contract_number or ""))

    def organisation_of(self, found: Described) -> str | None:
        rule = self.rule_for(found)
        return rule.business_id if rule else found.business_id

    def audience(self, objects: Sequence[Described]) -> Audience:
        named = frozenset(found.business_id for found in objects if found.business_id)
        organisations = [self.organisation_of(found) for found in objects]
        # A file goes out whole, so a rule must not hand over an object of unknown ownership.
        if not objects or None in organisations:
            return Audience(named, frozenset(), is_unassigned=True)
        return Audience(named, frozenset(filter(None, organisations)) - named, is_unassigned=False)
