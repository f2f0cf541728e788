"""Indented XML as strings, which is several times quicker than a tree and can be streamed.

Every element starts with a line break and text never holds one, so to indent is to replace.
"""

import re
from collections.abc import Iterable, Iterator
from datetime import datetime
from xml.sax.saxutils import escape

from stanford_api.errors import InvalidInput

_ENTITIES = {'"': "&quot;", "\n": "&#10;", "\r": "&#13;", "\t": "&#9;"}
_SPECIAL = re.compile(r'[&<>"\x00-\x1f\ud800-\udfff\ufffe\uffff]')
_FORBIDDEN = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")

Value = str | int | float | datetime


def leaf(name: str, value: Value | None, **attributes: Value) -> str:
    """An element that holds text; nothing at all for None."""
    if value is None:
        return ""
    return f"\n<{name}{_attributes(attributes)}>{_text(value)}</{name}>"


def leaves(**values: Value | None) -> str:
    return "".join([leaf(name, value) for name, value in values.items()])


def element(name: str, *children: str, **attributes: Value) -> str:
    return "".join(nest(name, ["".join(children)], **attributes))


def nest(name: str, *children: Iterable[str], **attributes: Value) -> Iterator[str]:
    """`element`, piece by piece, for children that may not fit in memory."""
    yield f"\n<{name}{_attributes(attributes)}>"
    for pieces in children:
        for piece in (pieces,) if isinstance(pieces, str) else pieces:
            yield piece.replace("\n", "\n  ")
    yield f"\n</{name}>"


def _attributes(attributes: dict[str, Value]) -> str:
    if not attributes:
        return ""
    return "".join([f' {name}="{_text(value)}"' for name, value in attributes.items()])


def _text(value: Value) -> str:
    if isinstance(value, str):
        if not _SPECIAL.search(value):
            return value
        if forbidden := _FORBIDDEN.search(value):
            raise InvalidInput(f"XML cannot hold the character U+{ord(forbidden[0]):04X}")
        return escape(value, _ENTITIES)
    if isinstance(value, datetime):
        return value.isoformat()
    return str(value).lower()
