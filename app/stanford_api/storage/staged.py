"""Bytes on their way into the store: hashed, and compressed into temporary files."""

import gzip
import secrets
import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from stanford_api.messages.archives.decompress import read_pieces
from stanford_api.storage import encodings
from stanford_api.storage.blobs import disk_errors
from stanford_api.storage.encodings import Content
from stanford_api.storage.scratch import Scratch, remove


@dataclass(frozen=True)
class Staged:
    content: Content
    paths: tuple[Path, Path]

    def blobs(self) -> Iterator[tuple[str, Path]]:
        return zip(encodings.blob_names(self.content.key), self.paths, strict=True)

    def chunks(self) -> Iterator[bytes]:
        with gzip.open(self.paths[0]) as file:
            yield from read_pieces(file)

    def remove(self) -> None:
        """Delete the temporary files, unless the store has taken them."""
        remove(*self.paths)


def stage(scratch: Scratch, chunks: Iterable[bytes]) -> Staged:
    """Hash and compress into temporary files, which the caller must remove."""
    paths = scratch.new_path(), scratch.new_path()
    try:
        with disk_errors():
            return Staged(encodings.encode(_new_key(), scratch.while_space(chunks), *paths), paths)
    except BaseException:
        remove(*paths)
        raise


def _new_key() -> str:
    """Make a random key. Those of one second start alike, and so share a folder and its sync."""
    return f"{int(time.time()) % 256:02x}{secrets.token_hex(15)}"
