"""Tells a whole report from half of one, or from a gateway's page. Nothing else is judged."""

from pathlib import Path

from lxml import etree

from stanford_api.errors import InvalidInput, TooLarge
from stanford_api.messages.archives.decompress import read_pieces
from stanford_api.messages.facts import MessageFacts
from stanford_api.messages.reader import read_message
from stanford_api.messages.xml.decoding import as_utf8, hardened_parser


class _EveryVersion(tuple[str, ...]):
    def __contains__(self, version: object) -> bool:
        return True


def read_report(path: Path, file_type: str) -> MessageFacts | None:
    """Return a report's facts, or None if it is whole but odd, as one of several machines is."""
    with path.open("rb") as file:
        try:
            return read_message(read_pieces(file), types=[file_type], versions=_EveryVersion())
        except (InvalidInput, TooLarge) as error:
            is_odd = error.code in ("several_machines", "too_many_items", "identifier_too_long")
            if is_odd and _is_well_formed(path):
                return None
            raise


def _is_well_formed(path: Path) -> bool:
    parser = hardened_parser()
    with path.open("rb") as file:
        try:
            for piece in as_utf8(read_pieces(file)):
                parser.feed(piece)
                for _, element in parser.read_events():
                    element.clear()
            parser.close()
        except etree.XMLSyntaxError:
            return False
    return True
