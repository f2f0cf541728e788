"""Pages on any origin may call the XML routes, but only with a key that they hold themselves."""

from starlette.middleware.cors import CORSMiddleware
from starlette.types import ASGIApp, Receive, Scope, Send

from stanford_api.errors import InvalidInput
from stanford_api.web.context import RequestContext, context_of

_OWN_ORIGIN_AREAS = ("admin", "console", "cab", "Production", "metrics", "healthz", "readyz")
_SENT_WITHOUT_PREFLIGHT = (
    "",
    "text/plain",
    "application/x-www-form-urlencoded",
    "multipart/form-data",
)


class CrossOriginMiddleware:
    """Applies CORS to the XML routes, and to no others."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app
        # With "*" for the origin, a browser sends neither cookies nor a remembered password.
        self._with_cors = CORSMiddleware(
            app,
            allow_origins=["*"],
            allow_methods=["GET", "HEAD", "POST"],
            allow_headers=["*"],
            expose_headers=["*"],
            max_age=7200,
        )

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        is_open = scope["type"] == "http" and _is_cross_origin(context_of(scope))
        await (self._with_cors if is_open else self._app)(scope, receive, send)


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
