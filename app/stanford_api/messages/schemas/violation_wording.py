"""Asks xmlschema, whose words are clearer than libxml2's, why a file is invalid."""

import re

from lxml import etree

from stanford_api.messages.schemas.validation import Chunks, Violation, plain_words
from stanford_api.messages.schemas.xsd import XSD, parse_schema
from stanford_api.messages.xml.decoding import PARSER_OPTIONS, as_utf8

# xmlschema needs the whole tree, and about a second for this much.
MAX_EXPLAINED_BYTES = 512 * 1024

_PYTHON_NAME = re.compile(r" for <class [^>]*>")


class Explainer:
    """Words the faults against one schema. Use it from one thread at a time."""

    def __init__(self, gathered: list[bytes]):
        import xmlschema

        # Handed every part at once, it has no reason to follow a reference.
        parts = [parse_schema("", part) for part in gathered]
        for part in parts:
            etree.strip_elements(part, f"{XSD}include")
            etree.strip_attributes(part, "schemaLocation")
        sources = [etree.tostring(part).decode() for part in parts]
        self._schema = xmlschema.XMLSchema(list(sources), allow="none", validation="lax")

    def explain(self, xml: bytes, verdict: Violation) -> Violation:
        """Return the verdict in better words, or as it was where xmlschema sees another fault."""
        root = etree.fromstring(xml, etree.XMLParser(**PARSER_OPTIONS))
        error = next(self._schema.iter_errors(root, use_location_hints=False), None)
        if error is None or not error.reason:
            return verdict
        element = getattr(error, "invalid_child", None)
        element = error.elem if element is None else element
        if not etree.iselement(element) or etree.QName(element).localname != verdict.element:
            return verdict
        line = element.sourceline or verdict.line
        return Violation(line, verdict.element, plain_words(_PYTHON_NAME.sub("", error.reason)))


def whole_if_small(chunks: Chunks) -> bytes | None:
    xml = b""
    for piece in as_utf8(chunks()):
        xml += piece
        if len(xml) > MAX_EXPLAINED_BYTES:
            return None
    return xml
