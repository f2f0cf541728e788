"""The standard's paths and file types.

They are stated here afresh, so that a slip in the server's tables cannot excuse itself.
"""

from dataclasses import dataclass
from typing import Literal

API = "File_v0.1"
SPELLINGS = ("File/v0.1", "File_v0.1")
"""The API chapter has the first, and the examples have the second."""
SYNC = "status/synchronization"
MISSPELT_SYNC = "status/syncronization"
"""A spelling that is in use, though the standard does not have it."""
MACHINE, OBJECT, START, END = "BaseMachineManufacturerID", "ObjectUserID", "StartDate", "EndDate"
BUSINESS_ID = "BusinessID"

REPORT_ROOTS = {
    "HPR": "HarvestedProduction",
    "HQC": "HarvestingQualityControl",
    "FPR": "ForwardedProduction",
    "FQC": "ForwardingQualityControl",
    "BPR": "FelledBunchedProduction",
    "MOM": "OperationalMonitoring",
}
REPORTS = tuple(REPORT_ROOTS)
BROADCAST = ("PIN", "SPI", "FDI")
INSTRUCTIONS = (*BROADCAST, "OIN", "FOI", "BOI", "ENV")
FURTHER_REPORT_ROOTS = {
    "THP": "TotalHarvestedProduction",
    "OGR": "ObjectGeographicalReport",
    "BQC": "FellingBunchingQualityControl",
    "SPR": "SkiddedProduction",
    "YPR": "YardedProduction",
    "ENA": "StanForD2010EnvelopeAcknowledgement",
}
"""Types of StanForD 2010 that the standard's table lacks, as are the further instructions."""
SINCE_VERSION_4 = ("SOI", "YOI", "DIN", "VTI", "MCL")
FURTHER_INSTRUCTIONS = ("OGI", "UDI", *SINCE_VERSION_4)
ALL_TYPES = (*REPORTS, *INSTRUCTIONS, *FURTHER_REPORT_ROOTS, *FURTHER_INSTRUCTIONS)
METHODS = ("GET", "HEAD", "POST", "PUT", "DELETE")

Kind = Literal["root", "capabilities", "types", "sync", "list", "file", "machines", "inbox"]


@dataclass(frozen=True)
class Resource:
    """A path of the standard, and the methods that it allows."""

    kind: Kind
    pattern: str
    allowed: tuple[str, ...] = ("GET",)
    file_type: str = ""
    left_open: tuple[str, ...] = ()
    """Methods on which the standard is silent."""

    @property
    def name(self) -> str:
        return f"{self.file_type.lower()}-{self.kind}" if self.file_type else self.kind

    @property
    def is_collection(self) -> bool:
        return self.kind in ("root", "types", "list", "machines")


def _resources() -> list[Resource]:
    root = f"/{SPELLINGS[0]}"
    found = [
        Resource("root", "/"),
        Resource("capabilities", "/Capabilities"),
        Resource("types", root),
        Resource("sync", f"{root}/{SYNC}/<machine>"),
    ]
    for code in REPORTS:
        found.append(Resource("list", f"{root}/{code}", ("GET",), code))
        found.append(Resource("file", f"{root}/{code}/<id>", ("GET", "HEAD"), code))
    for code in INSTRUCTIONS:
        allowed, left_open = (("GET", "POST"), ("HEAD",)) if code in BROADCAST else (("GET",), ())
        found.append(Resource("machines", f"{root}/{code}", allowed, code, left_open))
        found.append(Resource("inbox", f"{root}/{code}/<machine>", ("POST",), code))
    return found


RESOURCES = {resource.name: resource for resource in _resources()}
