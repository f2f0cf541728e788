"""Stages the files of a long import in worker processes, while their forerunners are stored.

Threads would not help, since most of the work on a small file holds the GIL. The workers only
save time: whatever they leave, or fail at, the importing process reads for itself.
"""

import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Generator, Sequence
from concurrent.futures import BrokenExecutor, Future, ProcessPoolExecutor
from contextlib import ExitStack, closing, suppress
from itertools import islice
from pathlib import Path

from stanford_api.common.batches import batched
from stanford_api.errors import StanfordError
from stanford_api.messages.archives.upload import Upload
from stanford_api.reports.staging import StagedReport, Stager

# Fewer files are read before a worker would have started.
MIN_FILES = 100
_MAX_WORKERS = 4
_FILES_PER_TASK = 25
_TASKS_AHEAD = 8
# A larger file keeps two cores busy by itself.
_MAX_FILE_BYTES = 4 * 1024 * 1024

Ahead = StagedReport | None


def read_ahead(stager: Stager, paths: Sequence[Path]) -> Generator[Ahead, None, None]:
    """Yield each file's one report, in order, or None. The caller removes those that it gets."""
    done = 0
    workers = min(os.cpu_count() or 1, _MAX_WORKERS)
    if len(paths) >= MIN_FILES and workers > 1:
        # Some systems allow no further process, or lack the semaphores that a pool needs.
        with (
            suppress(BrokenExecutor, NotImplementedError, OSError),
            closing(_in_workers(stager, paths, workers)) as reports,
        ):
            for report in reports:
                done += 1
                yield report
    yield from (None for _ in paths[done:])


def _in_workers(
    stager: Stager, paths: Sequence[Path], workers: int
) -> Generator[Ahead, None, None]:
    pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), _start_worker)
    tasks = (pool.submit(_stage_all, stager, each) for each in batched(paths, _FILES_PER_TASK))
    pending: deque[Future[list[Ahead]]] = deque()
    ready: deque[Ahead] = deque()
    try:
        pending += islice(tasks, _TASKS_AHEAD)
        while pending:
            ready += pending.popleft().result()
            pending += islice(tasks, 1)
            while ready:
                yield ready.popleft()
    finally:
        pool.shutdown(cancel_futures=True)
        for task in pending:
            if not task.cancelled() and task.exception() is None:
                ready += task.result()
        for report in filter(None, ready):
            report.staged.remove()


def _start_worker() -> None:
    """Leave Ctrl-C to the importing process, and end with that one however it ends."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    parent = multiprocessing.parent_process()
    assert parent is not None

    def follow_parent() -> None:
        parent.join()
        os._exit(1)

    threading.Thread(target=follow_parent, daemon=True).start()


def _stage_all(stager: Stager, paths: Sequence[Path]) -> list[Ahead]:
    return [_stage_one(stager, path) for path in paths]


def _stage_one(stager: Stager, path: Path) -> Ahead:
    """Stage a small file that holds one good report and nothing else."""
    with suppress(OSError, StanfordError), ExitStack() as unless_handed_over:
        if not path.is_file() or path.stat().st_size > _MAX_FILE_BYTES:
            return None
        with (
            path.open("rb") as file,
            closing(stager.stage(Upload(file, path.name), unless_handed_over)) as found,
        ):
            first, second = next(found, None), next(found, None)
        if isinstance(first, StagedReport) and second is None:
            unless_handed_over.pop_all()
            return first
    return None
