"""The one table of message types, which drives routes, grants and reading."""

from dataclasses import dataclass
from functools import partial
from typing import Literal

NAMESPACE = "urn:skogforsk:stanford2010"
DEFAULT_VERSIONS = ("3.0", "3.1", "3.2", "3.3", "3.4", "3.5", "3.6", "4.0", "4.1")

DELTA = "hpd"
"""The messageType of an hpr that holds only news. Routes and grants take it for an hpr."""
DELTA_SINCE = "3.5"

Series = Literal["stems", "loads"]


@dataclass(frozen=True)
class MessageType:
    code: str
    root: str
    title: str
    is_report: bool
    """It comes from a machine. All other types are sent to one."""
    since: str = "3.0"
    """The first supported version that has it."""
    series: Series | None = None
    """What a report numbers from 1 in each object, so that a gap shows a lost file."""
    can_broadcast: bool = False
    is_for_object: bool = False
    """The instruction holds one object, and so takes the right to that object's organisation."""


_report = partial(MessageType, is_report=True)
_instruction = partial(MessageType, is_report=False)
_broadcast = partial(_instruction, can_broadcast=True)
_for_object = partial(_instruction, is_for_object=True)

TYPES = {
    kind.code: kind
    for kind in (
        _report("hpr", "HarvestedProduction", "Harvested production", series="stems"),
        _report("hqc", "HarvestingQualityControl", "Harvesting quality control"),
        _report("fpr", "ForwardedProduction", "Forwarded production", series="loads"),
        _report("fqc", "ForwardingQualityControl", "Forwarding quality control"),
        _report(
            "bpr", "FelledBunchedProduction", "Felled and bunched", since="3.5", series="stems"
        ),
        _report("mom", "OperationalMonitoring", "Operational monitoring"),
        _report("thp", "TotalHarvestedProduction", "Total harvested production"),
        _report("ogr", "ObjectGeographicalReport", "Map report"),
        _report("bqc", "FellingBunchingQualityControl", "Bunching quality control", since="3.6"),
        _report("spr", "SkiddedProduction", "Skidded production", since="4.0", series="loads"),
        _report("ypr", "YardedProduction", "Yarded production", since="4.0", series="loads"),
        _report("ena", "StanForD2010EnvelopeAcknowledgement", "Envelope receipt", since="3.4"),
        _broadcast("pin", "ProductInstruction", "Products and prices"),
        _broadcast("spi", "SpeciesGroupInstruction", "Species groups"),
        _broadcast("fdi", "ForwardingDeliveryInstruction", "Delivery instruction"),
        _for_object("oin", "ObjectInstruction", "Harvesting object"),
        _for_object("foi", "ForwardingObjectInstruction", "Forwarding object"),
        _for_object("boi", "FellingBunchingObjectInstruction", "Bunching object", since="3.5"),
        _instruction("env", "StanForD2010Envelope", "Envelope"),
        _for_object("ogi", "ObjectGeographicalInstruction", "Map instruction"),
        _instruction("udi", "UserDefinedDataInstruction", "User-defined data"),
        _for_object("soi", "SkiddingObjectInstruction", "Skidding object", since="4.0"),
        _for_object("yoi", "YardingObjectInstruction", "Yarding object", since="4.0"),
        _instruction("din", "DesignInstruction", "Map styles", since="4.0"),
        _instruction("vti", "StemVolumeTableInstruction", "Stem volume tables", since="4.0"),
        _instruction("mcl", "OperationalMonitoringCodeList", "Monitoring codes", since="4.0"),
    )
}
BY_ROOT = {kind.root: kind for kind in TYPES.values()}
REPORT_TYPES = tuple(code for code, kind in TYPES.items() if kind.is_report)
INSTRUCTION_TYPES = tuple(code for code, kind in TYPES.items() if not kind.is_report)
