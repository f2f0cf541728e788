"""The one way from a file's bytes to an XML parser."""

from collections.abc import Iterable, Iterator
from typing import Any, Literal

from lxml import etree

from stanford_api.messages.archives.decompress import slices
from stanford_api.messages.xml.charsets import Transcoder
from stanford_api.messages.xml.markup import MAX_TAG_BYTES, MarkupFilter

PARSER_OPTIONS: dict[str, Any] = {
    "encoding": "utf-8",
    # With False, lxml's feed parser would pass over an undefined entity in silence.
    "resolve_entities": "internal",
    "load_dtd": False,
    "no_network": True,
    "huge_tree": False,
    "remove_comments": True,
    "collect_ids": False,
}


class Decoder:
    """Turns XML in any encoding into UTF-8 without declaration, comments, CDATA or DTD."""

    def __init__(self) -> None:
        self.warnings: list[str] = []
        self._transcoder = Transcoder(self.warnings)
        self._filter = MarkupFilter(self.warnings)

    def feed(self, chunk: bytes) -> Iterator[bytes]:
        for piece in slices([chunk], MAX_TAG_BYTES):
            text = self._transcoder.feed(piece, final=False)
            for part in slices([text], MAX_TAG_BYTES):
                yield self._filter.feed(part, final=False)

    def close(self) -> bytes:
        return self._filter.feed(self._transcoder.feed(b"", final=True), final=True)


def as_utf8(chunks: Iterable[bytes]) -> Iterator[bytes]:
    """Yield a file's XML in the form that our parsers take, on the lines where it stood."""
    decoder = Decoder()
    for chunk in chunks:
        yield from filter(None, decoder.feed(chunk))
    yield from filter(None, [decoder.close()])


def hardened_parser(
    events: Iterable[Literal["start", "end"]] = ("end",), *, tag: str | Iterable[str] | None = None
) -> "etree.XMLPullParser[etree._Element]":
    """Return a pull parser for the output of `as_utf8`. It reads nothing but what it is fed."""
    options = {**PARSER_OPTIONS, "tag": tag}
    return etree.XMLPullParser(tuple(events), **options)
