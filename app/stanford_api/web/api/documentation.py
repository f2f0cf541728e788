"""What the XML routes say about themselves in OpenAPI, beyond what FastAPI can see.

They read their own queries and bodies: names ignore case, the rights are checked first, and a
body goes straight to disk.
"""

from typing import Any

from stanford_api.web.api.parameters import BUSINESS_ID, END, MACHINE, OBJECT, START

Json = dict[str, Any]

_BYTES = {"schema": {"type": "string", "format": "binary"}}


def _parameter(place: str, name: str, description: str, **schema: object) -> Json:
    schema = {"type": "string", "minLength": 1} | schema
    found = {"name": name, "in": place, "description": description, "schema": schema}
    return found | {"required": False}


def content(schema_name: str) -> Json:
    return {"application/xml": {"schema": {"$ref": f"#/components/schemas/{schema_name}"}}}


def _body(media_type: str, description: str) -> Json:
    return {"description": description, "required": True, "content": {media_type: _BYTES}}


_NAME = _parameter("header", "Content-Disposition", "The file's name, as `filename=`.")
_ORGANISATION = _parameter("query", BUSINESS_ID, "Only machines that work for it.")
_TIMES = {START: "Inclusive. Reception time; in local mode, CreationDate.", END: "Exclusive."}

FILTERS = {
    "parameters": [
        _parameter("query", MACHINE, "Only from this machine."),
        _parameter("query", OBJECT, "Only files with this object."),
        *(_parameter("query", name, text, format="date-time") for name, text in _TIMES.items()),
    ]
}
ORGANISATION = {"parameters": [_ORGANISATION]}
FILE_BODY = {
    "parameters": [_NAME],
    "requestBody": _body("application/xml", "Plain, zipped, or with a `Content-Encoding`."),
}
BROADCAST = FILE_BODY | {"parameters": [_ORGANISATION, _NAME]}
PART_BODY = {"requestBody": _body("application/octet-stream", "A part of the patch.")}
LAST_PART_BODY = FILE_BODY | PART_BODY
DOWNLOAD = {
    "parameters": [
        _parameter("header", "Range", "One range of the encoded bytes."),
        _parameter("header", "If-None-Match", "An ETag. Each encoding has its own."),
    ],
    "responses": {
        "200": {"description": "The file, byte for byte.", "content": {"application/xml": _BYTES}},
        "206": {"description": "The range.", "content": {"application/xml": _BYTES}},
        "304": {"description": "You have it already."},
        "416": {"description": "The range starts beyond the end.", "content": content("Error")},
    },
}


def listing(description: str, status: int = 200) -> dict[int | str, Json]:
    """Describe a reply that is a `Response` of `Entry` elements."""
    return {status: {"description": description, "content": content("Response")}}


def _list_of(name: str, wrapper: str | None = None) -> Json:
    wrapping = {"xml": {"name": wrapper, "wrapped": True}} if wrapper else {}
    return {"type": "array", "items": {"type": "string", "xml": {"name": name}}, **wrapping}


SCHEMAS = {
    name: {"type": "object", "xml": {"name": name}, "properties": children}
    for name, children in {
        "Response": {"Entry": _list_of("Entry")},
        "Capabilities": {
            "APIs": _list_of("API", "APIs"),
            "FileVersions": _list_of("FileVersion", "FileVersions"),
            "FileDaysToExpiry": {"type": "integer", "description": "Counted from reception."},
        },
        "Error": {
            "Code": {"type": "integer", "description": "The HTTP status."},
            "Message": {"type": "string"},
            "Entry": _list_of("Entry"),
        },
    }.items()
}
