"""Compiles XML schemas from memory. Whatever they refer to, nothing is fetched."""

from collections.abc import Mapping
from functools import cache
from typing import Any

from lxml import etree

from stanford_api.common.bundled import bundled_folder
from stanford_api.errors import InvalidInput, StanfordError
from stanford_api.messages.names import bare_name
from stanford_api.messages.schemas.validation import plain_words
from stanford_api.messages.xml.decoding import PARSER_OPTIONS, as_utf8
from stanford_api.messages.xml.walker import Element

XSD = "{http://www.w3.org/2001/XMLSchema}"

_REFERENCES = [XSD + name for name in ("include", "import", "redefine", "override")]
# An address that names nothing on any disk or network.
_ADDRESS = "memory:///{}.xsd"
_ATTEMPTS = 10


def broken_schema(name: str, reason: object) -> InvalidInput:
    message = f"The schema {name} cannot be used: {plain_words(str(reason))}"
    return InvalidInput(message, code="broken_schema")


def parse_schema(name: str, content: bytes) -> Element:
    parser = etree.XMLParser(**PARSER_OPTIONS)
    try:
        root: Element = etree.fromstring(b"".join(as_utf8([content])), parser)
    except (etree.XMLSyntaxError, StanfordError) as error:
        raise broken_schema(name, error) from None
    if root.tag != f"{XSD}schema":
        raise broken_schema(name, "it is not an XML schema")
    return root


def gather_schemas(name: str, files: Mapping[str, bytes], *, with_keys: bool = True) -> list[bytes]:
    """Return the schema `name`, then all it refers to, each now named by its place in this list."""
    known = {file.lower(): file for file in files}
    names = [name]
    gathered = []
    for current in names:
        schema = parse_schema(current, files[current])
        for reference in schema.iterchildren(*_REFERENCES):
            location = reference.get("schemaLocation")
            if location is None:
                continue
            target = known.get(bare_name(location).lower())
            if target is None:
                message = f"The schema {current} needs {bare_name(location)}, which is missing"
                raise InvalidInput(message, code="missing_schema")
            if target not in names:
                names.append(target)
            reference.set("schemaLocation", _ADDRESS.format(names.index(target)))
        if not with_keys:
            etree.strip_elements(schema, f"{XSD}unique", f"{XSD}key", f"{XSD}keyref")
        etree.strip_elements(schema, f"{XSD}annotation")
        etree.strip_attributes(schema, "{http://www.w3.org/XML/1998/namespace}base")
        gathered.append(etree.tostring(schema))
    return gathered


class _Resolver(etree.Resolver):
    def __init__(self, gathered: list[bytes]):
        super().__init__()
        self._schemas = {_ADDRESS.format(index): xsd for index, xsd in enumerate(gathered)}
        self.unasked = set(list(self._schemas)[1:])

    def resolve(self, url: str | None, public_id: str | None, context: Any, /) -> Any:
        self.unasked.discard(url or "")
        return self.resolve_string(self._schemas.get(url or "", b"<none/>"), context, base_url=url)


def compile_schema(name: str, gathered: list[bytes]) -> etree.XMLSchema:
    # lxml installs its resolver process-wide for each parse and then takes it back, so a parse
    # that ends in another thread can make this one miss an include.
    for _ in range(_ATTEMPTS):
        resolver = _Resolver(gathered)
        parser = etree.XMLParser(**PARSER_OPTIONS)
        parser.resolvers.add(resolver)
        try:
            return etree.XMLSchema(etree.XML(gathered[0], parser, base_url=_ADDRESS.format(0)))
        except etree.XMLSchemaParseError as error:
            reason = str(error).rpartition(", line ")[0] or str(error)
            if not resolver.unasked:
                break
    raise broken_schema(name, reason)


@cache
def profile(type_code: str) -> etree.XMLSchema:
    """Return our own structural schema for a type of message."""
    folder = bundled_folder("schemas") / "profiles"
    name = f"{type_code}.xsd"
    files = {file: (folder / file).read_bytes() for file in (name, "common.xsd")}
    return compile_schema(name, gather_schemas(name, files))
