"""Temporary files, for what is read from its end or more than once."""

import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import IO

Spooler = Callable[[Iterable[bytes]], AbstractContextManager[IO[bytes]]]
"""Puts chunks into a temporary file, and lends it out rewound."""

_IN_MEMORY_BYTES = 1024 * 1024


def spool(folder: Path | None) -> IO[bytes]:
    return tempfile.SpooledTemporaryFile(_IN_MEMORY_BYTES, dir=str(folder) if folder else None)


@contextmanager
def spooled(chunks: Iterable[bytes], folder: Path | None = None) -> Iterator[IO[bytes]]:
    with spool(folder) as file:
        # Its `writelines` would hold them all in memory first.
        for chunk in chunks:
            file.write(chunk)
        file.seek(0)
        yield file
