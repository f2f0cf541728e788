"""Puts `/admin` together: the JSON routes, the OpenAPI documents and their pages."""

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException
from starlette.responses import Response
from starlette.types import ASGIApp

from stanford_api.errors import InvalidInput, StanfordError
from stanford_api.web.admin.failures import error_response
from stanford_api.web.admin.gate import Gate, Route, routes_in
from stanford_api.web.admin.openapi.admin_api import admin_document
from stanford_api.web.admin.openapi.file_api import file_document
from stanford_api.web.admin.openapi.pages import documentation
from stanford_api.web.admin.routes import (
    assignments,
    audit,
    files,
    forwards,
    grants,
    inboxes,
    machines,
    objects,
    rejections,
    users,
)
from stanford_api.web.services import Services

_AREAS = (
    users,
    machines,
    grants,
    assignments,
    files,
    rejections,
    objects,
    inboxes,
    forwards,
    audit,
)
_MAX_FAULTS = 10


def create_app(services: Services) -> ASGIApp:
    app = FastAPI(
        openapi_url=None,
        redirect_slashes=False,
        generate_unique_id_function=lambda route: route.name,
        exception_handlers={
            StanfordError: _refuse,
            RequestValidationError: _refuse,
            HTTPException: _refuse,
            Exception: _leave_to_gate,
        },
    )
    for area in _AREAS:
        app.include_router(area.router, prefix="/admin/v1")
    prefix = services.store.settings.path_prefix
    document = admin_document(app, prefix)
    routes = routes_in(document)
    for path, endpoint in documentation(prefix, document, file_document(prefix)).items():
        app.add_route(path, endpoint)
        routes.append(Route(path, {"GET": []}, is_for_everyone=True))
    return Gate(app, services, routes)


async def _refuse(_request: Request, error: Exception) -> Response:
    if isinstance(error, RequestValidationError):
        error = _invalid(error)
    elif isinstance(error, HTTPException):
        # The gate has settled path and method, so only reading the body is left to fail.
        error = InvalidInput("The body is not JSON in UTF-8", code="bad_body")
    return error_response(error)


async def _leave_to_gate(_request: Request, error: Exception) -> Response:
    """Or Starlette would answer in plain text."""
    raise error


def _invalid(error: RequestValidationError) -> InvalidInput:
    """Never repeats a value, which may be a password."""
    found = error.errors()[:_MAX_FAULTS]
    if found[0]["type"] == "json_invalid":
        reason = f"{found[0]['ctx']['error']} at character {found[0]['loc'][1]}"
        return InvalidInput(f"The body is not JSON: {reason}", code="bad_body")
    if tuple(found[0]["loc"]) == ("body",):
        return InvalidInput("The body must be a JSON object, if only {}", code="bad_body")
    faults = {
        ".".join(map(str, fault["loc"][1:])): fault["msg"].removeprefix("Value error, ")
        for fault in found
    }
    return InvalidInput(
        "; ".join(f"{name}: {fault}" for name, fault in faults.items()),
        code="bad_body" if found[0]["loc"][0] == "body" else "bad_parameter",
        entries=faults,
    )
