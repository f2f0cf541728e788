"""Reads a forwarder's Load element, or the StemLoad of a skidder or yarder."""

from collections.abc import Iterator

from stanford_api.messages.xml.walker import Element
from stanford_api.production.parsing.values import NS, Values, children, key_of, reference
from stanford_api.production.records import THOUSAND, Entry, PartialLoad, encode

# One figure can stand under several of these, so they are kept apart and never added.
_VOLUME_CATEGORIES = (
    "Volume, m3sob",
    "Volume, m3sub",
    "Loose volume, m3",
    "Solid volume including bark, branches and needles, m3",
    "Solid volume of bundles (length*cross sectional area), m3",
)
_MAX_KG = 10_000_000


def read_load(element: Element, values: Values) -> Iterator[Entry]:
    """Yield an entry for each partial load."""
    name = str(element.tag).removeprefix(NS)
    fields = children(element)
    number = values.whole(fields.get(f"{NS}{name}Number"))
    load_key = key_of(fields.get(f"{NS}{name}Key"))
    if load_key is None and number is None:
        values.warn(f"Some loads have neither a {name}Key nor a {name}Number, and were left out")
        return
    time = values.time_text(fields.get(f"{NS}UnloadingTime"))
    distance = values.whole(fields.get(f"{NS}DistanceFromLastUnloading"))
    operator = reference("operator", fields.get(f"{NS}OperatorKey"))
    # A load that lists no parts was still driven.
    parts = element.findall(f"{NS}Partial{name}") or [element.makeelement("none")]
    for place, part in enumerate(parts, 1):
        own = children(part)
        location, delivery = own.get(f"{NS}LocationKey"), own.get(f"{NS}DeliveryKey")
        references = [
            reference("object-of-landing", location),
            reference("species", own.get(f"{NS}SpeciesGroupKey"))
            or reference("species-of-delivery", delivery),
            operator,
            reference("product-of-delivery", delivery),
            reference("delivery", delivery),
            reference("landing", location),
        ]
        category = f"{name[0].lower()}{name[1:]}VolumeCategory"
        volumes = {each.get(category): each for each in part.iterchildren(f"{NS}{name}Volume")}
        sob, sub, loose, biomass, bundles = (
            values.volume(volumes.get(each)) for each in _VOLUME_CATEGORIES
        )
        mass = values.scaled(own.get(f"{NS}{name}GreenMass"), THOUSAND, _MAX_KG)
        load = PartialLoad(time, number, distance, sob, sub, loose, biomass, bundles, mass)
        whole_key = load_key or f"{key_of(location) or ''}+{number}"
        part_key = key_of(own.get(f"{NS}Partial{name}Key")) or f"+{place}"
        yield Entry(f"{whole_key}:{part_key}", references, encode(load), time is None)
