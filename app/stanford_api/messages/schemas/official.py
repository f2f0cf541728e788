"""Skogforsk's official schemas, which an owner may install. They are never shipped."""

import re
import threading
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path

from lxml import etree

from stanford_api.errors import FILE_FAULTS, InvalidInput, TooLarge
from stanford_api.messages.archives.unpack import unpack
from stanford_api.messages.facts import MessageFacts
from stanford_api.messages.schemas.validation import Chunks, Violation, first_violation
from stanford_api.messages.schemas.violation_wording import Explainer, whole_if_small
from stanford_api.messages.schemas.xsd import (
    XSD,
    broken_schema,
    compile_schema,
    gather_schemas,
    parse_schema,
)
from stanford_api.messages.types import DELTA, INSTRUCTION_TYPES, NAMESPACE, TYPES

MAX_SCHEMA_BYTES = 64 * 1024 * 1024

_VERSION_IN_NAME = re.compile(r"_V(\d+)p(\d+)", re.IGNORECASE)
_VERSION_IN_SCHEMA = re.compile(r"(\d+)\.(\d+)")


def collect_schemas(path: Path) -> dict[str, bytes]:
    """Return the XSD files in a zip or a folder, and in those inside it, by bare name."""
    if not path.exists():
        raise InvalidInput(f"There is no file or folder {path}", code="no_schemas")
    found: dict[str, bytes] = {}
    for name, content in _schema_files(path):
        if found.setdefault(name, content) != content:
            raise InvalidInput(f"{path} holds two different files {name}", code="duplicate_schema")
        if sum(map(len, found.values())) > MAX_SCHEMA_BYTES:
            raise TooLarge(f"The schemas are larger than the limit of {MAX_SCHEMA_BYTES} bytes")
    if not found:
        raise InvalidInput(f"{path} holds no .xsd files", code="no_schemas")
    if not OfficialSchemas(found).covered():
        raise InvalidInput(
            f"{path} holds no schema of a StanForD 2010 message, such as "
            "HarvestedProduction_V4p1.xsd, so nothing would be checked. Add the whole set",
            code="no_schemas",
        )
    return found


def _schema_files(path: Path) -> Iterator[tuple[str, bytes]]:
    for file in sorted(path.rglob("*")) if path.is_dir() else [path]:
        is_wanted = file.suffix.lower() in (".xsd", ".zip") and not file.name.startswith("._")
        if file.is_file() and (is_wanted or file == path):
            with file.open("rb") as source:
                for member in unpack(source, file.name, max_bytes=MAX_SCHEMA_BYTES):
                    if member.name and member.name.lower().endswith(".xsd"):
                        yield member.name, b"".join(member.chunks)
                    elif member.name and member.name.lower().endswith(".zip"):
                        # An inner zip shows under its own name only to raise why it is unreadable.
                        next(member.chunks)


class OfficialSchemas:
    """A set of XSD files in memory, each compiled when first needed. Safe to share by threads."""

    def __init__(self, files: Mapping[str, bytes]):
        self._files = dict(files)
        self._lock = threading.RLock()
        self._explaining = threading.Lock()
        self._names: dict[tuple[str, str], str] | None = None
        self._compiled: dict[tuple[str, str], etree.XMLSchema] = {}
        self._explainers: dict[tuple[str, str], Explainer] = {}

    def covered(self) -> list[tuple[str, str]]:
        """List each (type, version) that has a schema. An hpd counts as a type here."""
        return sorted(self._index())

    def compile_all(self) -> None:
        for key in self.covered():
            compile_schema(self._index()[key], self._gather(key))

    def first_violation(self, chunks: Chunks, facts: MessageFacts) -> Violation | None:
        """Return a file's first fault, or None if it is valid or has no schema here."""
        key = (DELTA if facts.is_delta else facts.type, facts.version)
        if key not in self._index():
            return None
        with self._lock:
            if key not in self._compiled:
                self._compiled[key] = compile_schema(self._index()[key], self._gather(key))
        verdict = first_violation(chunks, self._compiled[key])
        if verdict is None or TYPES[facts.type].is_report:
            return verdict
        return self._explain(chunks, key, verdict)

    def _index(self) -> dict[tuple[str, str], str]:
        with self._lock:
            if self._names is None:
                files = sorted(self._files.items())
                self._names = {key: name for name, xsd in files for key in _covered_by(name, xsd)}
            return self._names

    def _gather(self, key: tuple[str, str]) -> list[bytes]:
        # Checking a report's keys would hold one for each of its stems and logs in memory.
        return gather_schemas(
            self._index()[key], self._files, with_keys=key[0] in INSTRUCTION_TYPES
        )

    def _explain(self, chunks: Chunks, key: tuple[str, str], verdict: Violation) -> Violation:
        xml = whole_if_small(chunks)
        if xml is None:
            return verdict
        # Only the wording is at stake: the verdict stands whatever xmlschema trips on.
        with self._explaining, suppress(Exception):
            if key not in self._explainers:
                self._explainers[key] = Explainer(self._gather(key))
            return self._explainers[key].explain(xml, verdict)
        return verdict


def _covered_by(name: str, content: bytes) -> list[tuple[str, str]]:
    schema = parse_schema(name, content)
    roots = {element.get("name") for element in schema.findall(f"{XSD}element")}
    codes = [kind.code for kind in TYPES.values() if kind.root in roots]
    if not codes or schema.get("targetNamespace") != NAMESPACE:
        return []
    # An hpd's schema declares the same root as an hpr's.
    if schema.find(f".//{XSD}attribute[@name='messageType'][@fixed='{DELTA}']") is not None:
        codes = [DELTA if code == "hpr" else code for code in codes]
    version = _VERSION_IN_NAME.search(name) or _VERSION_IN_SCHEMA.search(schema.get("version", ""))
    if version is None:
        raise broken_schema(name, "neither its name nor its version attribute gives a version")
    return [(code, f"{version[1]}.{version[2]}") for code in codes]


def report_warnings(
    chunks: Chunks, facts: MessageFacts, official: OfficialSchemas
) -> tuple[str, ...]:
    """Warn of a report's first departure from its schema. `chunks` may be called twice."""
    try:
        violation = official.first_violation(chunks, facts)
    except FILE_FAULTS as error:
        return (f"The file was not checked against the official schema: {error}",)
    if violation is None:
        return ()
    return (f"The file breaks the official {facts.version} schema at {violation}",)
