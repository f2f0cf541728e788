"""What one read of a file learns. Text is trimmed, and a missing or blank value is None."""

from dataclasses import dataclass
from datetime import datetime

# Sorted, disjoint and not adjacent; both ends included.
Ranges = tuple[tuple[int, int], ...]


@dataclass(frozen=True)
class ObjectFacts:
    key: str | None = None
    user_id: str | None = None
    name: str | None = None
    contract_number: str | None = None
    business_id: str | None = None
    ended_at: datetime | None = None
    numbers: Ranges = ()
    """Stem numbers in hpr and bpr, load numbers in fpr."""
    machine_key: str | None = None


@dataclass(frozen=True)
class MessageFacts:
    type: str
    version: str
    created_at: datetime | None = None
    machine_id: str | None = None
    machine_keys: tuple[str, ...] = ()
    objects: tuple[ObjectFacts, ...] = ()
    embedded: tuple["MessageFacts", ...] = ()
    """The StanForD messages inside an envelope."""
    warnings: tuple[str, ...] = ()
