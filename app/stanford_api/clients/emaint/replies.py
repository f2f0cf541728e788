"""Reads a JSON or XML reply into one shape: lower-case keys, and every value as text."""

import html
import json
import re
from dataclasses import dataclass, field
from typing import Any

from lxml import etree

from stanford_api.clients.http import UnexpectedReply

_JSON_TOKEN = re.compile(r'"(?:[^"\\]++|\\.)*+"|[\w.+-]+|\S', re.DOTALL)
_HTML_TAG = re.compile(r"</?[A-Za-z][^<>]*>")
_XML_DECLARATION = re.compile(r"^<\?xml[^>]*>")


@dataclass(frozen=True)
class Reply:
    valid: bool
    message: str
    fields: dict[str, Any] = field(repr=False)

    def text(self, key: str) -> str:
        value = self.fields.get(key)
        return value if isinstance(value, str) else ""

    def required(self, key: str) -> str:
        if not self.text(key):
            raise UnexpectedReply(f"eMaint's reply lacks its {key}.")
        return self.text(key)

    def rows(self, key: str, *wrappers: str) -> list[dict[str, Any]]:
        """Return the list under `key`. `wrappers` names elements that XML may put around it."""
        return _rows(self.fields.get(key, ""), {key, "rows", "records", *wrappers})


def parse_reply(body: bytes, charset: str | None = None) -> Reply:
    # The format is sniffed, because some methods answer in XML whatever was asked for.
    text = _decode(body, charset).lstrip("\ufeff \t\r\n")
    try:
        fields = _read_xml(text) if text.startswith("<") else _normalised(_read_json(text))
    except (ValueError, RecursionError, etree.XMLSyntaxError):
        fields = None
    valid = as_boolean(fields.get("valid")) if isinstance(fields, dict) else None
    if valid is None:
        raise UnexpectedReply("The answer is not an eMaint reply. Check the URL, and any proxy.")
    return Reply(valid, plain_text(str(fields.get("message", ""))), fields)


def as_boolean(value: object) -> bool | None:
    # The vendor prints <VALID>>false</VALID>.
    return {"true": True, "false": False}.get(str(value).strip("> ").lower())


def plain_text(markup: str) -> str:
    return " ".join(html.unescape(_HTML_TAG.sub(" ", markup)).split())


def _decode(body: bytes, charset: str | None) -> str:
    try:
        return body.decode(charset or "utf-8")
    except (UnicodeDecodeError, LookupError):
        return body.decode("cp1252", errors="replace")


def _read_json(text: str) -> Any:
    decoder = json.JSONDecoder(strict=False, parse_int=str, parse_float=str)
    try:
        return decoder.decode(text)
    except ValueError:
        return decoder.decode(_repaired(text))


def _repaired(text: str) -> str:
    """Mend the commas and braces that the vendor's examples get wrong.

    A list or a string that is cut short stays broken, so half a page is never taken for a whole.
    """
    tokens = _JSON_TOKEN.findall(text)
    mended: list[str] = []
    depth = 0
    for index, token in enumerate(tokens):
        previous = mended[-1] if mended else "{"
        if token in ("}", "]"):
            if depth == 1 and tokens[index + 2 : index + 3] == [":"]:
                continue  # Closed too early: more members follow.
            if previous == ",":
                mended.pop()
            depth -= 1
        elif token not in (",", ":"):
            if previous not in ("{", "[", ",", ":"):
                mended.append(",")
            depth += token in ("{", "[")
        mended.append(token)
        if depth == 0:
            break
    if mended[-1:] in (["}"], ["]"]):
        mended += "}" * depth
    return "".join(mended)


def _normalised(value: Any) -> Any:
    if isinstance(value, dict):
        return {key.lower(): _normalised(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_normalised(item) for item in value]
    if isinstance(value, bool):
        return str(value).lower()
    return "" if value is None else str(value).strip()


def _read_xml(text: str) -> Any:
    if re.search(r"<!(DOCTYPE|ENTITY)", text, re.IGNORECASE):
        raise ValueError("a DTD")
    # A message may hold HTML that nobody escaped, such as an unclosed <BR>.
    text = re.sub(r"(?is)(?<=<MESSAGE>)(?!<!\[CDATA).*?(?=</MESSAGE>)", _escaped, text, count=1)
    # huge_tree admits a document's 16 MB of base64 as one text node.
    parser = etree.XMLParser(resolve_entities=False, no_network=True, huge_tree=True)
    return _element_value(etree.fromstring(_XML_DECLARATION.sub("", text).encode(), parser))


def _escaped(match: re.Match[str]) -> str:
    return html.escape(html.unescape(match[0]))


def _element_value(element: etree._Element) -> Any:
    children: dict[str, list[Any]] = {}
    for child in element.iterchildren("*"):
        children.setdefault(str(child.tag).lower(), []).append(_element_value(child))
    if not children:
        return (element.text or "").strip()
    return {name: values[0] if len(values) == 1 else values for name, values in children.items()}


def _rows(value: Any, wrappers: set[str]) -> list[dict[str, Any]]:
    if isinstance(value, list):
        return [row for item in value for row in _rows(item, wrappers)]
    if not value:
        return []
    if not isinstance(value, dict):
        raise UnexpectedReply("eMaint sent text where rows were expected.")
    if len(value) == 1:
        [(name, inner)] = value.items()
        if not isinstance(inner, str) or (name in wrappers and not inner):
            return _rows(inner, wrappers)
    return [value]


def with_child_lists(record: dict[str, Any]) -> dict[str, Any]:
    """Turn each child table of an object, which comes wrapped in DATA, into a list of rows."""
    unwrapped = dict(record)
    for name, value in record.items():
        if isinstance(value, dict) and set(value) == {"data"}:
            rows = value["data"] if isinstance(value["data"], list) else [value["data"]]
            unwrapped[name] = [with_child_lists(row) for row in rows if isinstance(row, dict)]
        elif isinstance(value, dict):
            unwrapped[name] = with_child_lists(value)
    return unwrapped
