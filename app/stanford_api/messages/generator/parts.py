"""What many types share: companies, the machine, objects and positions."""

import uuid
from collections.abc import Iterable, Iterator
from datetime import datetime, timedelta
from random import Random

from stanford_api.messages.generator.draft import WORK_BEGAN, Draft
from stanford_api.messages.generator.markup import element, leaf, leaves, nest
from stanford_api.messages.generator.options import Site
from stanford_api.messages.types import NAMESPACE

APPLICATION = "stanford-api generator"
BASE_MACHINE = "Base machine position"
CRANE_TIP = "Crane tip position when felling the tree"


def decoy(name: str, role: str) -> str:
    """A company that does not own the data. A reader that matches BusinessID by name finds it."""
    return element(name, leaves(BusinessName=f"Example {role}", BusinessID=f"decoy-{role}"))


def machine(draft: Draft, category: str, *content: Iterable[str]) -> Iterator[str]:
    options = draft.options
    key = options.machine_key
    if key is None:
        key = str(uuid.uuid5(uuid.NAMESPACE_URL, f"{NAMESPACE}:{options.machine!r}"))
    identity = leaves(
        MachineKey=key,
        MachineUserID="unit-1",
        MachineOwnerID="fleet-1",
        MachineApplicationVersion=APPLICATION,
        MachineBaseManufacturer="Example Machines",
        MachineBaseModel=f"{category} 100",
        BaseMachineManufacturerID=options.machine,
    )
    return nest(
        "Machine",
        identity,
        decoy("MachineOwner", "machine-owner"),
        decoy("LoggingContractor", "contractor"),
        element("OperatorDefinition", leaves(OperatorKey=1, OperatorUserID="operator-1")),
        *content,
        machineCategory=category,
    )


def object_facts(site: Site) -> str:
    """The start of an ObjectDefinition, which instructions and reports have in common."""
    owner = leaves(BusinessName="Example forest company", BusinessID=site.business_id)
    return (
        leaves(
            ObjectUserID=site.user_id,
            ObjectName=site.name,
            ObjectModificationDate=WORK_BEGAN,
            ForestCertification="PEFC",
        )
        + element("LoggingOrganisation", element("ContactInformation", owner))
        + decoy("ForestOwner", "forest-owner")
        + leaf("ContractNumber", site.contract_number)
    )


def reported_object(draft: Draft, site: Site, *content: Iterable[str]) -> Iterator[str]:
    ended = draft.options.created if site.closed else None
    progress = leaves(ObjectKey=site.key, StartDate=WORK_BEGAN, EndDate=ended)
    return nest("ObjectDefinition", object_facts(site), progress, *content)


def reported_objects(draft: Draft) -> Iterator[str]:
    for site in draft.sites:
        yield from reported_object(draft, site)


def location_facts(number: int) -> str:
    return leaves(LocationUserID=f"landing-{number}", LocationName=f"Landing {number}")


def code_list_facts() -> str:
    return leaves(
        CodeListInfo="Example codes", codeListVersion="1", CodeListModificationDate=WORK_BEGAN
    )


def work_time(random: Random, number: int, *, seconds_each: int) -> datetime:
    """When the stem or load of this number was handled: uneven, but in order."""
    tenths = (number % 1_000_000 * seconds_each) * 10 + random.randrange(seconds_each * 8)
    return WORK_BEGAN + timedelta(milliseconds=tenths * 100)


def coordinates(
    draft: Draft, name: str, receiver: str, random: Random, site: Site, number: int
) -> str:
    """A point near the machine, which works to and fro along strip roads 20 m apart."""
    road, step = divmod(number % 100_000, 400)
    along = 400 - step if road % 2 else step
    origin = sum(site.user_id.encode()) % 100 / 50
    north = 61 + origin + along * 9e-6 + random.uniform(-4e-5, 4e-5)
    east = 14 + origin + road * 4e-4 + random.uniform(-8e-5, 8e-5)
    return element(
        name,
        leaf("Latitude", f"{north:.8f}", latitudeCategory="North"),
        leaf("Longitude", f"{east:.8f}", longitudeCategory="East"),
        leaf("Altitude", f"{310 + along / 20 + random.random():.2f}"),
        receiverPosition=receiver,
        **({} if draft.is_v4 else {"coordinateReferenceSystem": "WGS84"}),
    )


def map_layers(draft: Draft, details: str, *, usual: int = 2) -> Iterator[str]:
    for number in draft.repeats(usual):
        name = f"layer-{draft.random('layer', number).getrandbits(32):08x}.shp"
        file = leaves(GISFileName=name, GISFileOrder=number)
        yield element("GISLayer", file, details, modificationRestricted=False)
