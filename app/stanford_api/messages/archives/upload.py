"""Bytes that have arrived whole, in whatever wrapping they came."""

import re
import unicodedata
from collections.abc import Generator, Iterator
from dataclasses import dataclass
from typing import BinaryIO

from stanford_api.messages.archives.decompress import read_pieces
from stanford_api.messages.archives.spooling import Spooler
from stanford_api.messages.archives.unpack import Member, decode_content, unpack

_MAX_NAME_LENGTH = 255


@dataclass(frozen=True)
class Upload:
    file: BinaryIO
    """The bytes as they came. It must be seekable."""
    name: str | None = None
    content_encoding: str = ""

    def size(self) -> int:
        return self.file.seek(0, 2)

    def raw_chunks(self) -> Iterator[bytes]:
        self.file.seek(0)
        return read_pieces(self.file)

    def members(self, max_bytes: int, spooler: Spooler) -> Generator[Member, None, None]:
        limits = {"max_bytes": max_bytes, "sent_bytes": self.size()}
        self.file.seek(0)
        if self.content_encoding.strip().lower() in ("", "identity"):
            yield from unpack(self.file, self.name, spooler=spooler, **limits)
            return
        # What is inside may be a zip, which is read from its end.
        with spooler(decode_content(self.file, self.content_encoding, **limits)) as decoded:
            yield from unpack(decoded, self.name, spooler=spooler, **limits)


def original_name(name: str | None) -> str | None:
    """Return a sender's file name as metadata: no folders, no control characters, not too long."""
    bare = re.split(r"[/\\]", name or "")[-1].strip()
    return "".join(map(_plain_character, bare[-_MAX_NAME_LENGTH:])) or None


def _plain_character(char: str) -> str:
    # Python hands over a name's bytes that are not UTF-8 as surrogates. Old drives hold Latin-1.
    if "\udca0" <= char <= "\udcff":
        return chr(ord(char) - 0xDC00)
    return "_" if unicodedata.category(char) in ("Cc", "Cf", "Cs", "Zl", "Zp") else char
