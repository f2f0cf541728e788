"""The cookies, and the form token that only this console can have given to this browser."""

import hmac
import json
import secrets

from fastapi import Request, Response
from starlette.datastructures import FormData

from stanford_api.errors import Forbidden
from stanford_api.web.console.links import url

SESSION_COOKIE = "stanford_session"


def session_cookie(request: Request) -> str:
    return request.cookies.get(SESSION_COOKIE, "")


def set_cookie(
    request: Request, response: Response, name: str, value: str, seconds: int | None = None
) -> Response:
    """Set a cookie that only the console's pages receive, and no script can read."""
    is_secure = request.scope["scheme"] == "https"
    response.set_cookie(
        name, value, seconds, path=url(request, ""), secure=is_secure, httponly=True
    )
    return response


def new_token(cookie: str) -> str:
    nonce = secrets.token_urlsafe(12)
    return f"{nonce}.{signature(cookie, 'form', nonce)}"


def require_token(request: Request, cookie: str) -> None:
    """Refuse a form whose token was not made for this cookie."""
    nonce, _, given = str(request.state.form.get("token", "")).partition(".")
    expected = signature(cookie, "form", nonce)
    if not cookie or not hmac.compare_digest(given.encode(), expected.encode()):
        # Somebody else may have filled it in, so it must not come back ready to send.
        request.state.form = FormData()
        raise Forbidden("That page was out of date, so nothing was done. Try again", code="stale")


def require_own_site(request: Request) -> None:
    """Refuse a form from another site. Browsers say so, and a forged upload need not be read."""
    if request.headers.get("sec-fetch-site", "none") not in ("same-origin", "none"):
        raise Forbidden("That form came from another site, so nothing was done", code="cross_site")


def signature(cookie: str, *parts: object) -> str:
    return hmac.digest(cookie.encode(), json.dumps(parts).encode(), "sha256").hex()[:32]
