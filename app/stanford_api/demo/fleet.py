"""Who is in the demo. Every name and number is invented."""

from collections.abc import Iterator
from dataclasses import dataclass

from stanford_api.access.grants import Grant
from stanford_api.access.rights import ANY


@dataclass(frozen=True)
class Company:
    name: str
    user: str
    business_id: str
    machines: tuple[str, ...]


OWNERS = {
    "ridge-logging": {
        "H-101": "Big harvester",
        "H-102": "Small harvester",
        "F-101": "New forwarder",
        "F-102": "Old forwarder",
        "S-101": "Skidder",
    },
    "lakeside-harvesting": {
        "H-201": "Lake harvester",
        "H-202": "Spare harvester",
        "F-201": "Lake forwarder",
        "Y-201": "Tower yarder",
    },
}
"""Each owner's machines, with their names."""
CATEGORIES = {"H": "Harvester", "F": "Forwarder", "S": "Skidder", "Y": "Yarder"}
"""By the first letter of a machine's id."""
MACHINES = tuple(machine for machines in OWNERS.values() for machine in machines)
SILENT_MACHINE = "H-202"

NORTHWOOD = Company(
    "Northwood Timber", "northwood-timber", "1001", ("H-101", "H-102", "F-101", "S-101")
)
BIRCHVALE = Company(
    "Birchvale Pulp", "birchvale-pulp", "1002", ("H-101", "H-201", "F-102", "F-201", "Y-201")
)
PINECREST = Company("Pinecrest Sawmills", "pinecrest-sawmills", "1003", ("H-202",))
COMPANIES = (NORTHWOOD, BIRCHVALE, PINECREST)

HUB = "data-hub"
_HUB_TYPES = ("hpr", "hqc", "fpr", "pin", "spi")


def grants() -> Iterator[Grant]:
    for company in COMPANIES:
        for machine in company.machines:
            yield Grant(company.user, machine, company.business_id, [ANY])
            if company != PINECREST:
                yield Grant(HUB, machine, company.business_id, _HUB_TYPES)


def reach() -> dict[str, dict[str, list[str]]]:
    """Return each customer's machines, and its types unless it has them all."""
    found: dict[str, dict[str, list[str]]] = {}
    for grant in grants():
        own = found.setdefault(grant.user, {"machines": []})
        own["machines"] = sorted({*own["machines"], grant.machine_id})
        if ANY not in grant.types:
            own["types"] = list(grant.types)
    return found
