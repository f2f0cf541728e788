"""Who is in the demo. Every name and number is invented."""

from collections.abc import Iterator
from dataclasses import dataclass

from stanford_api.access.grants import Grant
from stanford_api.access.rights import ANY


@dataclass(frozen=True)
class Company:
    user: str
    business_id: str
    machines: tuple[str, ...]


OWNERS = {
    "ridge-logging": ("H-101", "H-102", "F-101", "F-102"),
    "lakeside-harvesting": ("H-201", "H-202", "F-201"),
}
MACHINES = tuple(machine for machines in OWNERS.values() for machine in machines)
SILENT_MACHINE = "H-202"

NORTHWOOD = Company("northwood-timber", "1001", ("H-101", "H-102", "F-101"))
BIRCHVALE = Company("birchvale-pulp", "1002", ("H-101", "H-201", "F-102", "F-201"))
PINECREST = Company("pinecrest-sawmills", "1003", ("H-202",))
COMPANIES = (NORTHWOOD, BIRCHVALE, PINECREST)

HUB = "data-hub"
_HUB_TYPES = ("hpr", "hqc", "fpr", "pin", "spi")


def grants() -> Iterator[Grant]:
    for company in COMPANIES:
        for machine in company.machines:
            yield Grant(company.user, machine, company.business_id, [ANY])
            if company != PINECREST:
                yield Grant(HUB, machine, company.business_id, _HUB_TYPES)
