"""The OpenAPI documents, which are made from the routes, and Swagger UI to show them."""

import base64
import copy
import hashlib
import json
import re
from collections.abc import Iterator
from functools import cache
from importlib.resources import files

from fastapi import APIRouter, Request, Response
from fastapi.openapi.docs import get_swagger_ui_html
from fastapi.openapi.utils import get_openapi
from fastapi.responses import FileResponse, RedirectResponse
from starlette.routing import BaseRoute

from stanford_api import __version__
from stanford_api.errors import NotFound
from stanford_api.web import production
from stanford_api.web.admin import router as admin_api
from stanford_api.web.api import file_routes, machine_routes
from stanford_api.web.api.documentation import SCHEMAS, Json
from stanford_api.web.cab import pairing
from stanford_api.web.errors import Error
from stanford_api.web.json_api import MAX_BODY_BYTES, JsonRoute
from stanford_api.web.paths import TYPE_PARAMETERS

_FILE_API = """The StanForD File REST-API under `/File/v0.1`, which takes a user's credentials, \
and this server's own routes for machines under `/Machine/v1`, which take that machine's key.

Every reply is XML, and a list is never cut short. Fixed words in a path and the names of \
parameters ignore case. Ids do not, and are percent-encoded, slashes included."""
_JSON_API = f"""A list gives `items` and `next_cursor`. An unknown parameter or field is an error. \
`POST` and `PUT` take a JSON object of at most {MAX_BODY_BYTES // 1024} KiB. Times are RFC 3339. \
Replies may gain fields. What is not yours to see looks like what does not exist."""
# By the word in the document's address: its title, its description, and its routes.
_DOCUMENTS = {
    "v1": ("Admin API", _JSON_API, admin_api.router.routes),
    "file-api": (
        "File API and machine API",
        _FILE_API,
        [*file_routes.router.routes, *machine_routes.router.routes, *pairing.router.routes],
    ),
    "production": ("Production API", _JSON_API, production.router.routes),
}
_SIGN_IN = {
    "bearer": {"type": "http", "scheme": "bearer", "description": "A key, or an OpenID token."},
    "api-key": {"type": "apiKey", "in": "header", "name": "X-Api-Key", "description": "A key."},
    "basic": {"type": "http", "scheme": "basic", "description": "A key or a password."},
}
_ERRORS = {
    400: "A bad parameter or body.",
    401: "Missing or wrong credentials.",
    403: "Not allowed, or a file of an unsupported type or version.",
    404: "Unknown, or not yours to see. The two look the same.",
    408: "The body stalled.",
    409: "It conflicts with what is stored.",
    413: "The body is over a limit.",
    415: "The body is in a form that is not read here.",
    429: "Too many failed sign-ins. See `Retry-After`.",
    503: "The database or the store is down, or busy. See `Retry-After`.",
    507: "The disk is full. See `Retry-After`.",
}
_VIEWER_FILES = {
    "swagger-ui-bundle.js": "text/javascript",
    "swagger-ui.css": "text/css",
    "favicon.png": "image/png",
}

router = APIRouter(prefix="/admin", route_class=JsonRoute, include_in_schema=False)


@router.get("")
@router.get("/docs")
async def go_to_documentation(request: Request) -> Response:
    return RedirectResponse(f"{request.scope['root_path']}/admin/v1/docs")


@router.get("/viewer/{name}")
def get_viewer_file(name: str) -> Response:
    """Serve Swagger UI from the installed package, since a cab may have no internet."""
    if name not in _VIEWER_FILES:
        raise NotFound("There is no such route")
    path = str(files("fastapi_offline") / "static" / name)
    headers = {"cache-control": "private, max-age=86400"}
    return FileResponse(path, headers=headers, media_type=_VIEWER_FILES[name])


@router.get("/{api}/docs")
def show_document(request: Request, api: str) -> Response:
    root = f"{request.scope['root_path']}/admin"
    page = get_swagger_ui_html(
        openapi_url=f"{root}/{api}/openapi.json",
        title=_described(api)[0],
        swagger_js_url=f"{root}/viewer/swagger-ui-bundle.js",
        swagger_css_url=f"{root}/viewer/swagger-ui.css",
        swagger_favicon_url=f"{root}/viewer/favicon.png",
        swagger_ui_parameters={"validatorUrl": None},
    )
    (script,) = re.findall(rb"<script>(.*?)</script>", page.body, re.DOTALL)
    digest = base64.b64encode(hashlib.sha256(script).digest()).decode()
    page.headers["content-security-policy"] = (
        f"default-src 'self'; script-src 'self' 'sha256-{digest}'; img-src 'self' data:; "
        "style-src 'self' 'unsafe-inline'; base-uri 'none'; frame-ancestors 'none'"
    )
    return page


@router.get("/{api}/openapi.json")
def get_document(request: Request, api: str) -> Response:
    text = _document(request.scope["root_path"], api)
    return Response(text, media_type="application/json")


def _described(api: str) -> tuple[str, str, list[BaseRoute]]:
    if api not in _DOCUMENTS:
        raise NotFound("There is no such route")
    return _DOCUMENTS[api]


@cache
def _document(prefix: str, api: str) -> str:
    title, description, routes = _described(api)
    made = get_openapi(
        title=title,
        version=__version__,
        description=description,
        routes=routes,
        servers=[{"url": prefix or "/"}],
    )
    is_xml, paths = api == "file-api", dict[str, Json]()
    for path, method, operation in _operations(made["paths"]):
        _complete(path, method, operation, "application/xml" if is_xml else "application/json")
        paths.setdefault(path, {})[method] = operation
    found = made.get("components", {}).get("schemas", {})
    schemas = {name: it for name, it in found.items() if not name.endswith("ValidationError")}
    schemas |= SCHEMAS if is_xml else {"Error": Error.model_json_schema()}
    made |= {
        "paths": paths,
        "security": [{name: []} for name in _SIGN_IN],
        "components": {"schemas": schemas, "securitySchemes": _SIGN_IN},
    }
    # Generated clients take their class names from these.
    return re.sub(r"\bPage_(\w+)_\b", r"\1Page", json.dumps(made, indent=2))


def _operations(paths: Json) -> Iterator[tuple[str, str, Json]]:
    """Yield each operation. One for several file types comes once for each, as in the standard."""
    for path, operations in paths.items():
        name = next((name for name in TYPE_PARAMETERS if f"{{{name}}}" in path), "")
        for code in TYPE_PARAMETERS.get(name, ("",)):
            for method, operation in copy.deepcopy(operations).items():
                # FastAPI makes the summary from the name of the route's function.
                summary = operation["summary"].capitalize()
                summary = re.sub("report|instruction", code, summary) if code else summary
                operation |= {"summary": summary, "operationId": summary.lower().replace(" ", "_")}
                given = operation.get("parameters", ())
                operation["parameters"] = [each for each in given if each["name"] != name]
                yield path.replace(f"{{{name}}}", code.upper()), method, operation


def _complete(path: str, method: str, operation: Json, media_type: str) -> None:
    """Add what FastAPI cannot know: the errors that we give, and parameters read by hand."""
    parameters = operation["parameters"]
    for name in re.findall(r"{(\w+)}", path):
        if all(each["name"] != name for each in parameters):
            schema = {"type": "string"}
            parameters.append({"name": name, "in": "path", "required": True, "schema": schema})
    for parameter in parameters:
        # A query can leave a parameter out, but has no way to say null.
        parameter["schema"] |= parameter["schema"].pop("anyOf", [{}])[0]
    statuses = [400, 401, 403, 404, 429, 503]
    statuses += [409, 507] if method not in ("get", "head") else []
    statuses += [408, 413, 415] if "requestBody" in operation else []
    error = {media_type: {"schema": {"$ref": "#/components/schemas/Error"}}}
    operation["responses"].pop("422", None)
    for status in sorted(statuses):
        body = {} if method == "head" else {"content": error}
        operation["responses"][str(status)] = {"description": _ERRORS[status], **body}
