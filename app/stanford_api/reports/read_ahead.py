"""Stages the files of a long import in worker processes, while their forerunners are stored.

Threads would not help, since most of the work on a small file holds the GIL. The workers only
save time: whatever they leave, or fail at, the importing process reads for itself.
"""

import gc
import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Iterator, Sequence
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
_TASKS_AHEAD = 12
# A larger file keeps two cores busy by itself.
_MAX_FILE_BYTES = 4 * 1024 * 1024

ReadFile = tuple[Path, StagedReport | None]
"""A file, with its one report if a worker has staged that."""

# Some systems allow no further process, or lack the semaphores that a pool needs.
_POOL_FAULTS = (BrokenExecutor, NotImplementedError, OSError)


class ReadAhead:
    """Gives the files in order. Entering it sets the workers going.

    The caller removes the staged reports that it gets, and leaving removes the others.
    """

    def __init__(self, stager: Stager, paths: Sequence[Path]) -> None:
        self._stager = stager
        self._unassigned = batched(paths, _FILES_PER_TASK)
        self._workers = min(os.cpu_count() or 1, _MAX_WORKERS) if len(paths) >= MIN_FILES else 0
        self._pool: ProcessPoolExecutor | None = None
        self._tasks: deque[tuple[list[Path], Future[list[ReadFile]] | None]] = deque()
        self._ready: deque[ReadFile] = deque()

    def __enter__(self) -> Iterator[ReadFile]:
        if self._workers > 1:
            with suppress(*_POOL_FAULTS):
                context = multiprocessing.get_context("spawn")
                self._pool = ProcessPoolExecutor(self._workers, context, _start_worker)
        self._assign_tasks()
        return self._files()

    def __exit__(self, *_error: object) -> None:
        if self._pool is not None:
            self._pool.shutdown(cancel_futures=True)
        while self._tasks:
            self._finish_task()
        for _, report in self._ready:
            if report is not None:
                report.staged.remove()

    def _files(self) -> Iterator[ReadFile]:
        while self._tasks:
            self._finish_task()
            self._assign_tasks()
            while self._ready:
                yield self._ready.popleft()

    def _assign_tasks(self) -> None:
        for paths in islice(self._unassigned, _TASKS_AHEAD - len(self._tasks)):
            task = None
            if self._pool is not None:
                with suppress(*_POOL_FAULTS):
                    task = self._pool.submit(_stage_all, self._stager, paths)
            self._tasks.append((paths, task))

    def _finish_task(self) -> None:
        paths, task = self._tasks[0]
        if task is None or task.cancelled() or task.exception() is not None:
            self._ready += ((path, None) for path in paths)
        else:
            self._ready += task.result()
        self._tasks.popleft()


def _start_worker() -> None:
    """Leave Ctrl-C to the importing process, and end with that one however it ends."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    gc.freeze()
    parent = multiprocessing.parent_process()
    assert parent is not None

    def follow_parent() -> None:
        parent.join()
        os._exit(1)

    threading.Thread(target=follow_parent, daemon=True).start()


def _stage_all(stager: Stager, paths: Sequence[Path]) -> list[ReadFile]:
    return [(path, _stage_one(stager, path)) for path in paths]


def _stage_one(stager: Stager, path: Path) -> StagedReport | None:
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
