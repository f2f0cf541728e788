"""Where each fact sits in each type of message, and what is made of it."""

from dataclasses import replace
from datetime import datetime

from stanford_api.common.times import parse_instant
from stanford_api.errors import InvalidInput
from stanford_api.messages.facts import MessageFacts, ObjectFacts, Transmission
from stanford_api.messages.limits import MAX_KEYS, MAX_NAME_CHARS, check_count, checked_identifier
from stanford_api.messages.series import SeriesCollector
from stanford_api.messages.types import MessageType
from stanford_api.messages.xml.paths import Fields, holding, values_into
from stanford_api.messages.xml.walker import Element, Rule

UNCLEAR_OWNER = "An object has more than one BusinessID, or elements inside its BusinessID"
# Machines write 0001, 1601, 1900, 1970 or 9999 where they have no date.
REAL_YEARS = range(1990, 2200)

_MAX_MODEL_CHARS = 100
_MAX_PRODUCT_ORGANISATIONS = 50
_MAX_TRANSMISSIONS = 1000
_OBJECT_FIELDS = ("ObjectKey", "ObjectUserID", "ObjectName", "ContractNumber", "EndDate")
_OBJECT_IDS = ("ObjectKey", "ObjectUserID", "ContractNumber", "BusinessID")
_TRANSMISSION_FIELDS = (
    "TransmissionID",
    "TransmissionSender",
    "TransmissionStatus",
    "TransmissionError",
)


class Collector:
    """Gathers the facts of one message from a walk with its `rule`."""

    def __init__(self, kind: MessageType, version: str, *, is_delta: bool = False):
        self._kind = kind
        self._known = MessageFacts(kind.code, version, is_delta=is_delta)
        self._date_name = "AcknowledgementDate" if kind.code == "ena" else "CreationDate"
        self._has_machines = kind.is_report and kind.code != "ena"
        self._series = SeriesCollector(kind, self.warn)
        self._once: Fields = {}
        self._machine_id: str | None = None
        self._machine_keys: dict[str, None] = {}
        self._machine_count = 0
        self._objects: list[ObjectFacts] = []
        self._run_count = 0
        self._ids_by_name: dict[str, str | None] = {}
        """The objects' organisations."""
        self._product_organisations: dict[str, None] = {}
        self._transmissions: list[Transmission] = []
        self._warnings: dict[str, None] = {}
        # Of the Machine element being read.
        self._machine_key: str | None = None
        self._machine_objects: list[Fields] = []
        # The object, organisation or transmission being read.
        self._fields: Fields = {}

    def rule(self) -> Rule:
        header = values_into(self._once, self._date_name)
        body: dict[str, Rule] = {}
        transmission = holding(self._end_transmission, **self._read(*_TRANSMISSION_FIELDS))
        if self._has_machines:
            body["Machine"] = self._machine_rule()
        elif self._kind.is_for_object:
            body["ObjectDefinition"] = self._object_rule()
        elif self._kind.code == "env":
            header["TransmissionInfo"] = transmission
        elif self._kind.code == "ena":
            body["EnvelopeTransmissionInfo"] = transmission
        return holding(**{f"{self._kind.root}Header": holding(**header)}, **body)

    def facts(self) -> MessageFacts:
        if not self._has_machines:
            self._end_machine()
        elif not self._machine_count:
            self.warn("The file has no Machine element")
        if self._date_name not in self._once and self._kind.code != "env":
            self.warn(f"The file has no {self._date_name}")
        created_at = self._instant(self._once, self._date_name)
        # A product that has only the name of an object's organisation means that organisation.
        named = (self._ids_by_name.get(each, each) for each in self._product_organisations)
        return replace(
            self._known,
            created_at=created_at,
            machine_id=self._machine_id,
            machine_keys=tuple(self._machine_keys),
            model=self._model(),
            objects=tuple(self._objects),
            product_organisations=tuple(dict.fromkeys(filter(None, named))),
            transmissions=tuple(self._transmissions),
            warnings=tuple(self._warnings),
        )

    def warn(self, warning: str) -> None:
        self._warnings[warning] = None

    def _read(self, *names: str) -> dict[str, Rule]:
        return values_into(self._fields, *names)

    def _take_fields(self) -> Fields:
        fields = self._fields.copy()
        self._fields.clear()
        return fields

    def _machine_rule(self) -> Rule:
        definitions = {
            "ObjectDefinition": self._object_rule(),
            "ProductDefinition": self._product_rule(),
        }
        if self._kind.code in ("hqc", "bqc"):
            controls = ("ControlValues", "ControlValuesMultiTreeProcessing")
            definitions = dict.fromkeys(controls, holding(**definitions))
        machine = holding(
            self._end_machine,
            BaseMachineManufacturerID=Rule(value=self._set_machine_id),
            MachineKey=Rule(value=self._set_machine_key),
            **values_into(self._once, "MachineBaseManufacturer", "MachineBaseModel"),
            **definitions,
            **self._series.rules(),
        )
        return replace(machine, start=self._start_machine)

    def _object_rule(self) -> Rule:
        owner = Rule({"*": Rule(end=self._doubt_owner)}, value=self._set_owner)
        contact = holding(BusinessID=owner, **self._read("BusinessName"))
        organisation = holding(ContactInformation=contact)
        fields = self._read(*_OBJECT_FIELDS)
        return holding(self._end_object, LoggingOrganisation=organisation, **fields)

    def _product_rule(self) -> Rule:
        contact = holding(self._end_product_contact, **self._read("BusinessID", "BusinessName"))
        details = holding(LoggingOrganisation=holding(ContactInformation=contact))
        return holding(ClassifiedProductDefinition=details, UnclassifiedProductDefinition=details)

    def _set_machine_id(self, value: str) -> None:
        checked_identifier("BaseMachineManufacturerID", value)
        if self._machine_id not in (None, value):
            raise InvalidInput(
                f"The file names several machines ({self._machine_id!r} and {value!r}); "
                "send one file for each",
                code="several_machines",
            )
        self._machine_id = value

    def _set_machine_key(self, value: str) -> None:
        self._machine_key = self._machine_key or checked_identifier("MachineKey", value)
        self._machine_keys[self._machine_key] = None

    def _set_owner(self, value: str) -> None:
        if self._fields.setdefault("BusinessID", value) != value:
            self._doubt_owner()

    def _doubt_owner(self) -> None:
        # A guess could hand the file to a competitor; with no owner, it waits to be assigned.
        self._fields["BusinessID"] = ""
        self.warn(UNCLEAR_OWNER)

    def _start_machine(self, element: Element) -> None:
        self._machine_count += 1
        check_count(self._machine_count, MAX_KEYS, "Machine elements")

    def _end_object(self) -> None:
        fields = self._take_fields()
        for name in _OBJECT_IDS:
            checked_identifier(name, fields.get(name, ""))
        if "ObjectName" in fields:
            fields["ObjectName"] = _shortened(fields["ObjectName"])
        if "BusinessName" in fields:
            self._ids_by_name[_shortened(fields.pop("BusinessName"))] = fields.get("BusinessID")
        self._machine_objects.append(fields)
        check_count(len(self._objects) + len(self._machine_objects), MAX_KEYS, "objects")

    def _end_product_contact(self) -> None:
        fields = self._take_fields()
        named = fields.get("BusinessID") or fields.get("BusinessName")
        if named and len(self._product_organisations) < _MAX_PRODUCT_ORGANISATIONS:
            self._product_organisations[_shortened(named)] = None

    def _end_transmission(self) -> None:
        fields = self._take_fields()
        found, *rest = (_shortened(fields.get(name, "")) or None for name in _TRANSMISSION_FIELDS)
        if found and len(self._transmissions) < _MAX_TRANSMISSIONS:
            self._transmissions.append(Transmission(found, *rest))

    def _end_machine(self) -> None:
        machine_key, self._machine_key = self._machine_key, None
        objects, self._machine_objects = self._machine_objects, []
        if self._has_machines and machine_key is None:
            self.warn("The file has no MachineKey")
        keys = {fields["ObjectKey"] for fields in objects if "ObjectKey" in fields}
        by_object = self._series.by_object(keys)
        for fields in objects:
            numbers, shared_loads = by_object.get(fields.get("ObjectKey", ""), ((), ()))
            found = ObjectFacts(
                key=fields.get("ObjectKey"),
                user_id=fields.get("ObjectUserID"),
                name=fields.get("ObjectName"),
                contract_number=fields.get("ContractNumber"),
                business_id=fields.get("BusinessID") or None,
                ended_at=self._instant(fields, "EndDate"),
                numbers=numbers,
                machine_key=machine_key,
                shared_loads=shared_loads,
            )
            self._run_count += len(numbers) + len(shared_loads)
            self._series.check_runs(self._run_count)
            self._objects.append(found)

    def _model(self) -> str | None:
        maker, model = (
            " ".join(self._once.get(name, "").split())
            for name in ("MachineBaseManufacturer", "MachineBaseModel")
        )
        both = model if model.lower().startswith(maker.lower()) else f"{maker} {model}"
        return both[:_MAX_MODEL_CHARS].strip() or None

    def _instant(self, fields: Fields, name: str) -> datetime | None:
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


def _shortened(text: str) -> str:
    return text[:MAX_NAME_CHARS].rstrip()
