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
    """Stem or load numbers, as the type's `series` says."""
    machine_key: str | None = None
    shared_loads: Ranges = ()
    """Loads that serve another object too, and lie beyond `numbers`. See `with_shared`."""


@dataclass(frozen=True)
class Transmission:
    """One sending of an envelope, as the envelope or the ena that answers it describes it."""

    id: str
    sender: str | None = None
    status: str | None = None
    """In an ena: Success or Failure."""
    error: str | None = None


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
    model: str | None = None
    """The machine's make and model, such as "Komatsu Forest 931XC"."""
    is_delta: bool = False
    """The hpr is an hpd, whose stems may use products that only an earlier file defines."""
    product_organisations: tuple[str, ...] = ()
    """The logging organisations that a report's products name: by BusinessID, or else by name."""
    transmissions: tuple[Transmission, ...] = ()
    """The sendings that an env has been through, or that an ena answers."""
