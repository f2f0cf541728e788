"""What one server process shares between its requests."""

import asyncio
import contextvars
import weakref
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from stanford_api.audit.activity import Activity
from stanford_api.auth.sign_in import SignIn
from stanford_api.storage.store import Store
from stanford_api.web.traffic import Traffic
from stanford_api.web.uploads import Uploads

T = TypeVar("T")

_REQUEST_THREADS = 32
_INTAKE_THREADS = 4


class Pool:
    def __init__(self, threads: int, name: str) -> None:
        self._executor = ThreadPoolExecutor(threads, name)
        self._share = max(threads // 2, 1)
        self._turns_of: weakref.WeakValueDictionary[str, asyncio.Semaphore]
        self._turns_of = weakref.WeakValueDictionary()

    def run(self, work: Callable[[], T]) -> "asyncio.Future[T]":
        context = contextvars.copy_context()
        return asyncio.get_running_loop().run_in_executor(self._executor, context.run, work)

    async def run_for(self, sender: str, work: Callable[[], T]) -> T:
        """One sender gets half of the threads at most, and queues behind itself for more."""
        turns = self._turns_of.setdefault(sender, asyncio.Semaphore(self._share))
        async with turns:
            return await self.run(work)

    def close(self) -> None:
        self._executor.shutdown(wait=False, cancel_futures=True)


class Services:
    def __init__(self, store: Store) -> None:
        self.store = store
        self.activity = Activity(store)
        self.sign_in = SignIn(store, self.activity)
        self.traffic = Traffic(store.scratch.folder)
        self.uploads = Uploads(store)
        # Parsing has threads of its own, so that no reader ever queues behind an upload.
        self.requests = Pool(_REQUEST_THREADS, "request")
        self.intake = Pool(_INTAKE_THREADS, "intake")

    def close(self) -> None:
        self.requests.close()
        self.intake.close()
