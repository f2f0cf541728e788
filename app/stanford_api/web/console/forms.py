"""Reads what a browser's form sends. Files stay on disk, in the space that the body took."""

import asyncio
import hashlib
import io
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, BinaryIO
from urllib.parse import parse_qsl

from python_multipart.exceptions import FormParserError
from python_multipart.multipart import MultipartParser, parse_options_header
from starlette.types import Receive

from stanford_api.common.text import utf8_or_latin1
from stanford_api.errors import InvalidInput, TimedOut, TooLarge
from stanford_api.messages.archives.upload import Upload
from stanford_api.storage.blobs import PIECE_BYTES, disk_errors

if TYPE_CHECKING:
    from _typeshed import WriteableBuffer

MAX_FILES = 1000
MAX_FIELD_BYTES = 32 * 1024

_FIELDS_SECONDS = 30


@dataclass
class Form:
    fields: list[tuple[str, str]] = field(default_factory=list)
    files: list[Upload] = field(default_factory=list)
    files_digest: str = ""

    def get(self, name: str, default: str = "") -> str:
        return next(iter(self.all(name)), default)

    def all(self, name: str) -> list[str]:
        return [value for key, value in self.fields if key == name]


def parse_fields(encoded: bytes) -> list[tuple[str, str]]:
    return parse_qsl(utf8_or_latin1(encoded), keep_blank_values=True)


async def read_fields(receive: Receive) -> Form:
    body, more = b"", True
    try:
        async with asyncio.timeout(_FIELDS_SECONDS):
            while more:
                message = await receive()
                if message["type"] != "http.request":
                    raise InvalidInput("The connection closed before the form had arrived")
                body, more = body + message.get("body", b""), message.get("more_body", False)
                if len(body) > MAX_FIELD_BYTES:
                    raise _too_much_text()
    except TimeoutError:
        raise TimedOut("The form took too long to arrive") from None
    return Form(parse_fields(body))


def read_multipart(body: BinaryIO, content_type: str) -> Form:
    """Overwrites `body`. The form's files last for as long as it is open."""
    parts = _Parts(body)
    try:
        parser = MultipartParser(
            parse_options_header(content_type)[1][b"boundary"],
            {
                "on_header_field": parts.add_to_header,
                "on_header_value": parts.add_to_header,
                "on_header_end": parts.end_header,
                "on_part_data": parts.add_data,
                "on_part_end": parts.end_part,
                "on_end": parts.end,
            },
        )
        position = body.seek(0)
        with disk_errors():
            while chunk := body.read(PIECE_BYTES):
                parser.write(chunk)
                position = body.seek(position + len(chunk))
    except (KeyError, FormParserError):
        raise InvalidInput("The upload is not a form with files in it") from None
    if not parts.has_ended:
        raise InvalidInput("The upload was cut short. Send it again")
    return parts.form


class _Parts:
    """Moves each file's bytes towards the start of the body, behind what is still to be read."""

    def __init__(self, body: BinaryIO) -> None:
        self.form = Form()
        self.has_ended = False
        self._body = body
        self._digest = hashlib.sha256()
        self._header = self._text = b""
        self._options: dict[bytes, bytes] = {}
        self._start = self._end = self._text_bytes = 0

    def add_to_header(self, data: bytes, start: int, end: int) -> None:
        self._header += data[start:end]

    def end_header(self) -> None:
        if self._header.lower().startswith(b"content-disposition"):
            self._options = parse_options_header(self._header)[1]
        self._header = b""

    def add_data(self, data: bytes, start: int, end: int) -> None:
        if b"filename" in self._options:
            self._body.seek(self._end)
            self._end += self._body.write(data[start:end])
            self._digest.update(data[start:end])
        else:
            self._count_text(end - start)
            self._text += data[start:end]

    def end_part(self) -> None:
        name, file_name = self._options.get(b"name", b""), self._options.get(b"filename")
        if file_name is None:
            self._count_text(len(name) + 1)
            self.form.fields.append((utf8_or_latin1(name), utf8_or_latin1(self._text)))
        elif file_name or self._end > self._start:
            if len(self.form.files) == MAX_FILES:
                raise TooLarge(f"Send at most {MAX_FILES:,} files at a time, or zip them")
            window = io.BufferedReader(_Window(self._body, self._start, self._end - self._start))
            # This is how a browser writes a quotation mark in a name.
            self.form.files.append(Upload(window, utf8_or_latin1(file_name).replace("%22", '"')))
        self._options, self._text, self._start = {}, b"", self._end

    def end(self) -> None:
        self.has_ended = True
        self.form.files_digest = self._digest.hexdigest()

    def _count_text(self, size: int) -> None:
        self._text_bytes += size
        if self._text_bytes > MAX_FIELD_BYTES:
            raise _too_much_text()


class _Window(io.RawIOBase):
    """A stretch of a file, as a file."""

    def __init__(self, file: BinaryIO, start: int, size: int) -> None:
        self._file, self._start, self._size = file, start, size
        self._position = 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        position = offset + (0, self._position, self._size)[whence]
        if position < 0:
            raise OSError("Cannot seek before the start")
        self._position = position
        return position

    def readinto(self, buffer: "WriteableBuffer") -> int:
        target = memoryview(buffer)
        self._file.seek(self._start + self._position)
        data = self._file.read(max(min(len(target), self._size - self._position), 0))
        target[: len(data)] = data
        self._position += len(data)
        return len(data)


def _too_much_text() -> TooLarge:
    return TooLarge("The form holds more text than any form here needs")
