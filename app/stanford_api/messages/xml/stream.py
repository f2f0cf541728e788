"""Decodes a file in the caller's thread, and walks it in a parser's thread."""

from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager

from stanford_api.errors import StanfordError
from stanford_api.messages.xml.decoding import Decoder
from stanford_api.messages.xml.walker import Element, Rule, Walker

# Large enough to take the GIL seldom, small enough for the batch's tree to stay in the cache.
_BATCH_BYTES = 128 * 1024
_BYTES_PER_THREAD = 4 * 1024 * 1024


class _ParserThread:
    """A thread that parses one file at a time, and ends when nothing refers to it any more.

    lxml keeps every name that a thread has parsed for as long as that thread lives. So a thread
    gets a further file only while it has parsed little.
    """

    def __init__(self) -> None:
        self.executor = ThreadPoolExecutor(1, thread_name_prefix="xml")
        self.parsed_bytes = 0


# Starting a thread would cost a small file about as much as parsing it.
_idle: deque[_ParserThread] = deque(maxlen=4)


class XmlStream:
    """Decodes and walks one file. The rules are called in another thread, one at a time."""

    def __init__(
        self, on_root: Callable[[Element], Rule], *, max_depth: int, exact_text: bool = False
    ):
        self._decoder = Decoder()
        self._walker = Walker(on_root, max_depth=max_depth, exact_text=exact_text)
        self._thread: _ParserThread | None = None
        self._batch: list[bytes] = []
        self._batch_bytes = 0
        self._step: Future[None] | None = None
        self.warnings = self._decoder.warnings

    def feed(self, chunk: bytes) -> None:
        """Take a chunk, and return when no rule is running."""
        self.feed_ahead(chunk)
        self._wait()

    def feed_ahead(self, chunk: bytes) -> None:
        """Take a chunk, to be walked while the caller fetches more. A fault is raised later."""
        has_root = self._walker.root is not None
        with self._earliest_fault_first():
            for piece in self._decoder.feed(chunk):
                self._batch.append(piece)
                self._batch_bytes += len(piece) + 1
                if self._batch_bytes >= _BATCH_BYTES:
                    self._start(self._walker.feed)
        # A file of the wrong kind is refused before more of it is fetched.
        if not has_root:
            self._start(self._walker.feed)
            self._wait()

    def close(self) -> None:
        with self._earliest_fault_first():
            self._batch.append(self._decoder.close())
        self._start(self._walker.close)
        self._wait()
        thread, self._thread = self._thread, None
        if thread is not None and thread.parsed_bytes < _BYTES_PER_THREAD:
            _idle.append(thread)

    def abandon(self) -> None:
        """End the thread without reading on."""
        self._thread = None

    @contextmanager
    def _earliest_fault_first(self) -> Iterator[None]:
        """If the decoder finds a fault, first walk what came before it."""
        try:
            yield
        except StanfordError:
            if self._batch or self._step:
                self._start(self._walker.feed)
                self._wait()
            self.abandon()
            raise

    def _start(self, step: Callable[[bytes], None]) -> None:
        """Queue the batch, and then wait for the one before. So the thread never stands idle."""
        batch, self._batch, self._batch_bytes = b"".join(self._batch), [], 0
        self._thread = self._thread or _idle_or_new_thread()
        self._thread.parsed_bytes += len(batch)
        before = self._step
        self._step = self._thread.executor.submit(_unless_failed, before, step, batch)
        if before is not None and before.exception() is not None:
            self._wait()

    def _wait(self) -> None:
        step, self._step = self._step, None
        try:
            if step is not None:
                step.result()
        except BaseException:
            self.abandon()
            raise


def _unless_failed(
    before: Future[None] | None, step: Callable[[bytes], None], batch: bytes
) -> None:
    """Take the step, or raise the fault of the one before."""
    if before is not None:
        before.result()
    step(batch)


def _idle_or_new_thread() -> _ParserThread:
    try:
        return _idle.pop()
    except IndexError:
        return _ParserThread()
