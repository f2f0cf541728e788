"""Reads the API's lists and errors as vendors write them: quoted, namespaced, in any encoding."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import httpx
from lxml import etree

from stanford_api.clients.errors import ClientError, GiveUp
from stanford_api.clients.http import AccessDenied, UnexpectedReply, raise_for_status
from stanford_api.errors import FILE_FAULTS
from stanford_api.messages.xml.decoding import PARSER_OPTIONS, as_utf8

if TYPE_CHECKING:
    from lxml.etree import _Element

_QUOTES = '"“”'
_MAX_DETAIL = 500


@dataclass(frozen=True)
class Capabilities:
    apis: tuple[str, ...]
    file_versions: tuple[str, ...]
    file_days_to_expiry: int | None


def read_entries(body: bytes, service: str) -> list[str]:
    root = _expect(body, "Response", service)
    entries = list(_texts(root, "Entry"))
    # Taking a list of some other form for an empty one would pass over every file.
    if not entries and "".join(map(str, root.itertext())).strip(f"{_QUOTES} \t\r\n"):
        raise UnexpectedReply(f"The list from {service} has text, but no Entry.")
    return entries


def read_capabilities(body: bytes, service: str) -> Capabilities:
    root = _expect(body, "Capabilities", service)
    days = next(_texts(root, "FileDaysToExpiry"), "")
    return Capabilities(
        tuple(_texts(root, "API")),
        tuple(_texts(root, "FileVersion")),
        int(days) if days.isdecimal() and len(days) < 10 else None,
    )


def is_not_offered(error: ClientError) -> bool:
    """Whether the server answered as servers do for a path that they lack or have switched off."""
    return isinstance(error, AccessDenied | UnexpectedReply) or error.code.startswith("http_")


def require_success(response: httpx.Response, body: bytes, service: str) -> None:
    """Raise TryAgain or GiveUp, in the server's own words, unless the status is 2xx."""
    if response.is_success:
        return
    detail = _error_in(body)
    if 300 <= response.status_code < 400:
        where = response.headers.get("Location", "elsewhere").partition("?")[0][:_MAX_DETAIL]
        detail = f"it points to {where}, and redirects are not followed."
    # In this API a 403 is about the file's type or version, and not about the credentials.
    if response.status_code == 403:
        raise GiveUp(f"{service} answered 403: {detail or 'Forbidden'}", code="http_403")
    raise_for_status(response, service, detail)


def require_acceptance(body: bytes, service: str) -> None:
    """Raise for a gateway's page or an error document, which can come with status 200."""
    detail = _error_in(body)
    if detail:
        raise GiveUp(f"{service} answered with an error: {detail}", code="refused")
    if is_web_page(body):
        raise UnexpectedReply(f"{service} answered with a web page.")


def is_web_page(body: bytes) -> bool:
    return b"<html" in body.lower() or b"<!doctype html" in body.lower()


def _error_in(body: bytes) -> str:
    root = _parse(body)
    if root is None or _name(root) != "error":
        return ""
    message, entries = next(_texts(root, "Message"), "Error"), ", ".join(_texts(root, "Entry"))
    return (f"{message} ({entries})" if entries else message)[:_MAX_DETAIL]


def _expect(body: bytes, name: str, service: str) -> "_Element":
    root = _parse(body)
    if root is None or _name(root) != name.lower():
        found = _error_in(body) or "Is this the URL of a StanForD File API?"
        raise UnexpectedReply(f"{service} did not answer with a whole <{name}>. {found}")
    return root


def _parse(body: bytes) -> "_Element | None":
    try:
        parser: etree.XMLParser[_Element] = etree.XMLParser(**PARSER_OPTIONS)
        return etree.fromstring(b"".join(as_utf8([body])), parser)
    except (etree.XMLSyntaxError, *FILE_FAULTS):
        return None


def _name(element: "_Element") -> str:
    return str(element.tag).rpartition("}")[2].lower()


def _texts(root: "_Element", name: str) -> Iterator[str]:
    for element in root.iter(etree.Element):
        text = _unquoted(element.text or "")
        if text and _name(element) == name.lower():
            yield text


def _unquoted(text: str) -> str:
    text = text.strip()
    is_quoted = len(text) > 1 and text[0] in _QUOTES and text[-1] in _QUOTES
    return text[1:-1] if is_quoted else text
