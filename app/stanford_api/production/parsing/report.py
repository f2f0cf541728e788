"""One streaming pass over a report, which leaves its entries in a temporary file.

Nothing is stored until the whole file has been read, so definitions may stand anywhere in it.
"""

import json
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import BinaryIO

from stanford_api.common.batches import batched
from stanford_api.messages.limits import MAX_KEYS, check_count
from stanford_api.messages.types import DELTA
from stanford_api.messages.xml.decoding import as_utf8
from stanford_api.messages.xml.paths import holding
from stanford_api.messages.xml.stream import XmlStream
from stanford_api.messages.xml.walker import PARSER_MAX_DEPTH, Element, Rule
from stanford_api.production.parsing.definitions import MAX_DEFINITIONS, Definitions
from stanford_api.production.parsing.loads import read_load
from stanford_api.production.parsing.stems import read_stem, without_diameter_curves
from stanford_api.production.parsing.values import NS, Values
from stanford_api.production.parsing.work import read_combined, read_individual
from stanford_api.production.records import Entry, Kind, encode

# One batch is stored in one transaction, which on SQLite every other writer waits for.
BATCH = 500
MAX_ENTRIES = 1_000_000

_PIECES_AT_ONCE = 16
_UNITS = {"volumeUnit": "m3", "diameterUnit": "mm", "lengthUnit": "cm", "weightUnit": "kg"}


@dataclass
class Machine:
    """What one Machine element holds."""

    key: str | None = None
    definitions: Definitions = field(default_factory=Definitions)
    batches: dict[str, list[int]] = field(default_factory=dict)
    """Where in the temporary file each batch begins, by the form of its entries."""
    references: set[str | None] = field(default_factory=set)
    objects: set[str | None] = field(default_factory=set)
    """Those of the references that lead to an object."""


class ParsedReport:
    def __init__(self, kind: Kind, spool: BinaryIO) -> None:
        self.kind = kind
        self.machines: list[Machine] = []
        self.is_delta = False
        self.created: str | None = None
        """The CreationDate on the machine's own clock."""
        self._values = Values()
        self._spool = spool
        self._batches: dict[str, list[Entry]] = {}
        self._keys: set[str] = set()
        self._count = 0
        self._definition_count = 0

    @property
    def warnings(self) -> list[str]:
        return list(self._values.warnings)

    def read(self, chunks: Iterable[bytes]) -> None:
        stream = XmlStream(self._rule, max_depth=PARSER_MAX_DEPTH)
        try:
            for pieces in batched(as_utf8(chunks), _PIECES_AT_ONCE):
                xml = b"".join(pieces)
                stream.feed(without_diameter_curves(xml) if self.kind == "stem" else xml)
            stream.close()
        finally:
            stream.abandon()

    def entries(self, machine: Machine) -> Iterator[list[Entry]]:
        """Yield a machine's entries in batches."""
        # Individual and combined work time describe the same hours, and the first says more.
        for position in machine.batches.get("single") or machine.batches.get("combined") or ():
            self._spool.seek(position)
            yield [Entry(*each) for each in json.loads(self._spool.readline())]

    def _rule(self, root: Element) -> Rule:
        self.is_delta = root.get("messageType", "").strip().lower() == DELTA
        for name, unit in _UNITS.items():
            if root.get(name, unit) != unit:
                self._values.warn(f"The {name} is not {unit}, and its values were not converted")
        header = f"{str(root.tag).removeprefix(NS)}Header"
        machine = holding(
            self._end_machine,
            MachineKey=Rule(value=self._set_machine_key),
            **{name: Rule(whole=self._definition_reader(name)) for name in Definitions().readers()},
            **{name: Rule(whole=read) for name, read in self._entry_readers().items()},
        )
        machine.start = self._start_machine
        created = holding(CreationDate=Rule(whole=self._set_created))
        return holding(Machine=machine, **{header: created})

    def _definition_reader(self, name: str) -> Callable[[Element], None]:
        return lambda element: self.machines[-1].definitions.readers()[name](element)

    def _entry_readers(self) -> dict[str, Callable[[Element], None]]:
        values = self._values
        if self.kind == "stem":
            return {"Stem": lambda element: self._add(read_stem(element, values))}
        if self.kind == "load":
            return {"Load": self._add_load, "StemLoad": self._add_load}
        return {
            "IndividualMachineWorkTime": lambda each: self._add(read_individual(each, values)),
            "CombinedMachineWorkTime": lambda each: self._add(
                read_combined(each, values), "combined"
            ),
        }

    def _set_created(self, element: Element) -> None:
        # The index has already warned of one that cannot be read.
        self.created = self.created or Values().time_text(element)

    def _set_machine_key(self, key: str) -> None:
        self.machines[-1].key = self.machines[-1].key or key

    def _start_machine(self, _element: Element) -> None:
        self.machines.append(Machine())
        check_count(len(self.machines), MAX_KEYS, "Machine elements")

    def _end_machine(self) -> None:
        for form in list(self._batches):
            self._flush(form)
        self._keys.clear()
        machine = self.machines[-1]
        self._definition_count += len(machine.definitions) + len(machine.references)
        check_count(self._definition_count, 2 * MAX_DEFINITIONS, "definitions and keys")

    def _add_load(self, element: Element) -> None:
        for entry in read_load(element, self._values):
            self._add(entry)

    def _add(self, entry: Entry | None, form: str = "single") -> None:
        if entry is None:
            return
        # Spells with one start are versions of each other, even within a file.
        if self.kind != "work":
            if entry.key in self._keys:
                self._values.warn(f"Some {self.kind}s share a key; the first of each was counted")
                return
            self._keys.add(entry.key)
        self._count += 1
        check_count(self._count, MAX_ENTRIES, "stems, loads or spells")
        batch = self._batches.setdefault(form, [])
        batch.append(entry)
        if len(batch) == BATCH:
            self._flush(form)

    def _flush(self, form: str) -> None:
        batch, machine = self._batches.pop(form), self.machines[-1]
        for entry in batch:
            machine.references.update(entry.references)
            machine.objects.add(entry.references[0])
        check_count(len(machine.references), MAX_DEFINITIONS, "keys of definitions")
        machine.batches.setdefault(form, []).append(self._spool.tell())
        self._spool.write(f"{encode(batch)}\n".encode())
