"""The geometry and colours of the inline SVG charts."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from stanford_api.messages.facts import Ranges

BAR_WIDTH = 400

_NARROWEST_GAP = 3
_COLOURS = 6
# The part of a day's width that its bars fill.
_FILL = 0.76

Value = float | None


@dataclass(frozen=True)
class Stretch:
    start: int
    width: int


@dataclass(frozen=True)
class Bar:
    """One bar of the chart by day. `x` and `width` are percentages."""

    series: str
    position: int
    value: float
    x: float
    width: float
    height: int


def axis_top(values: Iterable[Value]) -> float:
    """Return a round number at or above the highest value, whose half is round too."""
    most = max(filter(None, values), default=1)
    power = 10.0 ** math.floor(math.log10(most))
    return min(step * power for step in (1, 1.2, 1.6, 2, 3, 4, 5, 6, 8, 10) if step * power >= most)


def bars(series: Mapping[str, Sequence[Value]], top: float, tallest: int) -> list[Bar]:
    """Lay the series out side by side. One with no value at all takes no room."""
    shown = {name: values for name, values in series.items() if any(values)}
    found = []
    for column, (name, values) in enumerate(shown.items()):
        step = 100 / len(values)
        width = step * _FILL / len(shown)
        for position, value in enumerate(values):
            if value:
                x = step * (position + (1 - _FILL) / 2) + column * width
                height = max(round(tallest * value / top), 2)
                found.append(
                    Bar(name, position, value, round(x, 2), round(width * 0.94, 2), height)
                )
    return found


def heights(values: Sequence[float], tallest: int) -> list[int]:
    """Scale values to bars. A day with any work at all stands clear of an empty one."""
    return [max(round(tallest * each / max(values)), 4) if each else 1 for each in values]


def percent(part: Value, whole: Value) -> float:
    return round(max(100 * part / whole, 1), 1) if part and whole and part > 0 else 0


def colours(species: Iterable[str]) -> dict[str, str]:
    """Give the first few species a CSS class each. The rest are drawn grey."""
    first = list(dict.fromkeys(species))[:_COLOURS]
    return {name: f"species-{number}" for number, name in enumerate(first, 1)}


def gap_stretches(received: Ranges, missing: Ranges) -> list[Stretch]:
    """Place the gaps on a bar. One stem in thousands still shows, and neighbours merge."""
    highest = received[-1][1]
    spans: list[tuple[int, int]] = []
    for first, last in missing:
        start = min((first - 1) * BAR_WIDTH // highest, BAR_WIDTH - _NARROWEST_GAP)
        end = max(last * BAR_WIDTH // highest, start + _NARROWEST_GAP)
        if spans and start <= spans[-1][1]:
            start = spans.pop()[0]
        spans.append((start, end))
    return [Stretch(start, end - start) for start, end in spans]
