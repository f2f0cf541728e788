"""The bodies of the stem, quality and map reports."""

from collections.abc import Iterator
from itertools import chain, count

from stanford_api.messages.generator import catalogue
from stanford_api.messages.generator.catalogue import PRODUCT_KEYS, SPECIES_KEYS
from stanford_api.messages.generator.draft import MessageDraft
from stanford_api.messages.generator.markup import element, leaf, leaves, nest
from stanford_api.messages.generator.options import WORK_BEGAN, Site
from stanford_api.messages.generator.parts import (
    APPLICATION,
    machine,
    reported_object,
    reported_objects,
    site_map,
)
from stanford_api.messages.generator.shifts import work_time
from stanford_api.messages.generator.stems import Stem


def hpr(draft: MessageDraft) -> Iterator[str]:
    stems = (Stem(draft, site, number).harvested() for site, number in draft.numbered())
    if draft.options.delta:
        return machine(draft, "Harvester", reported_objects(draft), stems)
    species, products = catalogue.reported_species(draft), _price_lists(draft)
    return machine(draft, "Harvester", species, products, reported_objects(draft), stems)


def bpr(draft: MessageDraft) -> Iterator[str]:
    stems = (Stem(draft, site, number).felled() for site, number in draft.numbered())
    species = catalogue.named_species(catalogue.BREAST_HEIGHT)
    return machine(draft, "FellerBuncher", species, reported_objects(draft), stems)


def hqc(draft: MessageDraft) -> Iterator[str]:
    values = _control_values(draft) if draft.sites else _calibrations(draft)
    return machine(draft, "Harvester", catalogue.reported_species(draft), values)


def bqc(draft: MessageDraft) -> Iterator[str]:
    species = catalogue.named_species(catalogue.BREAST_HEIGHT)
    if not draft.sites:
        return machine(draft, "FellerBuncher", species, element("CalibrationValues"))
    settings = leaves(
        RandomFrequency=200,
        RandomFrequencyCategory="Number of stems",
        RandomMINDBH=100,
        RandomStartTime="07:00:00",
        RandomEndTime="17:00:00",
        RandomSettingDateTime=WORK_BEGAN,
        ProcessingCategory="SingleTreeFelling",
        SpeciesGroupKey=1,
    )
    stems = (stem.felled_and_controlled() for stem in _control_stems(draft))
    values = nest(
        "ControlValues", reported_objects(draft), element("ControlStemSettings", settings), stems
    )
    return machine(draft, "FellerBuncher", species, values)


def thp(draft: MessageDraft) -> Iterator[str]:
    totals = (_total(draft, site, number) for site, number in draft.numbered())
    species = catalogue.reported_species(draft)
    return machine(
        draft, "Harvester", species, _unpriced_products(), reported_objects(draft), totals
    )


def fqc(draft: MessageDraft) -> Iterator[str]:
    scale = leaves(
        ScaleKey=1,
        ScaleID="scale-1",
        ScaleModel="Example scale",
        ScaleCategory="Crane tip scale",
        ScaleApplicationVersion=APPLICATION,
    )
    controls = (_scale_control(draft, number) for number in draft.repeats(3))
    definition = element("ScaleDefinition", scale)
    return machine(draft, "Forwarder", reported_objects(draft), definition, controls)


def ogr(draft: MessageDraft) -> Iterator[str]:
    columns = leaves(ColumnNameObject="site", ColumnNameFeature="kind", ColumnNameFormatID="style")
    details = leaves(
        GISFileModificationDate=WORK_BEGAN,
        GISFileModified="New",
        TrackingFileCategory="Lines tracking",
    ) + element("GISDatabaseFileSpecification", columns)
    objects = (
        reported_object(draft, site, site_map(draft, site, "", details)) for site in draft.sites
    )
    return machine(draft, "Harvester", chain.from_iterable(objects))


def _price_lists(draft: MessageDraft) -> Iterator[str]:
    """Real files hold up to 1.2 MB of these ahead of the first object, and so do our large ones.

    They are repetitive, and set how well a file of a few megabytes compresses.
    """
    products = (
        catalogue.reported_product(key, catalogue.product_with_prices(draft, key))
        for key in count(1)
    )
    for _ in PRODUCT_KEYS:
        yield next(products)
    beyond_small = max(0, (draft.options.size or 0) - 500_000)
    end = draft.written + min(beyond_small * 3 // 4, 1_150_000)
    while draft.written < end:
        yield next(products)
    # Were the overshoot counted, a slightly larger size could mean one stem fewer.
    draft.written = end


def _unpriced_products() -> Iterator[str]:
    for key in PRODUCT_KEYS:
        yield catalogue.reported_product(key, catalogue.product_dimensions(key))


def _control_values(draft: MessageDraft) -> Iterator[str]:
    settings = leaves(
        RandomFrequency=200,
        RandomFrequencyCategory="Number of stems",
        RandomMINDBH=100,
        RandomMINLength=500,
        RandomLogNotification=1,
        RandomStartTime="07:00:00",
        RandomEndTime="17:00:00",
        RandomSettingDateTime=WORK_BEGAN,
        SpeciesGroupUserID=catalogue.species_id(1),
        ProcessingCategory="SingleTreeProcessing",
    )
    return nest(
        "ControlValues",
        _unpriced_products(),
        reported_objects(draft),
        element("ControlStemSettings", settings),
        (stem.controlled() for stem in _control_stems(draft)),
    )


def _control_stems(draft: MessageDraft) -> Iterator[Stem]:
    # The schema wants at least one stem, even from sites that list none.
    numbered = draft.numbered()
    first = next(numbered, (draft.sites[0], 1))
    return (Stem(draft, site, number) for site, number in chain([first], numbered))


def _calibrations(draft: MessageDraft) -> Iterator[str]:
    return nest("CalibrationValues", (_calibration(draft, number) for number in draft.repeats(2)))


def _calibration(draft: MessageDraft, number: int) -> str:
    random = draft.random("calibration", number)
    return element(
        "LengthCalibration",
        leaves(
            SpeciesGroupUserID=catalogue.species_id(random.choice(SPECIES_KEYS)),
            OperatorKey=1,
            CalibrationDate=work_time(random, Site(), number, per_shift=8),
            LengthCalibrationReason="Other reason",
            LengthCalibrationDescription="Routine check",
        ),
        leaf("LengthCalibrationAdjustment", random.randint(-3, 3), lengthCalibrationPosition=490),
    )


def _total(draft: MessageDraft, site: Site, number: int) -> str:
    random = draft.random("total", site.key, number)
    stems = random.randrange(20, 900)
    volume = f"{stems * random.uniform(0.15, 0.6):.3f}"
    return element(
        "Total",
        leaves(
            ObjectKey=site.key,
            OperatorKey=1,
            SpeciesGroupKey=catalogue.species_of(number),
            TotalNumberOfStems=stems,
        ),
        leaf("TotalStemVolume", volume, totalStemVolumeCategory="m3sob"),
        leaf("ProcessingCategory", "SingleTreeProcessing"),
    )


def _scale_control(draft: MessageDraft, number: int) -> str:
    random = draft.random("scale", number)
    return element(
        "ScaleControl",
        leaves(
            ScaleControlKey=number,
            ScaleKey=1,
            OperatorKey=1,
            ScaleControlDate=work_time(random, (*draft.sites, Site())[0], number, per_shift=8),
            ControlReferenceMass=500,
        ),
        element("ScaleData", leaf("ScaledMass", random.randint(485, 515))),
        scaleWorkCategory="Loading",
        scaleControlCategory="Manual fixed mass",
    )
