"""The standard's terms and the server's, in plain words."""

from datetime import date, datetime

from stanford_api import audit
from stanford_api.common.text import counted
from stanford_api.common.times import format_instant, now
from stanford_api.messages.facts import Ranges

REPORT_NAMES = {
    "hpr": "Harvested production",
    "hqc": "Harvesting quality control",
    "fpr": "Forwarded production",
    "fqc": "Forwarding quality control",
    "bpr": "Felled and bunched",
    "mom": "Operational monitoring",
    "thp": "Total harvested production",
    "ogr": "Map report",
}
INSTRUCTION_NAMES = {
    "pin": "Products and prices",
    "spi": "Species groups",
    "fdi": "Delivery instruction",
    "oin": "Harvesting object",
    "foi": "Forwarding object",
    "boi": "Bunching object",
    "env": "Envelope",
    "ogi": "Map instruction",
    "udi": "User-defined data",
}
TYPE_NAMES = REPORT_NAMES | INSTRUCTION_NAMES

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


def exact(instant: datetime) -> str:
    return f"{day(instant)} {instant.year}, {instant:%H:%M} UTC"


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
