"""Where each fact sits in each type of message, and what is made of it."""

import re
from dataclasses import dataclass, field
from datetime import datetime
from functools import partial

from stanford_api.common.times import parse_instant
from stanford_api.errors import InvalidInput, TooLarge
from stanford_api.messages.facts import MessageFacts, ObjectFacts, Ranges
from stanford_api.messages.numbering import merge
from stanford_api.messages.types import NAMESPACE, MessageType
from stanford_api.messages.xml.walker import Element, Rule

MAX_IDENTIFIER_CHARS = 500
MAX_NAME_CHARS = 500
MAX_KEYS = 10_000
MAX_RANGES = 100_000
MAX_NUMBER = 2**63 - 1
UNCLEAR_OWNER = "An object has more than one BusinessID, or elements inside its BusinessID"

# Machines write 0001, 1601, 1900, 1970 or 9999 where they have no date.
REAL_YEARS = range(1990, 2200)
_NUMBER = re.compile(r"\+?0*([0-9]{1,19})")
_OBJECT_INSTRUCTIONS = ("oin", "foi", "boi", "ogi")

_Fields = dict[str, str]


@dataclass
class _Machine:
    key: str | None = None
    objects: list[_Fields] = field(default_factory=list)
    object_keys: dict[str, str | None] = field(default_factory=dict)
    """By LocationKey."""
    numbers: dict[str | None, list[tuple[int, int]]] = field(default_factory=dict)
    """By ObjectKey for stems, by LocationKey for loads."""


def holding(**children: Rule) -> Rule:
    return Rule({f"{{{NAMESPACE}}}{name}": rule for name, rule in children.items()})


def _check_count(count: int, limit: int, what: str) -> None:
    if count > limit:
        message = f"The file holds more than the limit of {limit} {what}"
        raise TooLarge(message, code="too_many_items")


def _identifier(name: str, value: str) -> str:
    if len(value) > MAX_IDENTIFIER_CHARS:
        message = f"The {name} is longer than the limit of {MAX_IDENTIFIER_CHARS} characters"
        raise TooLarge(message, code="identifier_too_long")
    return value


class Collector:
    """Gathers the facts of one message from a walk with its `rule`."""

    def __init__(self, kind: MessageType, version: str):
        self._kind = kind
        self._version = version
        self._counted = "load" if kind.code == "fpr" else "stem"
        self._header: _Fields = {}
        self._machine_id: str | None = None
        self._machine_keys: dict[str, None] = {}
        self._machine = _Machine()
        self._machine_count = 0
        self._objects: list[ObjectFacts] = []
        self._range_count = 0
        self._loose_ranges = 0
        self._warnings: dict[str, None] = {}
        # The object, location, stem or load being read.
        self._fields: _Fields = {}
        self._locations: set[str | None] = set()

    def rule(self) -> Rule:
        created = Rule(value=partial(self._header.setdefault, "CreationDate"))
        children = {f"{self._kind.root}Header": holding(CreationDate=created)}
        if self._kind.is_report:
            children["Machine"] = self._machine_rule()
        elif self._kind.code in _OBJECT_INSTRUCTIONS:
            children["ObjectDefinition"] = self._object_rule()
        return holding(**children)

    def facts(self) -> MessageFacts:
        if not self._kind.is_report:
            self._end_machine()
        elif not self._machine_count:
            self.warn("The file has no Machine element")
        if "CreationDate" not in self._header and self._kind.code != "env":
            self.warn("The file has no CreationDate")
        created_at = self._instant(self._header, "CreationDate")
        return MessageFacts(
            type=self._kind.code,
            version=self._version,
            created_at=created_at,
            machine_id=self._machine_id,
            machine_keys=tuple(self._machine_keys),
            objects=tuple(self._objects),
            warnings=tuple(self._warnings),
        )

    def warn(self, warning: str) -> None:
        self._warnings[warning] = None

    def _machine_rule(self) -> Rule:
        children = {
            "BaseMachineManufacturerID": Rule(value=self._set_machine_id),
            "MachineKey": Rule(value=self._set_machine_key),
        }
        if self._kind.code == "hqc":
            for name in ("ControlValues", "ControlValuesMultiTreeProcessing"):
                children[name] = holding(ObjectDefinition=self._object_rule())
        else:
            children["ObjectDefinition"] = self._object_rule()
        if self._kind.code in ("hpr", "bpr"):
            children["Stem"] = Rule(self._record("ObjectKey", "StemNumber"), end=self._end_stem)
        if self._kind.code == "fpr":
            location = self._record("LocationKey", "ObjectKey")
            part = holding(PartialLoad=holding(LocationKey=Rule(value=self._add_location)))
            children["LocationDefinition"] = Rule(location, end=self._end_location)
            children["Load"] = Rule(self._record("LoadNumber") | part.children, end=self._end_load)
        return Rule(holding(**children).children, self._start_machine, self._end_machine)

    def _object_rule(self) -> Rule:
        fields = self._record(
            "ObjectKey", "ObjectUserID", "ObjectName", "ContractNumber", "EndDate"
        )
        owner = Rule({"*": Rule(end=self._doubt_owner)}, value=self._set_owner)
        contact = holding(ContactInformation=holding(BusinessID=owner))
        return Rule(fields | holding(LoggingOrganisation=contact).children, end=self._end_object)

    def _record(self, *names: str) -> dict[str, Rule]:
        setters = {name: Rule(value=partial(self._fields.setdefault, name)) for name in names}
        return holding(**setters).children

    def _take(self, name: str) -> str | None:
        value = self._fields.pop(name, None)
        return value and _identifier(name, value)

    def _set_machine_id(self, value: str) -> None:
        _identifier("BaseMachineManufacturerID", value)
        if self._machine_id not in (None, value):
            raise InvalidInput(
                f"The file names several machines ({self._machine_id!r} and {value!r}); "
                "send one file for each",
                code="several_machines",
            )
        self._machine_id = value

    def _set_machine_key(self, value: str) -> None:
        self._machine.key = self._machine.key or _identifier("MachineKey", value)
        self._machine_keys[self._machine.key] = None

    def _set_owner(self, value: str) -> None:
        if self._fields.setdefault("BusinessID", value) != value:
            self._doubt_owner()

    def _doubt_owner(self) -> None:
        # A guess could hand the file to a competitor; with no owner, it waits to be assigned.
        self._fields["BusinessID"] = ""
        self.warn(UNCLEAR_OWNER)

    def _start_machine(self, element: Element) -> None:
        self._machine_count += 1
        _check_count(self._machine_count, MAX_KEYS, "Machine elements")

    def _end_object(self) -> None:
        fields = self._fields.copy()
        self._fields.clear()
        for name in fields.keys() - {"ObjectName", "EndDate"}:
            _identifier(name, fields[name])
        if "ObjectName" in fields:
            fields["ObjectName"] = fields["ObjectName"][:MAX_NAME_CHARS].rstrip()
        self._machine.objects.append(fields)
        _check_count(len(self._objects) + len(self._machine.objects), MAX_KEYS, "objects")

    def _end_location(self) -> None:
        location, object_key = self._take("LocationKey"), self._take("ObjectKey")
        if location:
            self._machine.object_keys[location] = object_key
            _check_count(len(self._machine.object_keys), MAX_KEYS, "locations")

    def _add_location(self, key: str) -> None:
        self._locations.add(_identifier("LocationKey", key))
        _check_count(len(self._locations), MAX_KEYS, "locations")

    def _end_stem(self) -> None:
        self._add_number(self._take("ObjectKey"), self._fields.pop("StemNumber", ""))

    def _end_load(self) -> None:
        number = self._fields.pop("LoadNumber", "")
        for location in self._locations or [None]:
            self._add_number(location, number)
        self._locations.clear()

    def _add_number(self, key: str | None, text: str) -> None:
        match = _NUMBER.fullmatch(text)
        if match is None or (number := int(match[1])) > MAX_NUMBER:
            self.warn(f"Some {self._counted}s have no readable number and were not counted")
            return
        numbers = self._machine.numbers
        ranges = numbers.setdefault(key, [])
        if ranges and ranges[-1][1] + 1 == number:
            ranges[-1] = (ranges[-1][0], number)
            return
        ranges.append((number, number))
        _check_count(len(numbers), MAX_KEYS, f"keys in its {self._counted}s")
        self._loose_ranges += 1
        if self._loose_ranges > MAX_RANGES // 2:
            self._loose_ranges = 0
            for kept in numbers.values():
                kept[:] = merge(kept)
            self._check_ranges(sum(map(len, numbers.values())))

    def _check_ranges(self, count: int) -> None:
        _check_count(count, MAX_RANGES, f"separate runs of {self._counted} numbers")

    def _end_machine(self) -> None:
        machine, self._machine = self._machine, _Machine()
        if self._kind.is_report and machine.key is None:
            self.warn("The file has no MachineKey")
        numbers = self._numbers_by_object(machine)
        for fields in machine.objects:
            key = fields.get("ObjectKey")
            ranges = numbers.get(key, ()) if key else ()
            self._range_count += len(ranges)
            self._check_ranges(self._range_count)
            self._objects.append(
                ObjectFacts(
                    key=key,
                    user_id=fields.get("ObjectUserID"),
                    name=fields.get("ObjectName"),
                    contract_number=fields.get("ContractNumber"),
                    business_id=fields.get("BusinessID") or None,
                    ended_at=self._instant(fields, "EndDate"),
                    numbers=ranges,
                    machine_key=machine.key,
                )
            )

    def _numbers_by_object(self, machine: _Machine) -> dict[str, Ranges]:
        defined = {fields.get("ObjectKey") for fields in machine.objects}
        found: dict[str, list[tuple[int, int]]] = {}
        for key, ranges in machine.numbers.items():
            object_key = machine.object_keys.get(key or "") if self._kind.code == "fpr" else key
            if object_key and object_key in defined:
                found.setdefault(object_key, []).extend(ranges)
            else:
                self.warn(
                    f"Some {self._counted}s belong to an object that the file does not define"
                )
        return {key: merge(ranges) for key, ranges in found.items()}

    def _instant(self, fields: _Fields, name: str) -> datetime | None:
        if name not in fields:
            return None
        try:
            instant = parse_instant(fields[name])
        except ValueError:
            self.warn(f"{name} is not a readable time and was ignored")
            return None
        if instant.year not in REAL_YEARS:
            self.warn(f"{name} is a dummy date and was ignored")
            return None
        return instant
