"""Cuts a stream of things into lists. Python has this itself from 3.12."""

from collections.abc import Iterable, Iterator
from itertools import islice
from typing import TypeVar

T = TypeVar("T")


def batched(things: Iterable[T], size: int) -> Iterator[list[T]]:
    """Yield lists of `size` things, and then one of the rest."""
    remaining = iter(things)
    while batch := list(islice(remaining, size)):
        yield batch
