"""Checks XML against a schema as it streams past, without building a tree."""

import re
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass

from lxml import etree

from stanford_api.messages.types import NAMESPACE
from stanford_api.messages.xml.decoding import PARSER_OPTIONS, as_utf8
from stanford_api.messages.xml.markup import MAX_TAG_BYTES, SEAM

Chunks = Callable[[], Iterable[bytes]]

_MAX_RUN_BYTES = 2 * MAX_TAG_BYTES
_TAG_ENDS = re.compile(rb"[^>]*>|[^>]+")
_CUT_CHARACTER = re.compile(rb"(&[^;&]*|[\xc0-\xff][\x80-\xbf]*)\Z")
_SUBJECT = re.compile(r"Element '([^']*)'(?:: |, )(.*)", re.DOTALL)


@dataclass(frozen=True)
class Violation:
    line: int
    element: str
    reason: str

    def __str__(self) -> str:
        return f"line {self.line}, element {self.element}: {self.reason}"


class _NoTree:
    """A parser target that builds nothing. It asks for no events, so the GIL stays free."""

    def close(self) -> None:
        pass


def first_violation(chunks: Chunks, schema: etree.XMLSchema) -> Violation | None:
    """Return the first fault in a file that the reader has accepted. Safe in any thread."""
    with ThreadPoolExecutor(1, thread_name_prefix="xml") as thread:
        return thread.submit(_first_violation, chunks, schema).result()


def _first_violation(chunks: Chunks, schema: etree.XMLSchema) -> Violation | None:
    found = _validate(_pieces(chunks()), schema)
    if found is None:
        return None
    # A streaming validator knows no lines, so go again, tag by tag through the failing piece.
    return (_validate(_narrowed(_pieces(chunks()), found[0]), schema) or found)[1]


def _validate(pieces: Iterable[bytes], schema: etree.XMLSchema) -> tuple[int, Violation] | None:
    options = {**PARSER_OPTIONS, "target": _NoTree()}
    parser = etree.XMLParser(schema=schema, **options)
    line = 1
    try:
        for index, piece in enumerate(pieces):
            line += piece.count(b"\n")
            with suppress(etree.XMLSyntaxError):
                parser.feed(piece)
            for entry in parser.feed_error_log.filter_from_errors():
                return index, _violation(line, entry.message)
    finally:
        with suppress(etree.XMLSyntaxError):
            parser.close()
    for entry in parser.feed_error_log.filter_from_errors():
        return -1, _violation(line, entry.message)
    return None


def _narrowed(pieces: Iterable[bytes], suspect: int) -> Iterator[bytes]:
    for index, piece in enumerate(pieces):
        yield from _TAG_ENDS.findall(piece) if index == suspect else [piece]


def _pieces(chunks: Iterable[bytes]) -> Iterator[bytes]:
    """Yield the XML with each very long text cut short: libxml2 gathers one in quadratic time."""
    run = b""
    is_cut = False
    for piece in as_utf8(chunks):
        piece = piece.replace(SEAM, b"")
        if is_cut:
            skipped, bracket, rest = piece.partition(b"<")
            yield b"<!--%b-->" % (b"\n" * skipped.count(b"\n"))
            piece, is_cut = bracket + rest, not bracket
        run += piece
        last_tag = run.rfind(b"<")
        if last_tag > 0:
            yield run[:last_tag]
            run = run[last_tag:]
        if len(run) > _MAX_RUN_BYTES:
            yield _CUT_CHARACTER.sub(b"", run)
            run, is_cut = b"", True
    yield run


def _violation(line: int, message: str) -> Violation:
    message = plain_words(message)
    match = _SUBJECT.match(message)
    return Violation(line, match[1], match[2]) if match else Violation(line, "(root)", message)


def plain_words(message: str) -> str:
    """Put a validator's message on one short line, without our namespace before every name."""
    words = " ".join(message.replace(f"{{{NAMESPACE}}}", "").split()).rstrip(".")
    return words if len(words) <= 500 else f"{words[:300]} … {words[-200:]}"
