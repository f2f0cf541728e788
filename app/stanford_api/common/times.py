"""Instants: always aware, always UTC."""

import re
from datetime import UTC, datetime

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)

# "O" for zero is the standard's own misprint; a space is a "+" that a query string decoded.
_INSTANT = re.compile(
    r"(?P<date>\d{4}-\d\d-\d\d)"
    r"(?:[T ](?P<time>\d\d:\d\d(?::\d\d)?)(?:[.,](?P<fraction>\d+|O))?)?"
    r"(?:Z|(?P<sign>[-+ ])(?P<hours>\d\d)(?::?(?P<minutes>[0-5]\d))?)?",
    re.ASCII | re.IGNORECASE,
)


def now() -> datetime:
    return datetime.now(UTC)


def parse_instant(text: str) -> datetime:
    """Read an ISO 8601 date or time. No zone means UTC. Raises ValueError."""
    match = _INSTANT.fullmatch(text.strip())
    if match is None:
        raise ValueError("not a time of the form YYYY-MM-DDTHH:MM:SSZ")
    fraction = f".{match['fraction'][:6]}" if (match["fraction"] or "").isdigit() else ""
    sign = "-" if match["sign"] == "-" else "+"
    offset = f"{sign}{match['hours'] or '00'}:{match['minutes'] or '00'}"
    local = datetime.fromisoformat(f"{match['date']}T{match['time'] or '00:00'}{fraction}{offset}")
    try:
        return local.astimezone(UTC)
    except OverflowError:
        raise ValueError("outside the years 1 to 9999") from None


def format_instant(instant: datetime) -> str:
    return instant.astimezone(UTC).replace(tzinfo=None).isoformat(timespec="seconds") + "Z"
