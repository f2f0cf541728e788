"""Where blocking work runs: in a pool of threads or, if it is very short, on the event loop."""

import asyncio
import contextvars
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar
from weakref import WeakValueDictionary

from stanford_api.storage.store import Store

T = TypeVar("T")

# Above the waits for the GIL that a busy background job causes.
_SLOW_SECONDS = 0.02
# A stall keeps reads in threads this many times as long, so stalls take little of the loop.
_PENALTY = 20


class ThreadPool:
    def __init__(self, threads: int, name: str) -> None:
        self._executor = ThreadPoolExecutor(threads, name)
        self._share = max(threads // 2, 1)
        self._slots_of: WeakValueDictionary[str, asyncio.Semaphore] = WeakValueDictionary()

    def run(self, work: Callable[[], T]) -> "asyncio.Future[T]":
        context = contextvars.copy_context()
        return asyncio.get_running_loop().run_in_executor(self._executor, context.run, work)

    async def run_for(self, sender: str, work: Callable[[], T]) -> T:
        """Run a sender's work. One sender gets half of the threads at most, and queues for more."""
        async with self._slots_of.setdefault(sender, asyncio.Semaphore(self._share)):
            return await self.run(work)

    def close(self) -> None:
        self._executor.shutdown(wait=False, cancel_futures=True)


class InlineReads:
    """Runs one index lookup and one short read on the event loop, while the disk proves quick.

    They take a fraction of a millisecond from the system's cache. Handing them to a thread and
    back doubles that, in passing the GIL between cores.
    """

    def __init__(self, store: Store, fallback: ThreadPool) -> None:
        self._is_local = store.database.is_sqlite and store.settings.storage_url is None
        self._fallback = fallback
        self._paused_until = 0.0

    async def run(self, work: Callable[[], T]) -> T:
        # Yielding before and after lets the reads of all waiting requests run back to back.
        # Their code then stays in the processor's cache, which makes each one cheaper.
        await asyncio.sleep(0)
        started = time.perf_counter()
        if not self._is_local or started < self._paused_until:
            return await self._fallback.run(work)
        try:
            result = work()
        finally:
            ended = time.perf_counter()
            if ended - started > _SLOW_SECONDS:
                self._paused_until = ended + (ended - started) * _PENALTY
        await asyncio.sleep(0)
        return result
