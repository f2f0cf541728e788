"""Signing in and out, and the page that shows a new key once."""

import math
import re

from fastapi import Request, Response
from fastapi.responses import RedirectResponse

from stanford_api.access.credentials import looks_generated
from stanford_api.auth import sessions
from stanford_api.auth.authenticators import Secret
from stanford_api.errors import Unauthorized
from stanford_api.web.console import tokens
from stanford_api.web.console.dependencies import Field, SignedOut
from stanford_api.web.console.links import url
from stanford_api.web.console.routing import PageRoute, console_router
from stanford_api.web.console.templating import render
from stanford_api.web.console.tokens import SESSION_COOKIE, session_cookie, set_cookie
from stanford_api.web.dependencies import Context, TheStore

router = console_router(PageRoute)

# There is no session yet to tie the sign-in form's token to.
_FORM_COOKIE = "stanford_sign_in"
_OWN_PAGE = re.compile(r"(/[a-z-]*)+(\?[!-~]*)?")


@router.get("/sign-in")
def sign_in_page(request: Request, next: str = "") -> Response:
    if request.state.session and not request.state.error:
        return _to_page(request, next)
    cookie = request.cookies.get(_FORM_COOKIE) or sessions.new_cookie()
    page = render(request, "sign_in.html", token=tokens.new_token(cookie))
    return set_cookie(request, page, _FORM_COOKIE, cookie)


@router.post("/sign-in")
def sign_in(
    request: Request, context: Context, secret: Field = "", name: Field = "", next: str = ""
) -> Response:
    tokens.require_token(request, request.cookies.get(_FORM_COOKIE, ""))
    store, name = context.state.store, name.strip()
    # A pasted key often brings a space along; in a password, one may be meant.
    claim = Secret(secret.strip() if looks_generated(secret.strip()) else secret, name or None)
    try:
        credential = context.state.sign_in.check(claim, context.address)
        cookie = sessions.start_session(store, credential, context.address)
    except Unauthorized:
        hint = ", or is not that user's" if name else ". With a password, give your user name too"
        raise Unauthorized(f"That key or password is not right{hint}") from None
    if request.state.session:
        sessions.end_session(store, session_cookie(request))
    seconds = math.ceil(store.settings.console_session_hours * 3600)
    return set_cookie(request, _to_page(request, next), SESSION_COOKIE, cookie, seconds)


@router.post("/sign-out")
def sign_out(request: Request, store: TheStore) -> Response:
    response = RedirectResponse(url(request, "/sign-in"), 303)
    if request.state.session is None:
        return response
    tokens.require_token(request, session_cookie(request))
    sessions.end_session(store, session_cookie(request))
    return set_cookie(request, response, SESSION_COOKIE, "", 0)


@router.get("/key")
def key_page(request: Request) -> Response:
    """Show a new key. It needs no session, since that key can have ended the one that asked."""
    if not session_cookie(request):
        raise SignedOut("Sign in first")
    return render(request, "key.html")


def _to_page(request: Request, wanted: str) -> Response:
    return RedirectResponse(url(request, wanted if _OWN_PAGE.fullmatch(wanted) else "/"), 303)
