"""The geometry of a job's map: stems as dots by species, north up, with a scale bar."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TypeVar

T = TypeVar("T")

# Stems that fall into one cell of this grid share a dot, which bounds the size of the page.
WIDTH, HEIGHT = 360, 270

_MARGIN = 14
_METRES_PER_DEGREE = 111_195
_SMALLEST_SPAN_METRES = 40
_STRAY_SHARE = 0.05
_STRAY_METRES = 2000
_SAMPLE_SIZE = 2000
# The two halves of a dot's path data, written once and not for each of thousands of dots.
_COLUMNS = [f"M{column} " for column in range(WIDTH)]
_ROWS = [f"{row}h0" for row in range(HEIGHT)]

Position = tuple[str, float, float]
"""A stem's species, latitude and longitude."""


@dataclass(frozen=True)
class Layer:
    species: str
    stems: int
    path: str
    """SVG path data. Each dot is a line of no length, drawn with a round cap."""


@dataclass(frozen=True)
class StemMap:
    layers: list[Layer]
    """The commonest species first, so that the rare ones are drawn on top."""
    dots: int
    strays: int
    """Stems left out for lying far from all the rest, as after a bad satellite fix."""
    latitude: float
    longitude: float
    scale_metres: int
    scale_percent: float
    """The scale bar's length, as a share of the map's width."""
    width: int = WIDTH
    height: int = HEIGHT


def draw(stems: Sequence[Position]) -> StemMap | None:
    """Lay the stems out, or return None if there are none."""
    if not stems:
        return None
    northwards = sorted(_sample(stems), key=lambda stem: stem[1])
    _, latitude, longitude = northwards[len(northwards) // 2]
    # Over the size of a job the earth is flat, once a degree of longitude has its local length.
    east_metres = _METRES_PER_DEGREE * math.cos(math.radians(latitude))
    xs = [((stem[2] - longitude + 180) % 360 - 180) * east_metres for stem in stems]
    ys = [(latitude - stem[1]) * _METRES_PER_DEGREE for stem in stems]
    (left, right), (top, bottom) = _extent(xs), _extent(ys)
    metres_per_cell = max(
        max(right - left, _SMALLEST_SPAN_METRES) / (WIDTH - 2 * _MARGIN),
        (bottom - top) / (HEIGHT - 2 * _MARGIN),
    )
    middle_x, middle_y = (left + right) / 2, (top + bottom) / 2
    # The half makes `int` round to the nearest cell.
    first_column = (WIDTH + 1) / 2 - middle_x / metres_per_cell
    first_row = (HEIGHT + 1) / 2 - middle_y / metres_per_cell
    cells: defaultdict[str, list[int]] = defaultdict(list)
    for stem, x, y in zip(stems, xs, ys, strict=True):
        if left <= x <= right and top <= y <= bottom:
            column = int(first_column + x / metres_per_cell)
            cells[stem[0]].append(column * HEIGHT + int(first_row + y / metres_per_cell))
    layers = [Layer(species, len(own), _path(own)) for species, own in cells.items()]
    scale_metres = _round_length(WIDTH / 4 * metres_per_cell)
    return StemMap(
        layers=sorted(layers, key=lambda layer: (-layer.stems, layer.species)),
        dots=sum(layer.path.count("h") for layer in layers),
        strays=len(stems) - sum(layer.stems for layer in layers),
        latitude=latitude - middle_y / _METRES_PER_DEGREE,
        longitude=(longitude + middle_x / east_metres + 180) % 360 - 180,
        scale_metres=scale_metres,
        scale_percent=round(100 * scale_metres / metres_per_cell / WIDTH, 2),
    )


def _sample(values: Sequence[T]) -> Sequence[T]:
    """Return evenly spaced values, enough to tell where most of them lie."""
    return values[:: len(values) // _SAMPLE_SIZE + 1]


def _extent(values: Sequence[float]) -> tuple[float, float]:
    """Return the lowest and highest value, leaving out a few that lie far beyond the rest."""
    ordered = sorted(_sample(values))
    few = int(len(ordered) * _STRAY_SHARE)
    low, high = ordered[few], ordered[-1 - few]
    reach = max(3 * (high - low), _STRAY_METRES)
    low, high = low - reach, high + reach
    near = [value for value in values if low <= value <= high]
    return min(near), max(near)


def _path(cells: Iterable[int]) -> str:
    """Return a dot for each cell. They are numbered down each column, and sorted to compress."""
    return "".join([_COLUMNS[cell // HEIGHT] + _ROWS[cell % HEIGHT] for cell in sorted(set(cells))])


def _round_length(most: float) -> int:
    """Return the longest of 1, 2, 5, 10, 20… metres that is no longer than `most`."""
    power: int = 10 ** int(math.log10(most))
    return max(step * power for step in (1, 2, 5) if step * power <= most)
