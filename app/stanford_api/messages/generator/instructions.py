"""The bodies of the instructions."""

from collections.abc import Iterable, Iterator

from stanford_api.messages.generator import catalogue
from stanford_api.messages.generator.catalogue import PRODUCT_KEYS, SPECIES_KEYS
from stanford_api.messages.generator.draft import MessageDraft
from stanford_api.messages.generator.markup import element, leaf, leaves, nest
from stanford_api.messages.generator.options import WORK_BEGAN
from stanford_api.messages.generator.parts import (
    code_list_facts,
    location_facts,
    named_code,
    object_facts,
    site_map,
)

_FAULTS = {"Electrical": "Broken cable", "Hydraulics": "Leak", "Mechanical": "Crack"}


def pin(draft: MessageDraft) -> Iterator[str]:
    for number in draft.repeats(2):
        yield catalogue.instructed_product(number, catalogue.product_with_prices(draft, number))


def spi(draft: MessageDraft) -> Iterator[str]:
    for number in draft.repeats(len(SPECIES_KEYS)):
        yield element("SpeciesGroupDefinition", catalogue.species_details(draft, number))


def fdi(draft: MessageDraft) -> Iterator[str]:
    yield element("SpeciesGroupDefinition", catalogue.species_facts(1))
    yield catalogue.instructed_product(1, catalogue.product_facts(1))
    product = leaf("ProductUserID", catalogue.product_id(1))
    for number in draft.repeats(2):
        yield element("DeliveryDefinition", catalogue.delivery_facts(draft, number), product)


def oin(draft: MessageDraft) -> Iterator[str]:
    numbers = draft.repeats(len(PRODUCT_KEYS))
    products = (leaf("ProductUserID", catalogue.product_id(number)) for number in numbers)
    return nest("ObjectDefinition", object_facts(draft.sites[0]), _ids(draft, "Product", products))


def _ids(draft: MessageDraft, subject: str, ids: Iterable[str]) -> Iterable[str]:
    """A list of UserIDs, which version 4 puts into an element of its own."""
    return nest(f"{subject}UserIDs", ids, modificationRestricted=False) if draft.is_v4 else ids


def boi(draft: MessageDraft) -> Iterator[str]:
    stands = (
        element("SubObject", leaf("SubObjectUserID", f"stand-{number}"))
        for number in draft.repeats(2)
    )
    species = leaf("SpeciesGroupUserID", catalogue.species_id(1))
    return nest("ObjectDefinition", object_facts(draft.sites[0]), stands, species)


def foi(draft: MessageDraft) -> Iterator[str]:
    deliveries = _ids(draft, "Delivery", [leaf("DeliveryUserID", "delivery-1")])
    landings = _ids(draft, "Location", [leaf("LocationUserID", "landing-1")])
    return _object_and_landings(draft, "".join([*deliveries, *landings]))


def soi_or_yoi(draft: MessageDraft) -> Iterator[str]:
    links = leaves(SpeciesGroupUserID=catalogue.species_id(1), LocationUserID="landing-1")
    return _object_and_landings(draft, links)


def _object_and_landings(draft: MessageDraft, links: str) -> Iterator[str]:
    yield element("ObjectDefinition", object_facts(draft.sites[0]), links)
    modified = leaf("ModificationDate", WORK_BEGAN)
    for number in draft.repeats(1):
        yield element("LocationDefinition", location_facts(number), modified)


def ogi(draft: MessageDraft) -> Iterator[str]:
    details = leaves(GISFileLayerDescription="Borders", GISFileMAXScale=20_000, GISFileMINScale=500)
    site = draft.sites[0]
    features = site_map(draft, site, leaf("TrackingCategory", "Lines tracking"), details)
    return nest("ObjectDefinition", object_facts(site), features)


def udi(draft: MessageDraft) -> Iterator[str]:
    group = nest(
        "DataTableGroupDefinition",
        (_table(number) for number in draft.repeats(1)),
        tableGroupID="follow-up",
        tableGroupName="Follow-up",
        outputDataLocation="ProductionObject",
    )
    return nest("UserDefinedDataDefinition", group)


def din(draft: MessageDraft) -> Iterator[str]:
    return nest("DesignDefinition", (_style(draft, number) for number in draft.repeats(2)))


def vti(draft: MessageDraft) -> Iterator[str]:
    cells = [
        element(
            "StemVolumeMatrixItem",
            leaf("StemVolume", f"{dbh**2 / 130_000:.3f}", stemVolumeCategory="m3sobEstimated"),
            leaf("StemMass", dbh**2 // 150),
            dbhLowerLimit=dbh,
        )
        for dbh in range(100, 500, 50)
    ]
    limits = {"referenceDiameterLowerLimit": 100, "referenceDiameterHeightLowerLimit": 30}
    for number in draft.repeats(len(SPECIES_KEYS)):
        yield element(
            "StemVolumeTableDefinition",
            leaves(VolumeTableUserID=f"volumes-{number}", ModificationDate=WORK_BEGAN),
            *cells,
            leaf("SpeciesGroupUserID", catalogue.species_id(catalogue.species_of(number))),
            leaf("DiameterAdjustmentMatrixItem", -20, **limits),
            modificationRestricted=False,
        )


def mcl(draft: MessageDraft) -> Iterator[str]:
    systems = "".join(named_code(system, name) for system, name in _FAULTS.items())
    repairs = element(
        "Repair",
        element("CarrierRepairReason", systems, named_code("Air", "Compressor")),
        element("LoaderLinkageRepairReason", systems),
        element("AttachmentRepairReason", systems),
        named_code("OtherRepairReason", "Cab"),
    )
    other_work = (
        named_code("OtherWorkCategory", f"Other work {number}", number)
        for number in draft.repeats(2)
    )
    down_time = element(
        "DownTime",
        repairs,
        named_code("MaintenanceStandard", "Chain change"),
        named_code("DisturbanceStandard", "Stuck"),
        named_code("OtherMachineDownTimeStandard", "Waiting for repair"),
    )
    return nest(
        "OperationalMonitoringCodeListDefinition",
        code_list_facts(),
        other_work,
        down_time,
        named_code("IndividualUnutilizedTimeCategory", "Break"),
        named_code("OperatorWorkTimeCategory", "Planning"),
    )


def _style(draft: MessageDraft, number: int) -> str:
    look = leaves(
        StyleUserID=f"style-{number}",
        StyleName=f"Border {number}",
        ModificationDate=WORK_BEGAN,
        Color=draft.random("style", number).getrandbits(24),
        LineStyle="Solid",
        LineThickness=2,
        FillStyle="TransparentFill",
        FillOpacity=0,
    )
    return element("StyleDefinition", look)


def _table(number: int) -> str:
    column = leaf(
        "DataColumnDefinition",
        "",
        columnID="rut-depth",
        columnName="Rut depth",
        dataCategory="integer",
        optional=False,
        columnOrder=1,
    )
    return element(
        "DataTableDefinition",
        column,
        tableID=f"table-{number}",
        tableName=f"Ground check {number}",
        minRowCount=0,
        maxRowCount=10,
        tableTriggerPoint="EndObject",
    )
