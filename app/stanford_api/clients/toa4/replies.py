"""What comes from TOA4: CSV exports, and counts followed by the rows that it rejected."""

import csv
import io
import re
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field, replace

from stanford_api.clients.http import UnexpectedReply
from stanford_api.clients.toa4.requests import KEY_COLUMNS

_COUNT = re.compile(r"([A-Za-z][\w ]{0,60}?)\s*:\s*(\d{1,12})\b[\s,;.]*")
_SAVED = r"(added|appended|created|imported|inserted|updated)"
# "2 new equipment objects appended" and "appended 2 objects". Only one command's reply is printed.
_PROSE_COUNTS = (
    re.compile(rf"\b(?P<count>\d{{1,12}}) (?P<what>[a-z ]{{0,60}}?)\b(?P<verb>{_SAVED})\b"),
    re.compile(rf"\b(?P<verb>{_SAVED}) (?P<count>\d{{1,12}})\b(?P<what>(?: tanks?)?)"),
)
_DENIAL = re.compile(r"\b(no|not|cannot|denied|unable)\b")
_TROUBLE = re.compile(r"error|fail|reject|exception|status|code")
_SPELLINGS = {
    "sampleddate": "sampledate",
    "sampldate": "sampledate",
    "apptype": "apprtype",
    "tank_name": "tank",
}


class UnclearReply(UnexpectedReply):
    """TOA4's own words, which do not say what an import saved. It will answer the same again."""

    def __init__(self, message: str, text: str):
        super().__init__(message)
        self.text = text


@dataclass(frozen=True)
class Table:
    """An export."""

    rows: list[dict[str, str]]
    """Cells are text, so "< 5" and "007" survive. TOA4 may leave an empty column out."""
    ragged: list[list[str]] = field(default_factory=list)
    """Rows with more or fewer cells than the header: nobody can say which cell is which."""

    def keep(self, wanted: Callable[[dict[str, str]], bool]) -> "Table":
        return replace(self, rows=list(filter(wanted, self.rows)))


@dataclass(frozen=True)
class Rejection:
    reason: str
    record: dict[str, str]
    index: int | None
    """The record's place among those sent, from 0, if its key could be matched."""


@dataclass(frozen=True)
class ImportResult:
    """An import can save some records and reject others, so always look at `rejected`."""

    counts: dict[str, int]
    rejected: list[Rejection]
    text: str


def decode(body: bytes, charset: str | None) -> str:
    try:
        return body.decode(charset or "iso-8859-1").lstrip("\ufeff")
    except (UnicodeDecodeError, LookupError):
        raise UnexpectedReply(f"TOA4's reply is not in its declared charset, {charset}.") from None


def excerpt(text: str) -> str:
    return "a web page" if text.lstrip().startswith("<") else repr(" ".join(text.split())[:200])


def unexpected(text: str, wanted: str) -> UnexpectedReply:
    return UnexpectedReply(f"TOA4 sent {excerpt(text)} instead of {wanted}.")


def parse_table(text: str) -> Table:
    header, lines = _split(text)
    if header and not {*KEY_COLUMNS, "monitor_id"} & {_SPELLINGS.get(n, n) for n in header}:
        raise unexpected(text, "a table")
    return Table(
        [_named(header, cells) for cells in lines if len(cells) == len(header)],
        [cells for cells in lines if len(cells) != len(header)],
    )


def parse_import(text: str, sent: list[dict[str, str]]) -> ImportResult:
    """Read an import's reply. Raises UnexpectedReply if it does not say what was saved."""
    counts, rest = _leading_counts(text)
    if not counts:
        first_line, _, rest = text.strip().partition("\n")
        counts = _prose_counts(first_line.lower())
    header, lines = _split(rest)
    error_column = next((name for name in header if "error" in name), None)
    if not counts or (header and (error_column is None or len(header) < 2)):
        raise _unclear(text, "the counts of an import")
    records = [_named(header, cells) for cells in lines]
    if not records and any(count and _TROUBLE.search(name) for name, count in counts.items()):
        raise _unclear(text, "the rows that failed")
    reasons = [record.pop(error_column or "", "") or "No reason given" for record in records]
    rejected = list(map(Rejection, reasons, records, _places(records, sent)))
    return ImportResult(counts, rejected, text)


def _leading_counts(text: str) -> tuple[dict[str, int], str]:
    counts = {}
    rest = text.lstrip()
    while match := _COUNT.match(rest):
        counts[match[1].lower()] = int(match[2])
        rest = rest[match.end() :]
    return counts, rest


def _prose_counts(line: str) -> dict[str, int]:
    if _TROUBLE.search(line) or _DENIAL.search(line):
        return {}
    pattern = _PROSE_COUNTS[1] if re.match(_SAVED, line) else _PROSE_COUNTS[0]
    return {
        "tanks" if "tank" in match["what"] else match["verb"]: int(match["count"])
        for match in pattern.finditer(line)
    }


def _unclear(text: str, wanted: str) -> UnexpectedReply:
    error = unexpected(text, wanted)
    # A web page or silence is a proxy's, and may pass.
    return error if text.lstrip()[:1] in ("<", "") else UnclearReply(error.message, text)


def _places(rejected: list[dict[str, str]], sent: list[dict[str, str]]) -> list[int | None]:
    """Return the place among the sent rows of each row that TOA4 echoes."""
    columns = [
        name
        for name in KEY_COLUMNS
        if any(name in row for row in rejected) and any(name in row for row in sent)
    ]

    def key(row: dict[str, str]) -> tuple[str, ...]:
        return tuple(row.get(name, "").strip().casefold() for name in columns)

    unclaimed = defaultdict(list)
    for index, row in enumerate(sent):
        unclaimed[key(row)].append(index)
    places: list[int | None] = []
    for row in rejected:
        candidates = unclaimed[key(row)] if columns else []
        # Among records with one key, the one most like the echo is meant.
        likeness = [len(row.items() & sent[index].items()) for index in candidates]
        places.append(candidates.pop(likeness.index(max(likeness))) if candidates else None)
    return places


def _split(text: str) -> tuple[list[str], list[list[str]]]:
    try:
        lines = [cells for cells in csv.reader(io.StringIO(text.strip(), newline="")) if cells]
    except csv.Error:
        raise unexpected(text, "CSV") from None
    return ([name.strip().lower() for name in lines[0]], lines[1:]) if lines else ([], [])


def _named(header: list[str], cells: list[str]) -> dict[str, str]:
    row: dict[str, str] = {}
    for spelling, cell in zip(header, cells, strict=False):
        name = _SPELLINGS.get(spelling, spelling)
        row[name] = row.get(name) or cell
    return row
