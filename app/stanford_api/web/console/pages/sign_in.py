"""Signing in and out, and the page that shows a new key once."""

import math
import re

from stanford_api.access.credentials import looks_generated
from stanford_api.auth import sessions
from stanford_api.auth.authenticators import Secret
from stanford_api.errors import Unauthorized
from stanford_api.web.console import tokens
from stanford_api.web.console.visit import SESSION_COOKIE, Page, Visit, redirect
from stanford_api.web.replies import Reply

# There is no session yet to tie the sign-in form's token to.
_FORM_COOKIE = "stanford_sign_in"
_OWN_PAGE = re.compile(r"(/[a-z-]*)+(\?[!-~]*)?")


def ask_to_sign_in(visit: Visit) -> Reply:
    if visit.method == "POST":
        return redirect(visit.url("/sign-in", lapsed=1))
    wanted = visit.keeping_query(visit.path).removeprefix(visit.base)
    return redirect(visit.url("/sign-in", next=None if wanted == "/" else wanted))


def sign_in_page(visit: Visit) -> Page | Reply:
    return redirect(_next_page(visit)) if visit.session else sign_in_form(visit)


def sign_in_form(visit: Visit) -> Page:
    known = visit.cookies.get(_FORM_COOKIE)
    cookie = known or sessions.new_cookie()
    headers = {} if known else visit.set_cookie(_FORM_COOKIE, cookie, None)
    return Page("sign_in.html", form_token=tokens.new_token(cookie), headers=headers)


def sign_in(visit: Visit) -> Reply:
    tokens.require_token(visit, visit.cookies.get(_FORM_COOKIE, ""))
    typed, name = visit.form.get("secret"), visit.form.get("name").strip()
    # A pasted key often brings a space along; in a password, one may be meant.
    secret = Secret(typed.strip() if looks_generated(typed.strip()) else typed, name or None)
    try:
        credential = visit.services.sign_in.check(secret, visit.address)
        cookie = sessions.start_session(visit.store, credential, visit.address)
    except Unauthorized:
        hint = ", or is not that user's" if name else ". With a password, give your user name too"
        raise Unauthorized(f"That key or password is not right{hint}") from None
    if visit.session:
        sessions.end_session(visit.store, visit.cookie)
    seconds = math.ceil(visit.store.settings.console_session_hours * 3600)
    return redirect(_next_page(visit), visit.set_cookie(SESSION_COOKIE, cookie, seconds))


def sign_out(visit: Visit) -> Reply:
    if visit.session is None:
        return redirect(visit.url("/sign-in"))
    tokens.require_token(visit, visit.cookie)
    sessions.end_session(visit.store, visit.cookie)
    return redirect(visit.url("/sign-in"), visit.set_cookie(SESSION_COOKIE, "", 0))


def key_page(visit: Visit) -> Page | Reply:
    return Page("key.html") if visit.cookie else ask_to_sign_in(visit)


def _next_page(visit: Visit) -> str:
    wanted = visit.query.get("next", "")
    return visit.base + (wanted if _OWN_PAGE.fullmatch(wanted) else "/")
