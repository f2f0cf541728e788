"""The standard's terms and the server's, in plain words."""

from datetime import date, datetime

from stanford_api import audit
from stanford_api.common.text import counted
from stanford_api.common.times import format_instant, now
from stanford_api.messages.facts import Ranges
from stanford_api.messages.types import INSTRUCTION_TYPES, REPORT_TYPES, TYPES

TYPE_NAMES = {code: kind.title for code, kind in TYPES.items()}
REPORT_NAMES = {code: TYPE_NAMES[code] for code in REPORT_TYPES}
INSTRUCTION_NAMES = {code: TYPE_NAMES[code] for code in INSTRUCTION_TYPES}
# Each figure's label, and the style of its bar.
TIME_CATEGORIES = {
    "processing_s": ("Processing", "harvested"),
    "terrain_travel_s": ("Terrain travel", "harvested"),
    "other_work_s": ("Other work", "harvested"),
    "repair_s": ("Repairs", "stopped"),
    "maintenance_s": ("Maintenance", "stopped"),
    "disturbance_s": ("Disturbances", "stopped"),
    "other_down_s": ("Other stops", "stopped"),
    "break_s": ("Breaks", "resting"),
    "unutilised_s": ("Not in use", "resting"),
}
EVENT_NAMES = audit.EVENTS
TARGET_NAMES = {"emaint": "eMaint", "toa4": "TOA4"}

_UNITS = (("day", 86400, 2), ("hour", 3600, 1), ("minute", 60, 1))
_MAX_RANGES = 6


def relative(instant: datetime) -> str:
    seconds = (now() - instant).total_seconds()
    for unit, length, least in _UNITS:
        if abs(seconds) >= least * length:
            amount = counted(int(abs(seconds) // length), unit)
            return f"{amount} ago" if seconds > 0 else f"in {amount}"
    return "just now"


def day(moment: date) -> str:
    return f"{moment.day} {moment:%b}"


def dated(moment: date) -> str:
    return f"{day(moment)} {moment.year}"


def weekday(moment: date) -> str:
    return f"{moment:%a} {day(moment)}"


def span(first: date, last: date) -> str:
    if first == last:
        return dated(last)
    return f"{day(first) if first.year == last.year else dated(first)} to {dated(last)}"


def number(value: float | None, decimals: int | None = None) -> str:
    """Write a figure, by default with fewer decimals the larger it is. Unknown is a dash."""
    if value is None:
        return "–"
    if decimals is None:
        decimals = 2 if value < 10 else 1 if value < 1000 else 0
    return f"{value:,.{decimals}f}"


def hours(seconds: float | None) -> str:
    return number(seconds and seconds / 3600, 2 if seconds and seconds < 360 else 1)


def duration(seconds: float) -> str:
    whole_hours, minutes = divmod(max(round(seconds / 60), 1), 60)
    return f"{whole_hours:,} h {minutes:02} min" if whole_hours else f"{minutes} min"


def length(metres: int) -> str:
    return f"{metres} m" if metres < 1000 else f"{metres // 1000:,} km"


def position(latitude: float, longitude: float) -> str:
    north, east = "N" if latitude >= 0 else "S", "E" if longitude >= 0 else "W"
    return f"{abs(latitude):.4f}° {north}, {abs(longitude):.4f}° {east}"


def exact(instant: datetime) -> str:
    return f"{dated(instant)}, {instant:%H:%M} UTC"


def iso(instant: datetime) -> str:
    return format_instant(instant)


def ranges(numbers: Ranges) -> str:
    shown = (str(a) if a == b else f"{a}–{b}" for a, b in numbers[:_MAX_RANGES])
    more = len(numbers) - _MAX_RANGES
    return ", ".join(shown) + (f" and {counted(more, 'more gap')}" if more > 0 else "")


def sentence(text: str) -> str:
    return text if text.endswith((".", "?", "!")) else f"{text}."


def actor(name: str) -> str:
    kind, _, rest = name.partition(":")
    if kind == "local":
        return "the command line" if rest == "operator" else "the server"
    return f"{kind} {rest}" if rest else name


def short_id(file_id: str) -> str:
    digits, _, file_type = file_id.rpartition(".")
    return f"{file_type} {digits[:8]}"
