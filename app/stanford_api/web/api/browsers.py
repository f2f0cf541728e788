"""Pages on any origin may call the File API, but only with a key that they hold themselves."""

from collections.abc import Mapping

from stanford_api.errors import InvalidInput
from stanford_api.web.replies import Reply

# With "*" for the origin, a browser sends neither cookies nor a remembered password.
CROSS_ORIGIN_HEADERS = {"access-control-allow-origin": "*", "access-control-expose-headers": "*"}

_SENT_WITHOUT_PREFLIGHT = (
    "",
    "text/plain",
    "application/x-www-form-urlencoded",
    "multipart/form-data",
)


def preflight(method: str, headers: Mapping[str, str]) -> Reply | None:
    if method != "OPTIONS" or "access-control-request-method" not in headers:
        return None
    allowed = {
        "access-control-allow-methods": "GET, HEAD, POST",
        # The wildcard does not cover Authorization.
        "access-control-allow-headers": "authorization, *",
        "access-control-max-age": "7200",
    }
    return Reply(headers=allowed) if "origin" in headers else None


def refuse_forged_post(method: str, headers: Mapping[str, str]) -> None:
    """A form on any site can POST here, and the browser would add a remembered Basic password."""
    is_ambient = not headers.get("authorization", "").lower().startswith("bearer ")
    if method != "POST" or "origin" not in headers or "x-api-key" in headers or not is_ambient:
        return
    if headers.get("content-type", "").partition(";")[0].strip().lower() in _SENT_WITHOUT_PREFLIGHT:
        raise InvalidInput(
            "From a browser, send the file as Content-Type: application/xml",
            code="cross_site_post",
            entries=["Content-Type"],
        )
