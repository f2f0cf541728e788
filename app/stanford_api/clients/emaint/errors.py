"""eMaint's refusals. They arrive inside a 200, and only their wording tells them apart."""

import re

from stanford_api.clients.errors import GiveUp

_TOO_LOW = re.compile(r"less than the last recorded reading(?: of (-?\d[\d,]*(?:\.\d+)?))?", re.I)
_UNKNOWN_ASSET = re.compile(r"\bAsset\b.* does not exists?\b", re.I)


class Refused(GiveUp):
    """eMaint understood the call and said no."""

    code = "refused"


class UnknownAsset(Refused):
    code = "unknown_asset"


class ReadingTooLow(Refused):
    """The meter already stands higher: at `last_reading`, if eMaint said where."""

    code = "reading_too_low"

    def __init__(self, message: str, *, last_reading: float | None = None):
        super().__init__(message)
        self.last_reading = last_reading


def refusal(method: str, reason: str) -> Refused:
    """Return the error that eMaint's wording stands for."""
    message = f"eMaint refused {method}: {reason or 'it gave no reason.'}"
    low = _TOO_LOW.search(reason)
    if low:
        last = float(low[1].replace(",", "")) if low[1] else None
        return ReadingTooLow(message, last_reading=last)
    return UnknownAsset(message) if _UNKNOWN_ASSET.search(reason) else Refused(message)
