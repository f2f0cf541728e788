"""The working day that stems, loads and work time all follow."""

from collections.abc import Iterator
from datetime import datetime, timedelta
from random import Random

from stanford_api.messages.generator.options import Site

PROCESSING, TRAVEL, OTHER_WORK = "Processing", "Terrain travel", "Other work"
BREAK, MAINTENANCE = "Meal break", "Maintenance"

# Activities and their minutes.
_SHIFT = (
    (OTHER_WORK, 10),
    (TRAVEL, 15),
    (PROCESSING, 110),
    (TRAVEL, 10),
    (PROCESSING, 95),
    (BREAK, 30),
    (PROCESSING, 120),
    (TRAVEL, 15),
    (PROCESSING, 85),
    (MAINTENANCE, 20),
)
_PROCESSING_SECONDS = 60 * sum(minutes for activity, minutes in _SHIFT if activity == PROCESSING)
_MAX_SHIFTS = 10_000

SHIFT_LENGTH = timedelta(minutes=sum(minutes for _, minutes in _SHIFT))


def spells(site: Site, shift: int) -> Iterator[tuple[str, datetime, int]]:
    """Yield each activity of a shift, with its start and its seconds."""
    start = site.started + timedelta(days=shift % _MAX_SHIFTS)
    for activity, minutes in _SHIFT:
        yield activity, start, minutes * 60
        start += timedelta(minutes=minutes)


def work_time(random: Random, site: Site, number: int, *, per_shift: int) -> datetime:
    """Return when the stem or load of this number was handled: unevenly, but in order."""
    shift, position = divmod(max(number - 1, 0), per_shift)
    left = (position + random.uniform(0.1, 0.9)) / per_shift * _PROCESSING_SECONDS
    for activity, start, seconds in spells(site, shift):
        if activity == PROCESSING:
            if left < seconds:
                return start + timedelta(seconds=round(left, 1))
            left -= seconds
    raise AssertionError("The shift is shorter than its processing time")
