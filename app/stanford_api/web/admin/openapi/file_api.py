"""The document of the XML routes. They are plain ASGI, so a test holds this to them."""

import re
from collections.abc import Iterator, Sequence

from stanford_api.messages.archives.patches import MAX_PART_BYTES
from stanford_api.messages.types import TYPES, MessageType
from stanford_api.web.admin.openapi.common import Json, content, document, failures
from stanford_api.web.api.parameters import BUSINESS_ID, END, MACHINE, OBJECT, START

_DESCRIPTION = """\
The StanForD File REST-API under `/File/v0.1`, which takes a user's credentials, and this \
server's own routes for machines under `/Machine/v1`, which take that machine's key.

Every reply is XML. A list is a `Response` of `Entry` elements, oldest first and never cut short. \
Fixed words in a path and the names of parameters ignore case; ids do not. An unknown, empty or \
repeated parameter is an error. Replies are compressed as `Accept-Encoding` allows."""

_XML, _ROOT, _MACHINE_ROOT = "application/xml", "/File/v0.1", "/Machine/v1/{machine}"
_TEXT = {"type": "string", "minLength": 1}
_BYTES = {"type": "string", "format": "binary"}

_IN_PATH: dict[str, tuple[str, Json]] = {
    "machine": ("A BaseMachineManufacturerID, percent-encoded.", _TEXT),
    "id": ("A file id.", _TEXT),
    "item": ("An id from the inbox.", _TEXT),
    "patch": ("The SHA-256 of the whole patch.", {"type": "string", "pattern": "^[0-9a-f]{64}$"}),
    "offset": ("Where in the patch this part starts.", {"type": "integer", "minimum": 0}),
}


def _parameter(place: str, name: str, description: str, schema: Json = _TEXT) -> Json:
    found = {"name": name, "in": place, "description": description, "schema": schema}
    return found | {"required": place == "path"}


_TIME = {"type": "string", "format": "date-time"}
_FILTERS = (
    _parameter("query", MACHINE, "Only from this machine."),
    _parameter("query", OBJECT, "Only files with this object."),
    _parameter("query", START, "Inclusive. Reception time; in local mode, CreationDate.", _TIME),
    _parameter("query", END, "Exclusive. By default, now.", _TIME),
)
_ORGANISATION = [_parameter("query", BUSINESS_ID, "Only machines that work for it.")]
_CONDITIONS = (
    _parameter("header", "Range", "One range of the encoded bytes."),
    _parameter("header", "If-None-Match", "An ETag. Each encoding has its own."),
)
_NAME = [_parameter("header", "Content-Disposition", "The file's name, as `filename=`.")]

_FILE_BODY = {
    "description": "The file: plain, zipped, or with a `Content-Encoding` of gzip, br or deflate.",
    "required": True,
    "content": {_XML: {"schema": _BYTES}},
}
_PART_BODY = {
    "description": f"Up to {MAX_PART_BYTES // 1024} KiB of the patch.",
    "required": True,
    "content": {"application/octet-stream": {"schema": _BYTES}},
}


def file_document(prefix: str) -> Json:
    kinds = [
        _of_report(kind) if kind.is_report else _of_instruction(kind) for kind in TYPES.values()
    ]
    paths: Json = {}
    for group in (_of_discovery(), *kinds, _of_machines()):
        for route, operation in group:
            method, path = route.split()
            names = re.findall(r"{(\w+)}", path)
            operation["parameters"][:0] = [_parameter("path", it, *_IN_PATH[it]) for it in names]
            paths.setdefault(path, {})[method.lower()] = operation
    return document("File API and machine API", _DESCRIPTION, prefix, paths, _schemas())


def _of_discovery() -> Iterator[tuple[str, Json]]:
    tag = "Discovery"
    yield "GET /", _operation(tag, "List APIs", _entries("`File_v0.1`."))
    reply = {"description": "What this server supports.", "content": content(_XML, "Capabilities")}
    yield "GET /Capabilities", _operation(tag, "Get capabilities", {"200": reply})
    yield f"GET {_ROOT}", _operation(tag, "List file types", _entries("The file types."))
    last = _entries("When it last had nothing to send and an empty inbox. No entry if never.")
    route = f"GET {_ROOT}/status/synchronization/{{machine}}"
    yield route, _operation(tag, "Get sync status", last)


def _of_report(kind: MessageType) -> Iterator[tuple[str, Json]]:
    tag, path = "Reports", f"{_ROOT}/{kind.code.upper()}"
    ids = _entries(f"The ids of the {kind.root} files that you may see.")
    yield f"GET {path}", _operation(tag, f"List {kind.code} files", ids, _FILTERS)
    yield f"GET {path}/{{id}}", _operation(tag, f"Get {kind.code} file", _download(), _CONDITIONS)
    head = _operation(tag, f"Check {kind.code} file", _empty("The headers that GET would give."))
    for reply in head["responses"].values():
        reply.pop("content", None)
    yield f"HEAD {path}/{{id}}", head


def _of_instruction(kind: MessageType) -> Iterator[tuple[str, Json]]:
    tag, code, path = "Instructions", kind.code, f"{_ROOT}/{kind.code.upper()}"
    machines = _entries(f"The machines to which you may send a {kind.root}.")
    yield f"GET {path}", _operation(tag, f"List {code} machines", machines, _ORGANISATION)
    if kind.can_broadcast:
        sent, given = _empty("It is in each of those inboxes."), [*_ORGANISATION, *_NAME]
        yield f"POST {path}", _operation(tag, f"Broadcast {code}", sent, given, _FILE_BODY)
    sent = _empty("It is in the machine's inbox.")
    yield f"POST {path}/{{machine}}", _operation(tag, f"Send {code}", sent, _NAME, _FILE_BODY)


def _of_machines() -> Iterator[tuple[str, Json]]:
    taken = _entries("A repeat: the same ids.") | _entries("The ids of the stored reports.", 201)
    conflict = failures(_XML, 409)
    held = _entries("How many bytes of the patch are here.")
    part = "patches/{patch}/{offset}"
    operations: tuple[tuple[str, str, str, Json, Sequence[Json], Json | None], ...] = (
        ("POST", "files", "Upload report", taken, _NAME, _FILE_BODY),
        ("GET", "files/{id}", "Check report", _entries("The id: it is here, whole."), (), None),
        ("GET", "patches/{patch}", "Get patch progress", held, (), None),
        ("PUT", part, "Add patch part", held | conflict, (), _PART_BODY),
        ("POST", part, "Finish patch", taken | conflict, _NAME, _PART_BODY),
        ("GET", "inbox", "List inbox", _entries("The waiting items' ids."), (), None),
        ("GET", "inbox/{item}", "Get inbox item", _download(), _CONDITIONS, None),
        ("DELETE", "inbox/{item}", "Acknowledge item", _empty("Safe to repeat."), (), None),
        ("POST", "synchronization", "Note sync", _entries("Now, if the inbox is empty."), (), None),
    )
    for method, path, summary, replies, parameters, body in operations:
        operation = _operation("Machine API", summary, replies, parameters, body)
        yield f"{method} {_MACHINE_ROOT}/{path}", operation


def _operation(
    tag: str, summary: str, replies: Json, parameters: Sequence[Json] = (), body: Json | None = None
) -> Json:
    errors = failures(_XML, 404, *((403, 408, 413, 415, 507) if body else ()))
    if body:
        errors["403"]["description"] = "Unsupported file type or version."
    return {
        "tags": [tag],
        "summary": summary,
        "operationId": summary.lower().replace(" ", "_"),
        "parameters": list(parameters),
        **({"requestBody": body} if body else {}),
        "responses": dict(sorted((replies | errors).items())),
    }


def _entries(description: str, status: int = 200) -> Json:
    return {str(status): {"description": description, "content": content(_XML, "Response")}}


def _empty(description: str) -> Json:
    return {"200": {"description": description}}


def _download() -> Json:
    file = {_XML: {"schema": _BYTES}}
    return failures(_XML, 416) | {
        "200": {"description": "The file, byte for byte.", "content": file},
        "206": {"description": "The range.", "content": file},
        "304": {"description": "You have it already."},
    }


def _schemas() -> Json:
    def each(name: str, description: str, *, wrapper: str | None = None) -> Json:
        items = {"type": "string", "xml": {"name": name}}
        xml = {"xml": {"name": wrapper, "wrapped": True}} if wrapper else {}
        return {"type": "array", "description": description, "items": items, **xml}

    def element(name: str, required: list[str], **children: Json) -> Json:
        found = {"type": "object", "xml": {"name": name}, "properties": children}
        return {name: found | {"required": required}}

    return {
        **element("Response", [], Entry=each("Entry", "One element for each value.")),
        **element(
            "Capabilities",
            ["APIs", "FileVersions", "FileDaysToExpiry"],
            APIs=each("API", "As `API` elements.", wrapper="APIs"),
            FileVersions=each("FileVersion", "As `FileVersion` elements.", wrapper="FileVersions"),
            FileDaysToExpiry={"type": "integer", "description": "Counted from reception."},
        ),
        **element(
            "Error",
            ["Code", "Message"],
            Code={"type": "integer", "description": "The HTTP status."},
            Message={"type": "string"},
            Entry=each("Entry", "The parameters at fault, or the values that would do."),
        ),
    }
