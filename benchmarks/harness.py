"""What the benchmarks share: a real server process, inputs, timing and the form of a result."""

import os
import shutil
import statistics
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from tests.support.installation import Installation

MB = 1_000_000


class Row(NamedTuple):
    what: str
    result: str
    target: str = "-"
    is_met: bool = True


@contextmanager
def scratch() -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix="stanford-bench-") as folder:
        yield Path(folder)


@contextmanager
def installation(**settings: object) -> Iterator[Installation]:
    """With the default settings, so authentication, access checks, audit, log and fsync are on."""
    with scratch() as folder:
        site = Installation(folder, **settings)
        try:
            yield site
        finally:
            site.stop()


def real_sample(name: str) -> bytes | None:
    folder = os.environ.get("STANFORD_TEST_SHARED")
    return Path(folder, "samples", name).read_bytes() if folder else None


def tool(name: str, package: str) -> str:
    found = shutil.which(name) or shutil.which(name, path="/usr/sbin")
    return found or sys.exit(f"This benchmark needs {name}. On Debian: apt-get install {package}")


def seconds(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def medians(rounds: int, *measurements: Callable[[], float]) -> list[float]:
    """The measurements take turns, so that a slow spell of the machine hits them alike."""
    results = [[measure() for measure in measurements] for _ in range(rounds)]
    return [statistics.median(column) for column in zip(*results, strict=True)]
