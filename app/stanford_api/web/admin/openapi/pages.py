"""Serves each document, and a page made from it that has no script and loads nothing."""

import base64
import hashlib
import json
import re
from collections.abc import Awaitable, Callable
from importlib.resources import files

from jinja2 import Environment, StrictUndefined
from markupsafe import Markup, escape
from starlette.requests import Request
from starlette.responses import HTMLResponse, RedirectResponse, Response

from stanford_api.web.admin.openapi.common import Json

Endpoint = Callable[[Request], Awaitable[Response]]


def documentation(prefix: str, admin_api: Json, file_api: Json) -> dict[str, Endpoint]:
    """By path."""
    documents = {"/admin/v1": admin_api, "/admin/file-api": file_api}
    style = (files(__package__) / "page.css").read_text("utf-8")
    digest = base64.b64encode(hashlib.sha256(style.encode()).digest()).decode()
    policy = (
        f"default-src 'none'; style-src 'sha256-{digest}'; img-src data:; "
        "base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    )
    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    environment.filters |= {"prose": _prose, "kind": _kind, "limits": _limits}
    template = environment.from_string((files(__package__) / "page.html").read_text("utf-8"))
    links = {f"{prefix}{root}": each["info"]["title"] for root, each in documents.items()}
    first = RedirectResponse(f"{prefix}/admin/v1/docs")
    responses: dict[str, Response] = {"/admin": first, "/admin/docs": first}
    for root, document in documents.items():
        page = template.render(
            document=document,
            sections=_sections(document),
            here=prefix + root,
            prefix=prefix,
            links=links,
            style=Markup(style),
        )
        responses[f"{root}/docs"] = HTMLResponse(page, headers={"content-security-policy": policy})
        responses[f"{root}/openapi.json"] = Response(
            json.dumps(document, indent=2), media_type="application/json"
        )
    return {path: _giving(response) for path, response in responses.items()}


def _giving(response: Response) -> Endpoint:
    async def endpoint(_request: Request) -> Response:
        return response

    return endpoint


def _sections(document: Json) -> dict[str, list[tuple[str, str, Json]]]:
    sections: dict[str, list[tuple[str, str, Json]]] = {}
    for path, operations in document["paths"].items():
        for method, operation in operations.items():
            sections.setdefault(operation["tags"][0], []).append((method, path, operation))
    return sections


def _prose(text: str) -> Markup:
    """The descriptions use no more of Markdown than paragraphs and backticks."""
    marked = re.sub(r"`([^`]+)`", r"<code>\1</code>", str(escape(text)))
    return Markup("".join(f"<p>{part}</p>" for part in marked.split("\n\n") if part))


def _kind(schema: Json) -> Markup:
    if "$ref" in schema:
        return Markup('<a href="#schema-{0}">{0}</a>').format(schema["$ref"].rpartition("/")[2])
    if "anyOf" in schema:
        return Markup(" or ").join(map(_kind, schema["anyOf"]))
    if "enum" in schema:
        return Markup(" | ").join(schema["enum"])
    if "items" in schema:
        return "list of " + _kind(schema["items"])
    if isinstance(schema.get("additionalProperties"), dict):
        return "map to " + _kind(schema["additionalProperties"])
    return escape(schema.get("format") or schema["type"])


def _limits(schema: Json) -> str:
    words = {"minimum": "min", "maximum": "max", "default": "default"}
    values = {word: schema[key] for key, word in words.items() if schema.get(key) is not None}
    return ", ".join(
        f"{word} {json.dumps(value).removesuffix('.0')}" for word, value in values.items()
    )
