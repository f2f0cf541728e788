"""The bodies of the instructions."""

from collections.abc import Iterator

from stanford_api.messages.generator import catalogue
from stanford_api.messages.generator.catalogue import PRODUCT_KEYS, SPECIES_KEYS
from stanford_api.messages.generator.draft import WORK_BEGAN, Draft
from stanford_api.messages.generator.markup import element, leaf, leaves, nest
from stanford_api.messages.generator.parts import location_facts, map_layers, object_facts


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
    return nest("ObjectDefinition", object_facts(draft.sites[0]), stands)


def foi(draft: Draft) -> Iterator[str]:
    links = leaves(DeliveryUserID="delivery-1", LocationUserID="landing-1")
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
