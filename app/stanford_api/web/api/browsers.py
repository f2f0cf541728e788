"""Pages on any origin may call the XML routes, but only with a key that they hold themselves."""

from starlette.datastructures import MutableHeaders
from starlette.responses import Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from stanford_api.errors import InvalidInput
from stanford_api.web.context import RequestContext, context_of
from stanford_api.web.responses import XmlResponse

_OWN_ORIGIN_AREAS = ("admin", "console", "cab", "Production", "metrics", "healthz", "readyz")
# With "*" for the origin, a browser sends neither cookies nor a remembered password.
_ANY_ORIGIN = {"access-control-allow-origin": "*", "access-control-expose-headers": "*"}
_SENT_WITHOUT_PREFLIGHT = (
    "",
    "text/plain",
    "application/x-www-form-urlencoded",
    "multipart/form-data",
)


class CrossOriginMiddleware:
    """Lets a foreign page read the XML routes' replies. Starlette's own would open every route."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http" or not _is_cross_origin(context_of(scope)):
            await self._app(scope, receive, send)
            return

        async def send_to_any_origin(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_ANY_ORIGIN)
            await send(message)

        await self._app(scope, receive, send_to_any_origin)


def is_preflight(method: str, context: RequestContext) -> bool:
    asks = method == "OPTIONS" and "access-control-request-method" in context.headers
    return asks and _is_cross_origin(context)


def preflight_response() -> Response:
    allowed = {
        "access-control-allow-methods": "GET, HEAD, POST",
        # The wildcard does not cover Authorization.
        "access-control-allow-headers": "authorization, *",
        "access-control-max-age": "7200",
    }
    return XmlResponse(headers=allowed)


def refuse_forged_post(context: RequestContext) -> None:
    """Refuse what a foreign form could post, to which a browser adds a remembered password."""
    headers = context.headers
    has_key = "x-api-key" in headers or headers.get("authorization", "")[:7].lower() == "bearer "
    if "origin" not in headers or has_key:
        return
    if headers.get("content-type", "").partition(";")[0].strip().lower() in _SENT_WITHOUT_PREFLIGHT:
        raise InvalidInput(
            "From a browser, send the file as Content-Type: application/xml",
            code="cross_site_post",
            entries=["Content-Type"],
        )


def is_person_at_root(context: RequestContext) -> bool:
    """Whether someone has typed the server's bare address into a browser.

    Accept would not tell: Java asks for HTML by default, and waits for a 401 before it signs in.
    """
    navigates = context.headers.get("sec-fetch-mode") == "navigate"
    return navigates and not context.words and "authorization" not in context.headers


def _is_cross_origin(context: RequestContext) -> bool:
    return "origin" in context.headers and context.area not in _OWN_ORIGIN_AREAS
