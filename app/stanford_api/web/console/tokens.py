"""The token in every form, which only a page of this console can have given to this browser."""

import hmac
import json
import secrets

from stanford_api.errors import Forbidden
from stanford_api.web.console.forms import Form
from stanford_api.web.console.visit import Visit


def new_token(cookie: str) -> str:
    nonce = secrets.token_urlsafe(12)
    return f"{nonce}.{_signature(cookie, 'form', nonce)}"


def require_token(visit: Visit, cookie: str) -> None:
    nonce, _, signature = visit.form.get("token").partition(".")
    expected = _signature(cookie, "form", nonce)
    if not cookie or not hmac.compare_digest(signature.encode(), expected.encode()):
        # Somebody else may have filled it in, so it must not come back ready to send.
        visit.form = Form()
        raise Forbidden("That page was out of date, so nothing was done. Try again", code="stale")


def require_own_site(visit: Visit) -> None:
    """Browsers say where a form came from, so a forged upload need not even be read."""
    if visit.headers.get("sec-fetch-site", "none") not in ("same-origin", "none"):
        raise Forbidden("That form came from another site, so nothing was done", code="cross_site")


def submission_id(visit: Visit) -> str:
    """The same for one page's form sent twice with the same contents."""
    form = visit.form
    return _signature(visit.cookie, visit.path, visit.query, form.fields, form.files_digest)


def _signature(cookie: str, *parts: object) -> str:
    return hmac.digest(cookie.encode(), json.dumps(parts).encode(), "sha256").hex()[:32]
