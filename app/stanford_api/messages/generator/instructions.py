"""The bodies of the instructions."""

from collections.abc import Iterator

from stanford_api.messages.generator import catalogue
from stanford_api.messages.generator.catalogue import PRODUCT_KEYS, SPECIES_KEYS
from stanford_api.messages.generator.draft import WORK_BEGAN, Draft
from stanford_api.messages.generator.markup import element, leaf, leaves, nest
from stanford_api.messages.generator.parts import (
    code_list_facts,
    location_facts,
    map_layers,
    object_facts,
)

_FAULTS = {"Electrical": "Broken cable", "Hydraulics": "Leak", "Mechanical": "Crack"}


def pin(draft: Draft) -> Iterator[str]:
    for number in draft.repeats(2):
        yield catalogue.instructed_product(number, catalogue.product_with_prices(draft, number))


def spi(draft: Draft) -> Iterator[str]:
    for number in draft.repeats(len(SPECIES_KEYS)):
        yield element("SpeciesGroupDefinition", catalogue.species_details(draft, number))


def fdi(draft: Draft) -> Iterator[str]:
    yield element("SpeciesGroupDefinition", catalogue.species_facts(1))
    yield catalogue.instructed_product(1, catalogue.product_facts(1))
    product = leaf("ProductUserID", catalogue.product_id(1))
    for number in draft.repeats(2):
        yield element("DeliveryDefinition", catalogue.delivery_facts(number), product)


def oin(draft: Draft) -> Iterator[str]:
    numbers = draft.repeats(len(PRODUCT_KEYS))
    products = (leaf("ProductUserID", catalogue.product_id(number)) for number in numbers)
    return nest("ObjectDefinition", object_facts(draft.sites[0]), products)


def boi(draft: Draft) -> Iterator[str]:
    stands = (
        element("SubObject", leaf("SubObjectUserID", f"stand-{number}"))
        for number in draft.repeats(2)
    )
    species = leaf("SpeciesGroupUserID", catalogue.species_id(1))
    return nest("ObjectDefinition", object_facts(draft.sites[0]), stands, species)


def foi(draft: Draft) -> Iterator[str]:
    links = leaves(DeliveryUserID="delivery-1", LocationUserID="landing-1")
    return _object_and_landings(draft, links)


def soi_or_yoi(draft: Draft) -> Iterator[str]:
    links = leaves(SpeciesGroupUserID=catalogue.species_id(1), LocationUserID="landing-1")
    return _object_and_landings(draft, links)


def _object_and_landings(draft: Draft, links: str) -> Iterator[str]:
    yield element("ObjectDefinition", object_facts(draft.sites[0]), links)
    modified = leaf("ModificationDate", WORK_BEGAN)
    for number in draft.repeats(1):
        yield element("LocationDefinition", location_facts(number), modified)


def ogi(draft: Draft) -> Iterator[str]:
    details = leaves(GISFileLayerDescription="Borders", GISFileMAXScale=20_000, GISFileMINScale=500)
    directive = nest(
        "GeographicDirective",
        leaves(TrackingCategory="Lines tracking", GISCoordinateReferenceSystem="WGS84"),
        map_layers(draft, details),
    )
    return nest("ObjectDefinition", object_facts(draft.sites[0]), directive)


def udi(draft: Draft) -> Iterator[str]:
    group = nest(
        "DataTableGroupDefinition",
        (_table(number) for number in draft.repeats(1)),
        tableGroupID="follow-up",
        tableGroupName="Follow-up",
        outputDataLocation="ProductionObject",
    )
    return nest("UserDefinedDataDefinition", group)


def din(draft: Draft) -> Iterator[str]:
    return nest("DesignDefinition", (_style(draft, number) for number in draft.repeats(2)))


def vti(draft: Draft) -> Iterator[str]:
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


def mcl(draft: Draft) -> Iterator[str]:
    systems = "".join(
        leaf(f"{system}Code", 1, **{f"{system.lower()}Name": name})
        for system, name in _FAULTS.items()
    )
    repairs = element(
        "Repair",
        element("CarrierRepairReason", systems, leaf("AirCode", 1, airName="Compressor")),
        element("LoaderLinkageRepairReason", systems),
        element("AttachmentRepairReason", systems),
        leaf("OtherRepairReason", 1, otherRepairReasonName="Cab"),
    )
    other_work = (
        leaf("OtherWorkCategoryCode", number, otherWorkCategoryName=f"Other work {number}")
        for number in draft.repeats(2)
    )
    down_time = element(
        "DownTime",
        repairs,
        _code("MaintenanceStandard", "Chain change"),
        _code("DisturbanceStandard", "Stuck"),
        _code("OtherMachineDownTimeStandard", "Waiting for repair"),
    )
    return nest(
        "OperationalMonitoringCodeListDefinition",
        code_list_facts(),
        other_work,
        down_time,
        _code("IndividualUnutilizedTimeCategory", "Break"),
        _code("OperatorWorkTimeCategory", "Planning"),
    )


def _code(subject: str, name: str) -> str:
    return leaf(f"{subject}Code", 1, **{f"{subject[0].lower()}{subject[1:]}Name": name})


def _style(draft: Draft, number: int) -> str:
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
