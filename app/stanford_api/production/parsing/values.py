"""Turns elements into values. An odd value becomes None and a warning, and never an error."""

from datetime import UTC, datetime
from urllib.parse import quote

from stanford_api.messages.collector import REAL_YEARS
from stanford_api.messages.types import NAMESPACE
from stanford_api.messages.xml.walker import Element
from stanford_api.production.records import MILLION

NS = f"{{{NAMESPACE}}}"

_MAX_TEXT_CHARS = 200
_MAX_KEY_CHARS = 60
_MAX_WHOLE = 2**31 - 1
# Far above any real log or load, and low enough that no sum can overflow.
_MAX_M3 = 10_000

Children = dict[object, Element]


def children(element: Element) -> Children:
    """Return an element's children by tag. Of several with one tag, the last counts."""
    return {child.tag: child for child in element}


def text_of(element: Element | None) -> str | None:
    if element is None or element.text is None:
        return None
    return element.text.strip()[:_MAX_TEXT_CHARS] or None


def key_of(element: Element | None) -> str | None:
    """Return a key as text without a colon, since a 64-bit number does not fit SQL's integers."""
    text = None if element is None else element.text
    if text is None:
        return None
    if text.isdecimal() and text.isascii() and text[0] != "0" and len(text) <= _MAX_KEY_CHARS:
        return text
    return normal_key(text)


def normal_key(text: str) -> str | None:
    text = text.strip()[:_MAX_KEY_CHARS]
    digits = text.removeprefix("+")
    if digits.isdecimal() and digits.isascii():
        return digits.lstrip("0") or "0"
    return quote(text, safe="") or None


def reference(kind: str, element: Element | None) -> str | None:
    """Return the key of the definition that a key element points to."""
    key = key_of(element)
    return key and f"{kind}:{key}"


class Values:
    """Reads the numbers and times of one file, and gathers its warnings."""

    def __init__(self) -> None:
        self.warnings: dict[str, None] = {}

    def warn(self, warning: str) -> None:
        self.warnings[warning] = None

    def whole(self, element: Element | None, most: int = _MAX_WHOLE) -> int | None:
        return self.scaled(element, 1, most)

    def volume(self, element: Element | None) -> int | None:
        return self.scaled(element, MILLION, _MAX_M3)

    def scaled(self, element: Element | None, factor: int, most: int) -> int | None:
        """Return a number from 0 to `most`, multiplied by `factor` and rounded."""
        if element is None:
            return None
        try:
            number = float(element.text or "")
        except ValueError:
            number = -1
        if 0 <= number <= most:
            return round(number * factor)
        self.warn_of(element, "a believable number")
        return None

    def time(self, element: Element | None) -> datetime | None:
        """Return a time in whole seconds, with the offset that the machine wrote."""
        if element is None:
            return None
        try:
            time = datetime.fromisoformat((element.text or "").strip())
        except ValueError:
            time = None
        if time is None or time.year not in REAL_YEARS:
            self.warn_of(element, "a believable time")
            return None
        return time.replace(microsecond=0, tzinfo=time.tzinfo or UTC)

    def time_text(self, element: Element | None) -> str | None:
        time = self.time(element)
        return None if time is None else time.isoformat()

    def warn_of(self, element: Element, wanted: str) -> None:
        """Warn that an element is not what it should be, unless it is merely blank."""
        if text_of(element):
            name = str(element.tag).removeprefix(NS)
            self.warn(f"Some {name} is not {wanted}, and was taken as unknown")
