"""What the demo's forest companies have sent to the machines."""

from dataclasses import dataclass
from datetime import datetime

from stanford_api.demo.fleet import BIRCHVALE, NORTHWOOD, PINECREST, Company
from stanford_api.demo.reports import ABANDONED, BUNCHED, COMPLETE, NEWEST, OPEN, STEEP, WITH_GAP
from stanford_api.messages.generator import Site, generate


@dataclass(frozen=True)
class Sent:
    days_ago: int
    """0 is a few minutes ago."""
    sender: Company
    type: str
    site: Site
    machine: str | None = None
    """None sends it to all of the sender's machines."""
    is_delivered: bool = True

    def name(self) -> str:
        return f"{self.site.name if self.machine else self.sender.user}.{self.type}"

    def content(self, created: datetime) -> bytes:
        return generate(self.type, sites=[self.site], created=created)


INSTRUCTIONS = (
    Sent(13, NORTHWOOD, "spi", COMPLETE),
    Sent(13, NORTHWOOD, "pin", COMPLETE),
    Sent(13, NORTHWOOD, "oin", COMPLETE, "H-101"),
    Sent(12, NORTHWOOD, "vti", BUNCHED, "H-102"),
    Sent(12, NORTHWOOD, "boi", BUNCHED, "H-102"),
    Sent(12, NORTHWOOD, "foi", COMPLETE, "F-101"),
    Sent(10, NORTHWOOD, "soi", BUNCHED, "S-101"),
    Sent(10, NORTHWOOD, "mcl", BUNCHED, "S-101"),
    Sent(8, BIRCHVALE, "yoi", STEEP, "Y-201"),
    Sent(7, BIRCHVALE, "env", WITH_GAP, "H-101"),
    Sent(4, BIRCHVALE, "din", OPEN, "H-201"),
    Sent(4, BIRCHVALE, "ogi", OPEN, "H-201"),
    Sent(3, BIRCHVALE, "fdi", WITH_GAP, "F-102"),
    Sent(3, NORTHWOOD, "oin", NEWEST, "H-101"),
    Sent(3, PINECREST, "pin", ABANDONED, is_delivered=False),
    Sent(2, PINECREST, "oin", ABANDONED, "H-202", is_delivered=False),
    Sent(0, BIRCHVALE, "udi", OPEN, "F-201", is_delivered=False),
)
