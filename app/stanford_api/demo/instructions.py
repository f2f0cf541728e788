"""What the demo's forest companies have sent to the machines."""

from dataclasses import dataclass
from datetime import datetime

from stanford_api.demo.fleet import BIRCHVALE, NORTHWOOD, PINECREST, Company
from stanford_api.demo.reports import ABANDONED, BUNCHED, COMPLETE, ONGOING, WITH_GAP
from stanford_api.messages.generator import Site, generate


@dataclass(frozen=True)
class Sent:
    days_ago: float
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
    Sent(13.9, NORTHWOOD, "spi", COMPLETE),
    Sent(13.85, NORTHWOOD, "pin", COMPLETE),
    Sent(13.8, NORTHWOOD, "oin", COMPLETE, "H-101"),
    Sent(13.1, NORTHWOOD, "boi", BUNCHED, "H-102"),
    Sent(11.9, NORTHWOOD, "foi", COMPLETE, "F-101"),
    Sent(7.9, BIRCHVALE, "env", WITH_GAP, "H-101"),
    Sent(7.8, BIRCHVALE, "ogi", ONGOING, "H-201"),
    Sent(3.9, BIRCHVALE, "fdi", WITH_GAP, "F-102"),
    Sent(2.9, PINECREST, "pin", ABANDONED, is_delivered=False),
    Sent(1.9, PINECREST, "oin", ABANDONED, "H-202", is_delivered=False),
    Sent(0.005, BIRCHVALE, "udi", ONGOING, "F-201", is_delivered=False),
)
