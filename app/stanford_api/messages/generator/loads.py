"""The bodies of the reports of forwarders, skidders and yarders."""

from collections.abc import Iterator
from random import Random

from stanford_api.messages.generator import catalogue
from stanford_api.messages.generator.catalogue import PRODUCT_KEYS, SOLID_VOLUME, SPECIES_KEYS
from stanford_api.messages.generator.draft import MessageDraft, item_key
from stanford_api.messages.generator.markup import element, leaf, leaves
from stanford_api.messages.generator.options import Site
from stanford_api.messages.generator.parts import (
    BASE_MACHINE,
    coordinates,
    location_facts,
    machine,
    reported_objects,
)
from stanford_api.messages.generator.shifts import work_time

_LOADS_PER_SHIFT = 12
_STEMS_PER_LOAD = 20


def fpr(draft: MessageDraft) -> Iterator[str]:
    products = (
        catalogue.reported_product(key, catalogue.product_facts(key)) for key in PRODUCT_KEYS
    )
    deliveries = (_delivery(draft, key) for key in PRODUCT_KEYS)
    loads = (_load(draft, site, number) for site, number in draft.numbered())
    species = catalogue.named_species()
    return machine(draft, "Forwarder", species, products, _places(draft), deliveries, loads)


def spr(draft: MessageDraft) -> Iterator[str]:
    return _extraction(draft, "Skidder", "Grapple")


def ypr(draft: MessageDraft) -> Iterator[str]:
    return _extraction(draft, "Yarder", "Choker")


def _extraction(draft: MessageDraft, category: str, method: str) -> Iterator[str]:
    loads = (_stem_load(draft, site, number, method) for site, number in draft.numbered())
    return machine(draft, category, catalogue.named_species(), _places(draft), loads)


def _places(draft: MessageDraft) -> Iterator[str]:
    """The objects, and a landing for each."""
    yield from reported_objects(draft)
    for position, site in enumerate(draft.sites, 1):
        keys = leaves(LocationKey=_location_key(site), ObjectKey=site.key)
        yield element("LocationDefinition", location_facts(position), keys)


def _location_key(site: Site) -> str:
    # Unlike the object's key, so that a reader has to follow the link.
    return f"{site.key}01"


def _delivery(draft: MessageDraft, key: int) -> str:
    estimation = leaves(
        DeliveryEstimationMethod="Manual estimation by operator",
        DeliveryEstimationUnit=SOLID_VOLUME,
    )
    return element(
        "DeliveryDefinition",
        catalogue.delivery_facts(draft, key),
        leaf("DeliveryKey", key),
        element("DeliveryEstimation", estimation),
        leaf("ProductKey", key),
    )


def _trip(name: str, random: Random, site: Site, number: int) -> str:
    return (
        leaf(f"{name}Key", item_key(site, number))
        + leaf("OperatorKey", 1)
        + leaf(f"{name}Number", number)
        + leaves(
            DistanceFromLastUnloading=random.randrange(200, 1800),
            UnloadingTime=work_time(
                random, site, number, per_shift=site.per_shift or _LOADS_PER_SHIFT
            ),
        )
    )


def _load(draft: MessageDraft, site: Site, number: int) -> str:
    random = draft.random("load", site.key, site.user_id, number)
    deliveries = random.sample(PRODUCT_KEYS, random.randint(1, 2))
    volume = random.uniform(10, 14) / len(deliveries)
    partial_loads = (
        element(
            "PartialLoad",
            leaves(PartialLoadKey=key, DeliveryKey=delivery, LocationKey=_location_key(site)),
            leaf("LoadVolume", f"{volume:.1f}", loadVolumeCategory=SOLID_VOLUME),
            "" if draft.is_v4 else _loading_place(draft, random, site, number),
        )
        for key, delivery in enumerate(deliveries, 1)
    )
    return element("Load", _trip("Load", random, site, number), *partial_loads)


def _stem_load(draft: MessageDraft, site: Site, number: int, method: str) -> str:
    random = draft.random("load", site.key, site.user_id, number)
    stems = random.randint(5, 12)
    volume = f"{stems * random.uniform(0.3, 0.5):.1f}"
    partial_load = element(
        "PartialStemLoad",
        leaves(
            PartialStemLoadKey=1,
            SpeciesGroupKey=random.choice(SPECIES_KEYS),
            LocationKey=_location_key(site),
            NumberOfStems=stems,
        ),
        leaf("StemLoadVolume", volume, stemLoadVolumeCategory=SOLID_VOLUME),
        _loading_place(draft, random, site, number),
    )
    handling = leaves(ExtractionMethod=method, StemPresentation="Bunched")
    return element("StemLoad", _trip("StemLoad", random, site, number), handling, partial_load)


def _loading_place(draft: MessageDraft, random: Random, site: Site, number: int) -> str:
    stem = number * _STEMS_PER_LOAD
    return coordinates(draft, "LoadingCoordinates", BASE_MACHINE, random, site, stem)
