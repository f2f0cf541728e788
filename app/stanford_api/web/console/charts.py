"""The geometry of the inline SVG charts."""

from collections.abc import Sequence
from dataclasses import dataclass

from stanford_api.messages.facts import Ranges

BAR_WIDTH = 400
_NARROWEST_GAP = 3


@dataclass(frozen=True)
class Stretch:
    start: int
    width: int


def heights(counts: Sequence[int], most: int, tallest: int) -> list[int]:
    """A day with any file at all stands clear of an empty one."""
    return [max(round(tallest * count / most), 4) if count else 1 for count in counts]


def gap_stretches(received: Ranges, missing: Ranges) -> list[Stretch]:
    """Where the gaps lie on a bar. One stem in thousands still shows, and neighbours merge."""
    highest = received[-1][1]
    spans: list[tuple[int, int]] = []
    for first, last in missing:
        start = min((first - 1) * BAR_WIDTH // highest, BAR_WIDTH - _NARROWEST_GAP)
        end = max(last * BAR_WIDTH // highest, start + _NARROWEST_GAP)
        if spans and start <= spans[-1][1]:
            start = spans.pop()[0]
        spans.append((start, end))
    return [Stretch(start, end - start) for start, end in spans]
