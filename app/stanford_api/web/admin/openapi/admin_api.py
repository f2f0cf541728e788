"""The admin API's document: FastAPI's own, with the errors that the server really gives."""

import json
import re

from fastapi import FastAPI

from stanford_api.web.admin.failures import Error
from stanford_api.web.admin.gate import MAX_BODY_BYTES
from stanford_api.web.admin.openapi.common import Json, document, failures

_DESCRIPTION = f"""\
Manage users, machines, rights and queues. An admin reaches everything, and a machine owner their \
own machines and users. What is another owner's looks like what does not exist.

A list gives `items` and `next_cursor`. Rows that are added meanwhile never make a later page \
repeat or skip one. An unknown parameter or field is an error.

`POST` and `PUT` take a JSON object of at most {MAX_BODY_BYTES // 1024} KiB, sent as \
`Content-Type: application/json`. Times are RFC 3339. Replies may gain fields."""


def admin_document(app: FastAPI, prefix: str) -> Json:
    # Generated clients take their class names from these.
    made = json.loads(re.sub(r"\bPage_(\w+)_\b", r"\1Page", json.dumps(app.openapi())))
    for operations in made["paths"].values():
        for method, operation in operations.items():
            _complete(method, operation)
    schemas = made["components"]["schemas"] | {"Error": Error.model_json_schema()}
    del schemas["HTTPValidationError"], schemas["ValidationError"]
    return document("Admin API", _DESCRIPTION, prefix, made["paths"], schemas)


def _complete(method: str, operation: Json) -> None:
    operation["summary"] = operation["summary"].capitalize()
    replies = operation["responses"]
    replies.pop("422", None)
    for status, reply in replies.items():
        reply["description"] = {"201": "Created.", "204": "Done."}.get(status, "Success.")
    statuses = [403, 404]
    if method != "get":
        statuses += 409, 507
    if "requestBody" in operation:
        statuses += 408, 413, 415
    replies |= failures("application/json", *statuses)
    for parameter in operation.get("parameters", ()):
        # A query can leave a parameter out, but has no way to say null.
        parameter["schema"] |= parameter["schema"].pop("anyOf", [{}])[0]
