"""Turns whatever a request raises into a reply, in the format of the API that was called."""

from collections.abc import Callable, Coroutine
from typing import Any

from fastapi import Request
from fastapi.exceptions import RequestValidationError
from fastapi.routing import iter_route_contexts
from starlette.exceptions import HTTPException
from starlette.responses import RedirectResponse, Response

from stanford_api.errors import (
    InvalidInput,
    NotFound,
    StanfordError,
    Unauthorized,
    WrongMethod,
)
from stanford_api.web.api import browsers
from stanford_api.web.context import context_of
from stanford_api.web.dependencies import current_machine, current_manager, current_user
from stanford_api.web.errors import json_error, public_error, xml_error
from stanford_api.web.route_patterns import pattern_of

_JSON_AREAS = ("admin", "Production", "metrics")
_MAX_FAULTS = 10


async def error_response(request: Request, failure: Exception) -> Response:
    context, error = context_of(request.scope), public_error(failure)
    if context.area in _JSON_AREAS:
        response = json_error(error)
    elif isinstance(error, Unauthorized) and browsers.is_person_at_root(context):
        response = RedirectResponse(f"{request.scope['root_path']}/console/")
    else:
        if context.caller and request.method == "POST":
            route = pattern_of(request.scope)
            context.state.activity.note_refusal(context.caller, context.machine_id, error, route)
        response = xml_error(error)
    if "expect" in context.headers:
        # The client may or may not send the body now, so the connection cannot be used again.
        response.headers["connection"] = "close"
    return response


async def _no_route(request: Request, failure: HTTPException) -> Response:
    """Answer an unknown path or method. The standard checks the credentials before either."""
    context = context_of(request.scope)
    if failure.status_code not in (404, 405):
        return await error_response(request, _unreadable_body(failure))
    try:
        if context.area == "Machine":
            await current_machine(request)
        elif context.area == "admin":
            await current_manager(request)
        elif context.area not in ("healthz", "readyz", "console"):
            await current_user(request)
    except StanfordError as error:
        return await error_response(request, error)
    path = f"/{'/'.join(context.words)}"
    allowed = [
        method
        for route in iter_route_contexts(request.app.routes)
        if route.methods and route.path_regex.match(path)
        for method in sorted(route.methods)
    ]
    if allowed and request.method not in allowed:
        return await error_response(request, WrongMethod(request.method, dict.fromkeys(allowed)))
    return await error_response(request, NotFound("There is no such route"))


def _unreadable_body(failure: HTTPException) -> StanfordError:
    """Return the cause of an error that FastAPI met while it read a body."""
    if isinstance(failure.__cause__, StanfordError):
        return failure.__cause__
    return InvalidInput("The body is not JSON in UTF-8", code="bad_body")


async def _invalid_request(request: Request, failure: RequestValidationError) -> Response:
    return await error_response(request, _invalid_input(failure))


def _invalid_input(failure: RequestValidationError) -> InvalidInput:
    """Name the fields at fault. It never repeats a value, which may be a password."""
    found = failure.errors()[:_MAX_FAULTS]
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


# Any other exception is a bug, which RequestLogMiddleware hands to `error_response`.
ERROR_HANDLERS: dict[Any, Callable[[Request, Any], Coroutine[Any, Any, Response]]] = {
    StanfordError: error_response,
    HTTPException: _no_route,
    RequestValidationError: _invalid_request,
}
