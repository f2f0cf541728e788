"""Lifetime meters: their units, and which readings can be believed."""

from dataclasses import dataclass
from datetime import datetime, timedelta

from sqlalchemy import Connection, select

from stanford_api.common.times import format_instant, now
from stanford_api.storage.database import upsert
from stanford_api.storage.tables.forwarding import HELD, SKIPPED, forward_meters

_HOUR = timedelta(hours=1)
_CLOCK_SLACK = timedelta(days=1)
_LEAST_LITRES_AN_HOUR = 1


@dataclass(frozen=True)
class Meter:
    unit: str
    most_an_hour: float
    """More than any forest machine adds."""
    spellings: dict[float, str]
    """The names of each unit, by its size in `unit`."""

    def size_of(self, unit: str) -> float | None:
        wanted = unit.lower().replace(" ", "").replace(".", "")
        return next(
            (size for size, names in self.spellings.items() if wanted in names.split()), None
        )


# A bare "gal" or "mil" is left out, since each means two things.
METERS = {
    "hours": Meter(
        "h",
        1.05,
        {
            1: "h hr hrs hour hours tim timmar timer std stunden tuntia",
            1 / 60: "min mins minute minutes",
            1 / 3600: "s sec seconds",
        },
    ),
    "fuel": Meter(
        "l",
        150,
        {
            1: "l ltr litre litres liter liters litraa",
            1000: "m3 m³",
            3.785411784: "usgal usgallons",
            4.54609: "ukgal impgal",
        },
    ),
    "distance": Meter(
        "km",
        60,
        {
            1: "km kilometre kilometres kilometer kilometers",
            0.001: "m metre metres meter meters",
            1.609344: "mi mile miles",
            0.0003048: "ft feet",
        },
    ),
}
UNIT_NAMES = [names.split()[0] for meter in METERS.values() for names in meter.spellings.values()]


@dataclass(frozen=True)
class Reading:
    meter: str
    value: float
    """In the meter's own unit."""
    read_at: datetime

    def __str__(self) -> str:
        amount = f"{self.value:.2f}".rstrip("0").rstrip(".")
        return f"{amount} {METERS[self.meter].unit} at {format_instant(self.read_at)}"


@dataclass(frozen=True)
class Objection:
    """Why a forward is skipped or held."""

    state: str
    reason: str


@dataclass(frozen=True)
class LastSent:
    """The row that holds the last reading which one of a machine's meters sent to a destination."""

    machine_id: str
    name: str
    meter: str
    destination: str

    def read(self, connection: Connection) -> Reading | None:
        """Return the reading, unless it went elsewhere, before the settings were changed."""
        own = select(forward_meters).filter_by(machine_id=self.machine_id, meter=self.name)
        row = connection.execute(own).first()
        if row is None or row.destination not in (None, self.destination):
            return None
        return Reading(self.meter, row.value, row.read_at)

    def write(self, reading: Reading, connection: Connection) -> None:
        # A time in the future would make every true reading look stale.
        read_at = min(reading.read_at, now())
        values = {"value": reading.value, "read_at": read_at, "destination": self.destination}
        key = {"machine_id": self.machine_id, "meter": self.name}
        added = upsert(connection, forward_meters).values(key | values)
        connection.execute(added.on_conflict_do_update(index_elements=list(key), set_=values))


def staleness(reading: Reading, last: Reading | None) -> Objection | None:
    """Return why the reading tells nothing new, if so."""
    if reading.value == 0:
        return Objection(SKIPPED, "The machine reports zero, so it does not measure this.")
    if last and reading.read_at <= last.read_at and reading.value <= last.value:
        return Objection(SKIPPED, f"Stale: {last} was sent already.")
    if last and reading.value == last.value:
        return Objection(SKIPPED, f"Unchanged since {last}.")
    return None


def implausibility(
    reading: Reading, last: Reading | None, totals: dict[str, float], max_hours: float
) -> Objection | None:
    """Return why the reading cannot be believed, if so.

    `totals` holds the meters of the same file, which are all that a first one can be judged by.
    """
    if reading.read_at > now() + _CLOCK_SLACK:
        reason: str | None = "It is dated in the future, so the machine's clock is wrong."
    elif last is None:
        reason = _unlike_its_file(reading, totals, max_hours)
    else:
        reason = _unlike_the_last(reading, last)
    return Objection(HELD, reason) if reason else None


def _unlike_the_last(reading: Reading, last: Reading) -> str | None:
    if reading.read_at < last.read_at:
        return f"It is older than {last}, yet higher."
    if reading.value < last.value:
        return f"It is newer than {last}, yet lower. Was the machine's computer replaced?"
    # The extra hour covers a coarse counter, and a clock that missed a change of summer time.
    hours = (reading.read_at - last.read_at) / _HOUR + 1
    if reading.value - last.value > hours * METERS[reading.meter].most_an_hour:
        return f"It has risen faster than a machine can since {last}."
    return None


def _unlike_its_file(reading: Reading, totals: dict[str, float], max_hours: float) -> str | None:
    hours, litres = totals.get("hours"), totals.get("fuel")
    if reading.meter != "hours":
        most = (min(hours or max_hours, max_hours) + 1) * METERS[reading.meter].most_an_hour
        return "It is too much for the engine's hours." if reading.value > most else None
    if reading.value > max_hours:
        return f"It is over max_engine_hours ({max_hours:g}). Does the file count in seconds?"
    if litres and litres < reading.value * _LEAST_LITRES_AN_HOUR:
        return f"It is too many hours for {litres:.0f} l of fuel. Does the file count in seconds?"
    return None
