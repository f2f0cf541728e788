"""Reads what the keys of one Machine element stand for."""

from collections.abc import Callable, Iterator

from stanford_api.messages.limits import check_count
from stanford_api.messages.xml.walker import Element
from stanford_api.production.parsing.values import NS, children, key_of, reference, text_of

MAX_DEFINITIONS = 100_000


class Definitions:
    """Each is a UserID and a name, under a key such as "species:12".

    Objects are not read here. The index has them, and access must rest on one reading of a file.
    """

    def __init__(self) -> None:
        self._named: dict[str, list[str | None]] = {}
        self._links: dict[str, str | None] = {}
        self._products_of: dict[str, list[str]] = {}

    def __len__(self) -> int:
        return len(self._named)

    def readers(self) -> dict[str, Callable[[Element], None]]:
        return {
            "SpeciesGroupDefinition": self._read_species,
            "ProductDefinition": self._read_product,
            "OperatorDefinition": self._read_operator,
            "ObjectDefinition": self._read_sub_objects,
            "LocationDefinition": self._read_landing,
            "DeliveryDefinition": self._read_delivery,
        }

    def named(self) -> Iterator[tuple[str, list[str | None]]]:
        """Yield each key with its UserID and name. A delivery's products' names follow its own."""
        for key, named in self._named.items():
            products = (self._named.get(each) for each in self._products_of.get(key, ()))
            yield key, named + [each[1] or each[0] for each in products if each]

    def links(self) -> dict[str, str | None]:
        """Return the keys that stand for other keys, such as the object of a landing."""
        links = dict(self._links)
        for delivery, products in self._products_of.items():
            # A load of several products cannot be divided, so its delivery stands for them.
            links[f"product-of-{delivery}"] = products[0] if len(products) == 1 else delivery
            species = {self._links.get(f"species-of-{product}") for product in products}
            links[f"species-of-{delivery}"] = species.pop() if len(species) == 1 else None
        return links

    def _add(self, key: str | None, user_id: str | None, name: str | None) -> None:
        if key is not None:
            self._named[key] = [user_id, name]
        check_count(len(self._named), MAX_DEFINITIONS, "definitions")

    def _add_plain(self, kind: str, prefix: str, element: Element) -> str | None:
        fields = children(element)
        key = reference(kind, fields.get(f"{NS}{prefix}Key"))
        user_id, name = (text_of(fields.get(f"{NS}{prefix}{each}")) for each in ("UserID", "Name"))
        self._add(key, user_id, name)
        return key

    def _read_species(self, element: Element) -> None:
        self._add_plain("species", "SpeciesGroup", element)

    def _read_product(self, element: Element) -> None:
        key = reference("product", element.find(f"{NS}ProductKey"))
        forms = (f"{NS}ClassifiedProductDefinition", f"{NS}UnclassifiedProductDefinition")
        for details in element.iterchildren(*forms):
            fields = children(details)
            user_id, name = (
                text_of(fields.get(f"{NS}Product{each}")) for each in ("UserID", "Name")
            )
            self._add(key, user_id, name)
            species = reference("species", fields.get(f"{NS}SpeciesGroupKey"))
            self._links[f"species-of-{key}"] = species

    def _read_operator(self, element: Element) -> None:
        names = (
            text_of(element.find(f"{NS}ContactInformation/{NS}{each}"))
            for each in ("FirstName", "LastName")
        )
        key = reference("operator", element.find(f"{NS}OperatorKey"))
        user_id = text_of(element.find(f"{NS}OperatorUserID"))
        self._add(key, user_id, " ".join(filter(None, names)) or None)

    def _read_sub_objects(self, element: Element) -> None:
        kind = f"sub-object:{key_of(element.find(f'{NS}ObjectKey'))}"
        for sub_object in element.iterchildren(f"{NS}SubObject"):
            self._add_plain(kind, "SubObject", sub_object)

    def _read_landing(self, element: Element) -> None:
        key = self._add_plain("landing", "Location", element)
        self._links[f"object-of-{key}"] = reference("object", element.find(f"{NS}ObjectKey"))

    def _read_delivery(self, element: Element) -> None:
        if key := self._add_plain("delivery", "Delivery", element):
            keys = (reference("product", each) for each in element.iterchildren(f"{NS}ProductKey"))
            self._products_of[key] = list(dict.fromkeys(filter(None, keys)))[:100]
