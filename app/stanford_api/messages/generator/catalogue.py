"""Species groups, products and deliveries. Product n is cut from species n, counted round."""

from stanford_api.messages.generator.draft import MessageDraft
from stanford_api.messages.generator.markup import element, leaf, leaves
from stanford_api.messages.generator.options import WORK_BEGAN
from stanford_api.messages.generator.parts import decoy

SPECIES = ("Pine", "Spruce")
SPECIES_KEYS = range(1, len(SPECIES) + 1)
PRODUCT_KEYS = range(1, 2 * len(SPECIES) + 1)
LOG_LENGTHS = (370, 430, 490, 550)
BREAST_HEIGHT = leaf("DBHHeight", 120, modificationRestricted=False)
SOLID_VOLUME = "Volume, m3sob"
_DIAMETERS = (60, 150, 240)


def species_of(product: int) -> int:
    return (product - 1) % len(SPECIES) + 1


def product_for(species: int, top_diameter: int) -> int:
    """Sawlogs come first in the catalogue, then pulpwood."""
    return species if top_diameter >= 150 else species + len(SPECIES)


def species_id(number: int) -> str:
    return f"species-{number}"


def product_id(number: int) -> str:
    return f"product-{number}"


def _setting(name: str, *children: str, **attributes: str) -> str:
    return element(name, *children, modificationRestricted=False, **attributes)


def species_facts(number: int) -> str:
    return leaves(
        SpeciesGroupModificationDate=WORK_BEGAN,
        SpeciesGroupUserID=species_id(number),
        SpeciesGroupName=SPECIES[species_of(number) - 1],
    ) + element("LoggingOrganisation", decoy("ContactInformation", "species-author"))


def species_details(draft: MessageDraft, number: int) -> str:
    random = draft.random("species", number)
    grades = (element("Grade", leaf("GradeNumber", grade)) for grade in (1, 2, 3))
    bark = leaves(ConstantA=f"{random.uniform(2, 5):.2f}", FactorB=f"{random.random() / 20:.4f}")
    function = _setting(
        "BarkFunction", element("SwedishZacco", bark), barkFunctionCategory="Swedish Zacco"
    )
    return (
        species_facts(number)
        + BREAST_HEIGHT
        + _setting("Grades", leaf("StartGrade", 1), *grades)
        # Version 4 has other bark functions, and needs none.
        + ("" if draft.is_v4 else function)
    )


def reported_species(draft: MessageDraft) -> str:
    return "".join(
        element("SpeciesGroupDefinition", species_details(draft, key), leaf("SpeciesGroupKey", key))
        for key in SPECIES_KEYS
    )


def named_species(details: str = "") -> str:
    """The species groups of a machine that does not cut logs."""
    return "".join(
        element("SpeciesGroupDefinition", species_facts(key), details, leaf("SpeciesGroupKey", key))
        for key in SPECIES_KEYS
    )


def product_facts(number: int) -> str:
    use = "pulpwood" if (number - 1) // len(SPECIES) % 2 else "sawlog"
    return (
        leaves(ProductName=f"{SPECIES[species_of(number) - 1]} {use}", ModificationDate=WORK_BEGAN)
        + decoy("ProductBuyer", "buyer")
        + decoy("ProductDestination", "mill")
    )


def product_dimensions(number: int) -> str:
    diameters = element(
        "DiameterClasses",
        *(element("DiameterClass", leaf("DiameterClassLowerLimit", low)) for low in _DIAMETERS),
        leaves(
            DiameterClassMAX=700,
            DiameterClassAdjustment="DiameterClassAdjustment1",
            DiameterUnderBark=True,
        ),
        diameterClassCategory="Top",
    )
    lengths = (
        element("LengthClass", leaves(LengthClassLowerLimit=length, LengthClassMargin=0))
        for length in LOG_LENGTHS
    )
    pricing = leaves(
        VolumeDiameterAdjustment="Measured diameter in mm",
        VolumeDiameterCategory="Top",
        VolumeLengthCategory="Physical length cm",
        VolumeUnderBark=True,
    )
    return (
        product_facts(number)
        + _setting("DiameterDefinition", diameters, leaf("DiameterTopPosition", 10))
        + _setting(
            "LengthDefinition",
            leaf("LengthClassAdjustment", "LengthClassAdjustment1"),
            *lengths,
            leaf("LengthClassMAX", 580),
        )
        + _setting("PriceDefinition", pricing)
    )


def product_with_prices(draft: MessageDraft, number: int) -> str:
    distribution = leaves(
        DistributionAllowed=False,
        DistributionCategory="Volume of logs",
        MAXDeviation=4,
        DistributionWithinProduct=False,
    )
    limitation = leaves(LimitationCategory="No limitation", LimitationResult="No action")
    return (
        product_dimensions(number)
        + leaves(ManualFreeBuck=False, TopLogFreeBuck=False, ProductCondition="Buck always")
        + _setting("PermittedGradesDefinition", leaf("PermittedGradeNumber", 1))
        + _setting("LengthDistributionDefinition", distribution)
        + _setting("LimitationDefinition", limitation)
        + _price_matrix(draft, number)
    )


def _price_matrix(draft: MessageDraft, number: int) -> str:
    base = draft.random("prices", number).randrange(300, 700, 10)
    marking = element("LogColorMarking", leaves(Color1=False, Color2=False, Color3=False))
    cells = (
        element(
            "ProductMatrixItem",
            leaves(
                Price=base + diameter // 3 + length // 20,
                Distribution=0,
                Limitation=0,
                BuckingCriteria="No limit",
            ),
            marking,
            diameterClassLowerLimit=diameter,
            lengthClassLowerLimit=length,
        )
        for diameter in _DIAMETERS
        for length in LOG_LENGTHS
    )
    columns = ("Price", "Distribution", "Limitation", "BuckingCriteria", "LogColorMarking")
    restricted = {f"modificationRestricted{column}": False for column in columns}
    return element("ProductMatrixes", *cells, **restricted)


def reported_product(key: int, details: str) -> str:
    links = leaves(ProductUserID=product_id(key), SpeciesGroupKey=species_of(key))
    classified = element("ClassifiedProductDefinition", details, links)
    return element("ProductDefinition", leaf("ProductKey", key), classified)


def instructed_product(number: int, details: str) -> str:
    species = leaf("SpeciesGroupUserID", species_id(species_of(number)))
    classified = element("ClassifiedProductDefinition", details, species)
    return element("ProductDefinition", leaf("ProductUserID", product_id(number)), classified)


def delivery_facts(draft: MessageDraft, number: int) -> str:
    return leaves(
        DeliveryUserID=f"delivery-{number}",
        DeliveryName=f"Pile {number}",
        ModificationDate=WORK_BEGAN,
        Density=850 if draft.is_v4 else None,
        ForwardingVolumeCategory=SOLID_VOLUME if draft.is_v4 else None,
    )
