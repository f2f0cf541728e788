"""Dates and numbers as laboratories write them.

A value with two readings takes the one that the rest of its file proves, or is asked about.
"""

import re
import unicodedata
from collections.abc import Callable, Iterable
from datetime import date
from decimal import Decimal
from typing import Literal

DateOrder = Literal["ymd", "dmy", "mdy"]
DecimalMark = Literal["point", "comma"]
Readings = dict[str, str]
"""What a cell means under each convention that it fits."""

DATE_ORDERS = ("dmy", "mdy", "ymd")
_MONTHS = (
    "january", "february", "march", "april", "may", "june",
    "july", "august", "september", "october", "november", "december",
)  # fmt: skip
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +")
_TIME_OF_DAY = re.compile(
    r"(,?(?<! ) +|(?<=\d)t)\d{1,2}:\d\d(:\d\d([.,]\d+)?)? ?([ap]m)? ?(z|utc|[-+]\d\d(:?\d\d)?)?$"
)
_DATE_PARTS = re.compile(r"([0-9]{1,4}|[a-z]+)[-./, ]+([0-9]{1,2}|[a-z]+)[-./, ]+([0-9]{1,4})\.?")
_NUMBER = (
    r"(?P<bound>[<>]=?)? *(?P<sign>[-+]?)"
    r"(?P<whole>[0-9]*|[1-9][0-9]{{0,2}}(?P<group>[{group} '])[0-9]{{3}}(?:(?P=group)[0-9]{{3}})*)"
    r"(?:[{mark}](?P<fraction>[0-9]*))?(?P<exponent>e[-+]?[0-9]{{1,2}})?"
)
_NUMBERS = {
    "point": re.compile(_NUMBER.format(mark=".", group=",")),
    "comma": re.compile(_NUMBER.format(mark=",", group=".")),
}
_SIGNS = str.maketrans({"−": "-", "–": "-", "’": "'", "≤": "<=", "≥": ">="})


class Ambiguous(Exception):
    """A cell has several meanings, and nothing says which."""

    def __init__(self, meanings: list[str]):
        self.meanings = meanings


class Contradicted(Exception):
    """The file proves another convention than the chosen one, which would misread it."""


class Convention:
    """The date order or the decimal mark of one file."""

    def __init__(self, read: Callable[[str], Readings], cells: Iterable[str], chosen: str | None):
        self._read = read
        self.chosen = chosen
        fits = [set(readings) for readings in map(read, cells) if readings]
        self._proven = set.intersection(*fits) if fits else set()

    def meaning(self, cell: str) -> str | None:
        """Return the cell's value, or None if it fits no convention, or not the chosen one."""
        readings = self._read(cell)
        if self.chosen:
            if readings and self._proven and self.chosen not in readings:
                raise Contradicted(self.chosen)
            return readings.get(self.chosen)
        # A file that mixes conventions proves none of them.
        meanings = {readings[name] for name in self._proven or readings if name in readings}
        if len(meanings) > 1:
            raise Ambiguous(sorted(meanings))
        return meanings.pop() if meanings else None


def read_date(cell: str) -> Readings:
    text = _TIME_OF_DAY.sub("", _WEEKDAY.sub("", _folded(cell)))
    text = re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text)
    match = _DATE_PARTS.fullmatch(re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", text))
    if match is None:
        return {}
    first, second, _ = parts = match.groups()
    if first.isalpha() or second.isalpha() or len(first) == 4:
        evident = "mdy" if first.isalpha() else "ymd" if len(first) == 4 else "dmy"
        day = _date_in_order(parts, evident)
        return dict.fromkeys(DATE_ORDERS, day) if day else {}
    return {order: day for order in DATE_ORDERS if (day := _date_in_order(parts, order))}


def read_number(cell: str) -> Readings:
    readings = {}
    for mark, pattern in _NUMBERS.items():
        match = pattern.fullmatch(_folded(cell))
        if match is None or not (match["whole"] or match["fraction"]):
            continue
        if match["group"] and match["exponent"]:
            continue
        whole = re.sub(r"\D", "", match["whole"])
        number = Decimal(
            f"{match['sign']}0{whole}.{match['fraction'] or ''}{match['exponent'] or ''}"
        )
        readings[mark] = f"{match['bound'] or ''} {number:f}".strip()
    return readings


def _folded(cell: str) -> str:
    # NFKC would turn 10³ into 103, so only full-width forms and spaces are folded.
    plain = "".join(
        unicodedata.normalize("NFKC", char) if char >= "\uff00" or char.isspace() else char
        for char in cell
    )
    return plain.translate(_SIGNS).lower()


def _date_in_order(parts: tuple[str, ...], order: str) -> str | None:
    year, month, day = (parts[order.index(letter)] for letter in "ymd")
    if len(year) not in (2, 4) or len(day) > 2:
        return None
    if len(month) >= 3:
        month = next((str(n) for n, name in enumerate(_MONTHS, 1) if name.startswith(month)), "")
    try:
        century = 0 if len(year) == 4 else 1900 if int(year) >= 69 else 2000
        found = date(century + int(year), int(month), int(day))
    except ValueError:
        return None
    return found.isoformat() if found.year >= 1900 else None
