"""What many types share: companies, the machine, objects and positions."""

import json
import uuid
from collections.abc import Iterable, Iterator
from math import sin
from random import Random

from stanford_api.messages.generator.draft import MessageDraft
from stanford_api.messages.generator.markup import element, leaf, leaves, nest
from stanford_api.messages.generator.options import WORK_BEGAN, Site
from stanford_api.messages.types import NAMESPACE

APPLICATION = "stanford-api generator"
BASE_MACHINE = "Base machine position"
CRANE_TIP = "Crane tip position when felling the tree"

_RECEIVERS_IN_V4 = {BASE_MACHINE: "Base machine", CRANE_TIP: "Attachment center"}
_STEMS_PER_ROAD = 130


def decoy(name: str, role: str) -> str:
    """A company that does not own the data. A reader that matches BusinessID by name finds it."""
    return element(name, leaves(BusinessName=f"Example {role}", BusinessID=f"decoy-{role}"))


def machine(draft: MessageDraft, category: str, *content: Iterable[str]) -> Iterator[str]:
    options = draft.options
    category = options.category or category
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


def reported_object(draft: MessageDraft, site: Site, *content: Iterable[str]) -> Iterator[str]:
    ended = draft.options.created if site.closed else None
    progress = leaves(ObjectKey=site.key, StartDate=site.started, EndDate=ended)
    return nest("ObjectDefinition", object_facts(site), progress, *content)


def reported_objects(draft: MessageDraft) -> Iterator[str]:
    for site in draft.sites:
        yield from reported_object(draft, site)


def location_facts(number: int) -> str:
    return leaves(LocationUserID=f"landing-{number}", LocationName=f"Landing {number}")


def named_code(subject: str, name: str, code: int = 1) -> str:
    """An entry of a version 4 code list, such as <AirCode airName="Compressor">1</AirCode>."""
    subject = subject.removesuffix("Code")
    tag = subject if subject == "OtherRepairReason" else f"{subject}Code"
    return leaf(tag, code, **{f"{subject[0].lower()}{subject[1:]}Name": name})


def code_list_facts() -> str:
    return leaves(
        CodeListInfo="Example codes", codeListVersion="1", CodeListModificationDate=WORK_BEGAN
    )


def coordinates(
    draft: MessageDraft, name: str, receiver: str, random: Random, site: Site, number: int
) -> str:
    """A point near the machine, which works to and fro along strip roads 20 m apart."""
    road, step = divmod(number % 100_000, _STEMS_PER_ROAD)
    along = _STEMS_PER_ROAD - step if road % 2 else step
    north, east = _origin(site)
    reach = 1.7e-4 if receiver == CRANE_TIP else 2e-5
    north += (along + 15 * sin(road)) * 9e-6 + random.uniform(-reach, reach) / 4
    east += road * 3.8e-4 + sin(along / 25) * 1e-4 + random.uniform(-reach, reach)
    return element(
        name,
        leaf("Latitude", f"{north:.8f}", latitudeCategory="North"),
        leaf("Longitude", f"{east:.8f}", longitudeCategory="East"),
        leaf("Altitude", f"{310 + along / 20 + random.random():.2f}"),
        receiverPosition=_RECEIVERS_IN_V4[receiver] if draft.is_v4 else receiver,
        **({} if draft.is_v4 else {"coordinateReferenceSystem": "WGS84"}),
    )


def site_map(draft: MessageDraft, site: Site, settings: str, layer: str) -> Iterator[str]:
    """A map of the site. Version 4 holds its features, where version 3 names their files."""
    if draft.is_v4:
        return (_features(draft, site, number) for number in draft.repeats(2))
    system = leaf("GISCoordinateReferenceSystem", "WGS84")
    layers = (_layer(draft, number, layer) for number in draft.repeats(2))
    return nest("GeographicDirective", settings + system, layers)


def _layer(draft: MessageDraft, number: int, details: str) -> str:
    name = f"layer-{draft.random('layer', number).getrandbits(32):08x}.shp"
    file = leaves(GISFileName=name, GISFileOrder=number)
    return element("GISLayer", file, details, modificationRestricted=False)


def _features(draft: MessageDraft, site: Site, number: int) -> str:
    north, east = _origin(site)
    length = draft.random("layer", number).uniform(0.001, 0.002)
    points = [[round(east, 6), round(north + each, 6)] for each in (0, length)]
    line = element(
        "MultiLineExtended",
        leaf("MultiLineGeoJSON", json.dumps({"type": "MultiLineString", "coordinates": [points]})),
        leaf("StyleUserID", "style-1"),
        GISCoordinateReferenceSystem="EPSG:4326",
    )
    facts = leaves(
        FeatureCollectionUserID=f"layer-{number}",
        FeatureCollectionName="Borders",
        FeatureCollectionOrder=number,
        ModificationDate=WORK_BEGAN,
    )
    feature = element("Feature", leaves(FeatureName="Border", PhysicallyMarked=True), line)
    return element("FeatureCollection", facts, feature, modificationRestricted=False)


def _origin(site: Site) -> tuple[float, float]:
    offset = sum(site.user_id.encode()) % 100 / 50
    return site.position or (61 + offset, 14 + offset)
