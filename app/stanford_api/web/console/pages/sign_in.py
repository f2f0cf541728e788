"""Signing in and out, and the page that shows a new key once."""

import math
import re
from urllib.parse import quote, unquote

from fastapi import Request, Response
from fastapi.responses import RedirectResponse

from stanford_api.access.credentials import looks_generated
from stanford_api.auth import sessions
from stanford_api.auth.authenticators import Secret
from stanford_api.errors import Unauthorized
from stanford_api.storage.store import Store
from stanford_api.web.console import tokens
from stanford_api.web.console.dependencies import Field, SignedOut
from stanford_api.web.console.links import server_address, url
from stanford_api.web.console.routing import PageRoute, console_router
from stanford_api.web.console.templating import render
from stanford_api.web.console.tokens import SESSION_COOKIE, session_cookie, set_cookie
from stanford_api.web.dependencies import Context, TheStore

router = console_router(PageRoute)

# There is no session yet to tie the sign-in form's token to.
_FORM_COOKIE = "stanford_sign_in"
_TICKET_COOKIE, _NEXT_COOKIE = "stanford_ticket", "stanford_next"
_PROVIDER_SECONDS = 600
_OWN_PAGE = re.compile(r"(/[a-z-]*)+(\?[!-~]*)?")


@router.get("/sign-in")
def sign_in_page(request: Request, context: Context, next: str = "") -> Response:
    if request.state.session and not request.state.error:
        return _to_page(request, next)
    cookie = request.cookies.get(_FORM_COOKIE) or sessions.new_cookie()
    providers = context.state.sign_in.providers.labels
    page = render(request, "sign_in.html", token=tokens.new_token(cookie), providers=providers)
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
    return _enter(request, store, cookie, next)


@router.get("/sign-in/provider")
def go_to_provider(request: Request, context: Context, name: str = "", next: str = "") -> Response:
    start = context.state.sign_in.providers.start(name, _callback(request))
    response = RedirectResponse(start.url, 303)
    set_cookie(request, response, _NEXT_COOKIE, quote(next, safe=""), _PROVIDER_SECONDS)
    return set_cookie(request, response, _TICKET_COOKIE, start.ticket, _PROVIDER_SECONDS)


@router.get("/sign-in/callback")
def return_from_provider(request: Request, context: Context) -> Response:
    store, providers = context.state.store, context.state.sign_in.providers
    ticket = request.cookies.get(_TICKET_COOKIE, "")
    identity = providers.finish(ticket, request.query_params, _callback(request))
    cookie = sessions.start_identity_session(store, identity, context.address)
    response = _enter(request, store, cookie, unquote(request.cookies.get(_NEXT_COOKIE, "")))
    return set_cookie(request, response, _TICKET_COOKIE, "", 0)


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


def _enter(request: Request, store: Store, cookie: str, wanted: str) -> Response:
    """Put a new session in place of any that the browser had, and go to the wanted page."""
    if request.state.session:
        sessions.end_session(store, session_cookie(request))
    seconds = math.ceil(store.settings.console_session_hours * 3600)
    return set_cookie(request, _to_page(request, wanted), SESSION_COOKIE, cookie, seconds)


def _callback(request: Request) -> str:
    return f"{server_address(request)}/console/sign-in/callback"


def _to_page(request: Request, wanted: str) -> Response:
    return RedirectResponse(url(request, wanted if _OWN_PAGE.fullmatch(wanted) else "/"), 303)
