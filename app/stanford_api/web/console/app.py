"""Runs a request to the console: the session, then the page or the form's action."""

import logging
from functools import partial

from starlette.types import ASGIApp, Receive, Scope, Send

from stanford_api.auth.sessions import find_session
from stanford_api.errors import NotFound, StanfordError, WrongMethod
from stanford_api.web.console import acting, rendering, tokens
from stanford_api.web.console.forms import MAX_FIELD_BYTES, read_fields, read_multipart
from stanford_api.web.console.pages import (
    audit,
    files,
    fleet,
    forwarding,
    machines,
    objects,
    rights,
    send,
    sign_in,
    uploads,
    users,
)
from stanford_api.web.console.visit import Action, Page, View, Visit
from stanford_api.web.failures import presentable
from stanford_api.web.observation import describe
from stanford_api.web.replies import Reply
from stanford_api.web.services import Services

log = logging.getLogger(__name__)

_SECTIONS = [
    module.SECTION
    for module in (fleet, files, uploads, objects, rights, users, machines, send, forwarding, audit)
]
VIEWS = {path: view for section in _SECTIONS for path, view in section.views.items()}
ACTIONS = {path: action for section in _SECTIONS for path, action in section.actions.items()}

# These need no session. A new key can have ended the one that asked for it.
_OPEN_VIEWS: dict[str, View] = {
    "/sign-in": sign_in.sign_in_page,
    "/key": sign_in.key_page,
    **dict.fromkeys(rendering.STATIC, rendering.static_file),
}
_SESSION_FORMS = {"/sign-in": sign_in.sign_in, "/sign-out": sign_in.sign_out}
_PATHS = {*VIEWS, *ACTIONS, *_OPEN_VIEWS, *_SESSION_FORMS}


def create_app(services: Services) -> ASGIApp:
    async def serve(scope: Scope, receive: Receive, send: Send) -> None:
        visit = Visit(services, scope)
        try:
            reply = await _answer(visit, receive)
        except Exception as error:
            visit.error = presentable(error)
            reply = await services.requests.run(partial(_failure, visit))
        describe(
            scope,
            route=f"/console{visit.path}" if visit.path in _PATHS else None,
            caller=visit.session.user.name if visit.session else None,
        )
        reply.headers = rendering.HEADERS | reply.headers
        await reply.send_to(receive, send, services.requests)

    return serve


async def _answer(visit: Visit, receive: Receive) -> Reply:
    run = visit.services.requests.run
    if visit.method in ("GET", "HEAD"):
        return await run(partial(_show, visit))
    if visit.method != "POST":
        raise WrongMethod(visit.method, ["GET", "HEAD", "POST"])
    await run(partial(_find_session, visit))
    tokens.require_own_site(visit)
    if visit.path in _SESSION_FORMS:
        visit.form = await read_fields(receive)
        return await run(partial(_SESSION_FORMS[visit.path], visit))
    if (action := ACTIONS.get(visit.path)) is None:
        raise _no_such_page()
    if action.max_upload is None:
        visit.form = await read_fields(receive)
        return await acting.act_once(visit, action)
    if visit.session is None:
        return sign_in.ask_to_sign_in(visit)
    return await _upload(visit, action, receive, action.max_upload(visit.store.settings))


async def _upload(visit: Visit, action: Action, receive: Receive, max_bytes: int) -> Reply:
    services = visit.services
    async with services.uploads.received(
        receive, visit.headers, sender=visit.user.name, max_bytes=max_bytes + MAX_FIELD_BYTES
    ) as body:
        content_type = visit.headers.get("content-type", "")
        visit.form = await services.intake.run_for(
            visit.user.name, partial(read_multipart, body, content_type)
        )
        return await acting.act_once(visit, action)


def _show(visit: Visit) -> Reply:
    if visit.path not in rendering.STATIC:
        _find_session(visit)
    if visit.path in _OPEN_VIEWS:
        return rendering.render(visit, _OPEN_VIEWS[visit.path](visit))
    if visit.path in ACTIONS and visit.path not in VIEWS:
        # This address is left in the browser's bar by a form that failed.
        return rendering.render(visit, _signed_in(visit, ACTIONS[visit.path].form_page))
    return rendering.render(visit, _signed_in(visit, VIEWS.get(visit.path)))


def _signed_in(visit: Visit, view: View | None) -> Page | Reply:
    if visit.session is None:
        return sign_in.ask_to_sign_in(visit)
    if view is None:
        raise _no_such_page()
    return view(visit)


def _find_session(visit: Visit) -> None:
    visit.session = find_session(visit.store, visit.cookie) if visit.cookie else None


def _failure(visit: Visit) -> Reply:
    """A form that failed comes back as it was filled in."""
    is_form = visit.method == "POST"
    if is_form and visit.path == "/sign-in":
        return rendering.render(visit, sign_in.sign_in_form(visit))
    if is_form and visit.session and visit.path in ACTIONS:
        try:
            return rendering.render(visit, ACTIONS[visit.path].form_page(visit))
        except StanfordError as error:
            log.debug("The form's page cannot be shown either: %s", error.code)
    return rendering.render(visit, Page("error.html"))


def _no_such_page() -> NotFound:
    return NotFound("There is no such page")
