"""One streaming pass over a StanForD 2010 file, in bounded memory."""

from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace

from stanford_api.errors import UnsupportedType, UnsupportedVersion
from stanford_api.messages.collector import Collector
from stanford_api.messages.facts import MessageFacts
from stanford_api.messages.types import (
    BY_ROOT,
    DEFAULT_VERSIONS,
    DELTA,
    NAMESPACE,
    TYPES,
    MessageType,
)
from stanford_api.messages.xml.stream import XmlStream
from stanford_api.messages.xml.walker import Element, Rule


class UnknownMessage(UnsupportedType):
    """A StanForD 2010 file of a type that is not in our table. It may be somebody's report."""


class MessageReader:
    """Reads one file's facts from its bytes. After an error or `close`, it takes no more."""

    def __init__(self, *, types: Collection[str], versions: Collection[str], max_depth: int = 100):
        self._root = _RootCheck(types, versions)
        self._stream = XmlStream(self._root.accept, max_depth=max_depth)

    def feed(self, chunk: bytes) -> None:
        with self._naming_accepted_types():
            self._stream.feed_ahead(chunk)

    def close(self) -> MessageFacts:
        with self._naming_accepted_types():
            self._stream.close()
        facts = self._root.collector.facts()
        return replace(facts, warnings=(*self._stream.warnings, *facts.warnings))

    @contextmanager
    def _naming_accepted_types(self) -> Iterator[None]:
        try:
            yield
        except UnsupportedType as error:
            error.entries = tuple(code.upper() for code in self._root.types)
            raise


class _RootCheck:
    """Judges the root element. As part of the reader, it would keep an abandoned thread alive."""

    collector: Collector

    def __init__(self, types: Collection[str], versions: Collection[str]):
        wanted = {code.lower() for code in types}
        self.types = [code for code in TYPES if code in wanted]
        self._versions = versions

    def accept(self, root: Element) -> Rule:
        kind = _message_type(root)
        if kind.code not in self.types:
            raise UnsupportedType(
                f"The file is of type {kind.code.upper()} ({kind.root}), which is not accepted here"
            )
        version = root.get("version", "").strip()
        if version not in self._versions:
            found = f"is version {version[:20]}" if version else "states no version"
            raise UnsupportedVersion(
                f"The file {found}; the supported versions are {', '.join(self._versions)}",
                entries=self._versions,
            )
        claimed = root.get("messageType", kind.code).strip().lower()
        is_delta = (kind.code, claimed) == ("hpr", DELTA)
        self.collector = Collector(kind, version, is_delta=is_delta)
        if claimed != kind.code and not is_delta:
            self.collector.warn(f"The messageType disagrees with the root element, {kind.root}")
        return self.collector.rule()


def _message_type(root: Element) -> MessageType:
    namespace, _, name = str(root.tag).removeprefix("{").rpartition("}")
    if namespace != NAMESPACE:
        fault = f"is not in the namespace {NAMESPACE}" if name in BY_ROOT else "is something else"
        message = f"This is not a StanForD 2010 file: its root element, {name[:80]}, {fault}"
        raise UnsupportedType(message, code="not_stanford")
    if name not in BY_ROOT:
        raise UnknownMessage(f"The StanForD 2010 message {name[:80]} is of an unknown type")
    return BY_ROOT[name]


def read_message(
    chunks: Iterable[bytes],
    *,
    types: Collection[str] = tuple(TYPES),
    versions: Collection[str] = DEFAULT_VERSIONS,
    max_depth: int = 100,
) -> MessageFacts:
    reader = MessageReader(types=types, versions=versions, max_depth=max_depth)
    for chunk in chunks:
        reader.feed(chunk)
    return reader.close()
