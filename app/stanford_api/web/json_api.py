"""What holds on every route that speaks JSON: who may call, and a strict query and body."""

from collections import Counter
from collections.abc import Callable, Coroutine
from typing import Any

from fastapi import APIRouter, Request, Response
from fastapi.dependencies.utils import get_flat_params
from fastapi.params import Query
from fastapi.routing import APIRoute

from stanford_api.errors import InvalidInput, UnknownEncoding
from stanford_api.web.context import context_of
from stanford_api.web.dependencies import current_manager, current_user

MAX_BODY_BYTES = 16 * 1024


class JsonRoute(APIRoute):
    """A route for any user who has signed in.

    Its checks are not dependencies, since FastAPI reads and parses a body before it runs those.
    """

    admit = staticmethod(current_user)

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()
        parameters = get_flat_params(self.dependant)
        known = [each.alias for each in parameters if isinstance(each.field_info, Query)]

        async def checked(request: Request) -> Response:
            await self.admit(request)
            _check_query(request, known)
            _check_body(request)
            uploads = context_of(request.scope).state.uploads
            response = await handle(uploads.limited(request, MAX_BODY_BYTES))
            response.headers.setdefault("cache-control", "no-store")
            return response

        return checked


class AdminRoute(JsonRoute):
    """A route for admins and machine owners."""

    admit = staticmethod(current_manager)


def admin_router(prefix: str, tag: str) -> APIRouter:
    return APIRouter(prefix=f"/admin/v1{prefix}", tags=[tag], route_class=AdminRoute)


def _check_query(request: Request, known: list[str]) -> None:
    """Refuse an unknown or repeated parameter, since ignoring one would widen a listing."""
    for name, count in Counter(name for name, _ in request.query_params.multi_items()).items():
        if name not in known:
            fault = f"is unknown here. The parameters are: {', '.join(known) or 'none'}"
        elif count > 1:
            fault = "is given more than once"
        else:
            continue
        raise InvalidInput(f"Parameter {name} {fault}", code="bad_parameter", entries=[name])


def _check_body(request: Request) -> None:
    headers = context_of(request.scope).headers
    if request.method not in ("POST", "PUT"):
        # Ignoring it could turn what was meant as a condition into a plain deletion.
        if int(headers.get("content-length") or 0) or "transfer-encoding" in headers:
            raise InvalidInput(f"{request.method} takes no body", code="bad_body")
    # A foreign page can send this type only after a preflight, which is never granted here.
    elif headers.get("content-type", "").partition(";")[0].strip().lower() != "application/json":
        raise UnknownEncoding("Send Content-Type: application/json", code="json_required")
    elif headers.get("content-encoding", "identity").lower() != "identity":
        raise UnknownEncoding("Send the body uncompressed")
