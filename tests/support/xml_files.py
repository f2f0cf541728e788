"""Small StanForD files written out by hand, for tests that need one exact shape."""

import base64
import io
import zipfile
from xml.sax.saxutils import escape

from stanford_api.messages.types import NAMESPACE, TYPES

CREATED = "2025-03-14T13:00:00+01:00"


def document(type_code, body, *, created=CREATED, version="3.1"):
    root = TYPES[type_code].root
    return (
        '<?xml version="1.0" encoding="utf-8"?>\n'
        f'<{root} xmlns="{NAMESPACE}" messageType="{type_code}" version="{version}">\n'
        f"<{root}Header><CreationDate>{created}</CreationDate></{root}Header>\n"
        f"{body}\n</{root}>\n"
    )


def machine(body="", *, machine_id="H1", key="K1"):
    name = f"<BaseMachineManufacturerID>{machine_id}</BaseMachineManufacturerID>"
    return f"<Machine><MachineKey>{key}</MachineKey>{name if machine_id else ''}\n{body}</Machine>"


def site(key=1, user_id="Åsen 1 & 2", business_id="0106", extra=""):
    return (
        f"<ObjectDefinition><ObjectKey>{key}</ObjectKey>"
        f"<ObjectUserID>{escape(user_id)}</ObjectUserID>\n<LoggingOrganisation>"
        f"<ContactInformation><BusinessID>{business_id}</BusinessID></ContactInformation>"
        f"</LoggingOrganisation>{extra}</ObjectDefinition>\n"
    )


def stems(numbers, key=1):
    return "".join(
        f"<Stem><ObjectKey>{key}</ObjectKey><StemNumber>{number}</StemNumber></Stem>\n"
        for number in numbers
    )


def hpr(body=None, **options):
    return document("hpr", machine(site() + stems([1, 2, 5]) if body is None else body), **options)


def envelope(*parts):
    holders = (
        '<StanForD2010Message><MessageDocument><EmbeddedDocument encodingMethod="Base64">'
        f"{base64.b64encode(part).decode()}"
        "</EmbeddedDocument></MessageDocument></StanForD2010Message>"
        for part in parts
    )
    return document("env", "".join(holders)).encode()


def zipped(members, method=zipfile.ZIP_DEFLATED):
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w") as writer:
        for name, content in members.items():
            writer.writestr(zipfile.ZipInfo(name), content, method)
    return archive.getvalue()
