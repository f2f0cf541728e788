"""Instants: always aware, always UTC."""

import re
from datetime import UTC, datetime, timedelta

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


def parse_end(text: str) -> datetime:
    """Read the end of a period. A bare date includes its day, so it ends as the next one begins."""
    instant = parse_instant(text)
    match = _INSTANT.fullmatch(text.strip())
    if match and match["time"]:
        return instant
    try:
        return instant + timedelta(days=1)
    except OverflowError:
        # 9999-12-31 is how spreadsheets say "never".
        return datetime.max.replace(microsecond=0, tzinfo=UTC)


def format_instant(instant: datetime, *, exact: bool = False) -> str:
    """Write an instant in UTC, to the second unless it must read back exactly."""
    plain = instant.astimezone(UTC).replace(tzinfo=None)
    return plain.isoformat(timespec="auto" if exact else "seconds") + "Z"
