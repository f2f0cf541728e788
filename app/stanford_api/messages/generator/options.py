"""What a caller can ask of the generator."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field
from datetime import UTC, datetime, timedelta, timezone

from stanford_api.errors import InvalidInput
from stanford_api.messages.types import TYPES

DEFAULT_CREATED = datetime(2025, 3, 14, 12, tzinfo=UTC)
# Independent of `created`, so that a later report repeats what an earlier one said.
WORK_BEGAN = datetime(2025, 2, 12, 7, tzinfo=timezone(timedelta(hours=1)))


@dataclass(frozen=True)
class Site:
    """One harvesting object."""

    user_id: str = "site-1"
    business_id: str | None = None
    """The owner of the data. None leaves the element out, and "" writes it empty."""
    key: int | None = None
    """By default the site's position, from 1."""
    name: str | None = None
    contract_number: str | None = None
    numbers: Sequence[int] = range(1, 6)
    """Stem numbers or load numbers, written as given."""
    closed: bool = False
    _: KW_ONLY
    started: datetime = WORK_BEGAN
    """When the first shift began. There is one each day, at the same hour."""
    per_shift: int | None = None
    """Stems or loads. By default 720 stems, or 12 loads."""
    shifts: Sequence[int] = ()
    """The shifts that a mom describes in full, counted from 0."""
    position: tuple[float, float] | None = None
    """Degrees north and east. By default it follows from `user_id`."""
    tree_size: float = 1
    """What a young stand's diameters are multiplied by."""


@dataclass(frozen=True)
class Meters:
    """A machine's lifetime totals when the report was made."""

    engine_minutes: int = 240_000
    fuel_litres: int = 58_000
    distance_metres: int = 3_100_000


@dataclass(frozen=True)
class Repair:
    """A stop for repair. `unit`, `system` and `reason` are written as given, so for a valid file
    they must agree with the standard's code list. Version 4 takes `reason` for a code's name."""

    start: datetime = DEFAULT_CREATED - timedelta(hours=2)
    seconds: int = 1800
    reason: str = "Not defined"
    _: KW_ONLY
    unit: str = "Carrier"
    """Carrier, LoaderLinkage, HarvestingHead (Attachment in 4.x), or Other, which has no system."""
    system: str = "Hydraulics"
    """Electrical, Hydraulics, Mechanical or Air."""
    description: str | None = None
    """The manufacturer's own words for the reason."""
    spare_parts: Sequence[str | tuple[str, str, int]] = ()
    """Each an identity alone, or identity, description and count."""
    combined: bool = False
    """Use the Combined form of work time, not the Individual one. Version 4 has no such form."""


@dataclass(frozen=True)
class Options:
    """The arguments of `generate` and `stream`. A type ignores those it has no place for."""

    type_code: str
    _: KW_ONLY
    machine: str | None = "H1"
    """None leaves BaseMachineManufacturerID out."""
    machine_key: str | None = None
    """By default derived from `machine`."""
    category: str | None = None
    """Such as Harvester or Forwarder. By default the kind of machine that writes the type."""
    sites: Sequence[Site] = (Site(),)
    version: str | None = None
    """By default 3.1, or the first version that has the type."""
    delta: bool = False
    """Write an hpr as an hpd, which leaves its species and products to an earlier file."""
    created: datetime = DEFAULT_CREATED
    seed: int = 0
    size: int | None = None
    """Roughly the bytes wanted. Stems and loads then count up from 1, in place of `numbers`."""
    stem_profiles: bool = True
    """False leaves out each stem's diameters along its length, which are most of a file."""
    meters: Meters = field(default_factory=Meters)
    repairs: Sequence[Repair] = ()
    embedded: Sequence[bytes] = ()
    """The messages in an envelope; by default one pin and one spi."""
    base64: bool = False
    transmission_id: str | None = None
    """Of an envelope, or of the one that an ena answers. By default it follows from the seed."""
    transmission_error: str | None = None
    """With this, an ena reports a failure."""

    def __post_init__(self) -> None:
        if self.type_code not in TYPES:
            raise InvalidInput(f"Unknown type {self.type_code!r}; choose from {', '.join(TYPES)}")
        if self.delta and self.type_code != "hpr":
            raise InvalidInput("Only an hpr can be a delta")
        instants = [self.created, *(repair.start for repair in self.repairs)]
        if any(instant.utcoffset() is None for instant in instants):
            raise InvalidInput("Every time in a StanForD file needs a time zone")
        if len({repair.combined for repair in self.repairs}) > 1:
            raise InvalidInput("A mom holds Individual or Combined repairs, never both")
        if TYPES[self.type_code].is_for_object and len(self.sites) != 1:
            raise InvalidInput(f"Type {self.type_code} holds exactly one site")
        if (TYPES[self.type_code].series or self.type_code in ("thp", "ogr")) and not self.sites:
            raise InvalidInput(f"Type {self.type_code} needs at least one site")
