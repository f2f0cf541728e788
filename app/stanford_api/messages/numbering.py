"""Sets of stem or load numbers, held as ranges."""

import re
from collections.abc import Iterable

from stanford_api.errors import InvalidInput
from stanford_api.messages.facts import Ranges

_RANGE = re.compile(r"\s*(\d{1,19})(?:-(\d{1,19}))?\s*", re.ASCII)


def merge(ranges: Iterable[tuple[int, int]]) -> Ranges:
    merged: list[tuple[int, int]] = []
    for first, last in sorted(ranges):
        if merged and first <= merged[-1][1] + 1:
            merged[-1] = (merged[-1][0], max(merged[-1][1], last))
        else:
            merged.append((first, last))
    return tuple(merged)


def gaps(ranges: Ranges) -> Ranges:
    """Return the numbers missing between 1 and the highest."""
    missing = []
    expected = 1
    for first, last in ranges:
        if first > expected:
            missing.append((expected, first - 1))
        expected = last + 1
    return tuple(missing)


def with_shared(own: Ranges, shared: Ranges) -> Ranges:
    """Return an object's loads, with those shared ones that fill a gap or come next.

    A load that serves several objects has one number, and no file says from whose series. One
    that lies further on is left out, since it would open a false gap.
    """
    highest = own[-1][1] if own else 0
    return merge([*own, *(run for run in shared if run[0] <= highest + 1)])


def without(ranges: Ranges, taken: Ranges) -> Ranges:
    """Return the numbers in `ranges` that are not in `taken`."""
    left = []
    position = 0
    for first, last in ranges:
        while position < len(taken) and taken[position][0] <= last:
            cut_from, cut_to = taken[position]
            if cut_from > first:
                left.append((first, cut_from - 1))
            first = max(first, cut_to + 1)
            if cut_to > last:
                break
            position += 1
        if first <= last:
            left.append((first, last))
    return tuple(left)


def count(ranges: Ranges) -> int:
    return sum(last - first + 1 for first, last in ranges)


def format_ranges(ranges: Ranges) -> str:
    return ",".join(str(first) if first == last else f"{first}-{last}" for first, last in ranges)


def parse_ranges(text: str) -> Ranges:
    return merge(map(_parse_range, text.split(","))) if text.strip() else ()


def _parse_range(text: str) -> tuple[int, int]:
    match = _RANGE.fullmatch(text)
    if match:
        first, last = int(match[1]), int(match[2] or match[1])
        if first <= last:
            return first, last
    raise InvalidInput(f"{text[:40]!r} is not a number or a range such as 1-31", code="bad_range")
