"""What a downloaded report says of itself, read without the server's reader."""

from dataclasses import dataclass
from datetime import datetime
from hashlib import sha256

from lxml import etree

from stanford_api.conformance.exchanges import Exchange, parse

# Whole paths, since BusinessID also occurs under owners, contractors and mills.
_OBJECTS = (
    "Machine/ObjectDefinition",
    "Machine/ControlValues/ObjectDefinition",
    "Machine/ControlValuesMultiTreeProcessing/ObjectDefinition",
)
_OWNER = "LoggingOrganisation/ContactInformation/BusinessID"
_EDGE_BYTES = 4096


@dataclass(frozen=True, eq=False)
class Sample:
    file_type: str
    id: str
    reply: Exchange
    size: int
    digest: str
    root: str = ""
    """Empty if the body is not XML."""
    is_whole: bool = False
    version: str = ""
    created: datetime | None = None
    machine: str | None = None
    objects: frozenset[str] = frozenset()
    business_ids: frozenset[str] = frozenset()


def digest_of(reply: Exchange) -> str:
    return sha256(reply.body).hexdigest()


def read_sample(file_type: str, file_id: str, reply: Exchange) -> Sample:
    body = reply.body
    basics = file_type, file_id, reply.shortened(), len(body), digest_of(reply)
    # Machines write stray bytes and wrong charsets, which is not the server's fault.
    try:
        root = parse(body[max(body.find(b"<?xml", 0, 32), 0) :], recover=True)
    except etree.XMLSyntaxError:
        return Sample(*basics)
    if root is None:
        return Sample(*basics)
    name = str(root.tag).rpartition("}")[2]
    return Sample(
        *basics,
        root=name,
        is_whole=f"{name}>".encode() in body[-_EDGE_BYTES:].replace(b"\0", b"").split(b"</")[-1],
        version=root.get("version", ""),
        created=_instant(min(_values(root, f"{name}Header/CreationDate"), default="")),
        machine=min(_values(root, "Machine/BaseMachineManufacturerID"), default=None),
        objects=_values(root, *(f"{path}/ObjectUserID" for path in _OBJECTS)),
        business_ids=_values(root, *(f"{path}/{_OWNER}" for path in _OBJECTS)),
    )


def _values(root: etree._Element, *paths: str) -> frozenset[str]:
    in_any_namespace = ("{*}" + path.replace("/", "/{*}") for path in paths)
    found = ((each.text or "").strip() for path in in_any_namespace for each in root.findall(path))
    return frozenset(filter(None, found))


def _instant(text: str) -> datetime | None:
    """Read a time, unless it has a dummy year or no zone, which a server may read as it likes."""
    try:
        instant = datetime.fromisoformat(text)
    except ValueError:
        return None
    return instant if instant.tzinfo and 1970 < instant.year < 3000 else None
