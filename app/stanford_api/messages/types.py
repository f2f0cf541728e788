"""The one table of message types, which drives routes, grants and reading."""

from dataclasses import dataclass

NAMESPACE = "urn:skogforsk:stanford2010"
DEFAULT_VERSIONS = ("3.0", "3.1", "3.2", "3.3", "3.4", "3.5", "3.6", "4.0", "4.1")


@dataclass(frozen=True)
class MessageType:
    code: str
    root: str
    is_report: bool
    can_broadcast: bool = False


TYPES = {
    kind.code: kind
    for kind in (
        MessageType("hpr", "HarvestedProduction", is_report=True),
        MessageType("hqc", "HarvestingQualityControl", is_report=True),
        MessageType("fpr", "ForwardedProduction", is_report=True),
        MessageType("fqc", "ForwardingQualityControl", is_report=True),
        MessageType("bpr", "FelledBunchedProduction", is_report=True),
        MessageType("mom", "OperationalMonitoring", is_report=True),
        MessageType("thp", "TotalHarvestedProduction", is_report=True),
        MessageType("ogr", "ObjectGeographicalReport", is_report=True),
        MessageType("pin", "ProductInstruction", is_report=False, can_broadcast=True),
        MessageType("spi", "SpeciesGroupInstruction", is_report=False, can_broadcast=True),
        MessageType("fdi", "ForwardingDeliveryInstruction", is_report=False, can_broadcast=True),
        MessageType("oin", "ObjectInstruction", is_report=False),
        MessageType("foi", "ForwardingObjectInstruction", is_report=False),
        MessageType("boi", "FellingBunchingObjectInstruction", is_report=False),
        MessageType("env", "StanForD2010Envelope", is_report=False),
        MessageType("ogi", "ObjectGeographicalInstruction", is_report=False),
        MessageType("udi", "UserDefinedDataInstruction", is_report=False),
    )
}
REPORT_TYPES = tuple(code for code, kind in TYPES.items() if kind.is_report)
INSTRUCTION_TYPES = tuple(code for code, kind in TYPES.items() if not kind.is_report)
