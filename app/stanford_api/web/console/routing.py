"""What holds on every route of the console: the session, errors as pages, and forms that act once.

These are route classes and not dependencies, since FastAPI reads a form before it runs those.
"""

import asyncio
import hashlib
import logging
import time
from collections.abc import AsyncIterator, Callable, Coroutine, Iterator
from contextlib import AsyncExitStack, asynccontextmanager, contextmanager, suppress
from functools import partial
from typing import Any, ClassVar

from fastapi import APIRouter, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import RedirectResponse
from fastapi.routing import APIRoute
from starlette.datastructures import FormData, UploadFile
from starlette.exceptions import HTTPException
from starlette.formparsers import MultiPartParser

from stanford_api.auth.sessions import Session, find_session
from stanford_api.errors import (
    Conflict,
    Forbidden,
    InvalidInput,
    NotFound,
    StanfordError,
    Temporary,
)
from stanford_api.storage.blobs import disk_errors
from stanford_api.web.console import submissions, tokens
from stanford_api.web.console.dependencies import SignedOut, max_files
from stanford_api.web.console.links import keeping_query, path_of, query_of, url
from stanford_api.web.console.submissions import Notice
from stanford_api.web.console.templating import REPEATED, render
from stanford_api.web.context import context_of
from stanford_api.web.errors import public_error

log = logging.getLogger(__name__)

Handler = Callable[[Request], Coroutine[Any, Any, Response]]

_MAX_FIELD_BYTES = 32 * 1024
# Starlette would hold each file of up to 1 MB in memory, and a form can have a thousand.
MultiPartParser.spool_max_size = 64 * 1024
_PATIENCE_SECONDS = 30
_POLL_SECONDS = 0.1
# The forms that take files, and the setting that limits each.
_UPLOAD_LIMITS = {"/files/upload": "max_report_size", "/send": "max_instruction_size"}
_HEADERS = {
    "cache-control": "no-store",
    "content-security-policy": (
        "default-src 'none'; style-src 'self'; script-src 'self'; img-src 'self'; "
        "connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
    ),
    "referrer-policy": "same-origin",
    "cross-origin-resource-policy": "same-origin",
    "x-frame-options": "DENY",
}


class PageRoute(APIRoute):
    """Finds the session, reads the form, and shows an error on the page that the form came from."""

    pages: ClassVar[dict[str, Handler]] = {}
    forms: ClassVar[set[str]] = set()

    def __init__(self, path: str, *arguments: Any, **options: Any) -> None:
        super().__init__(path, *arguments, **options)
        if self.methods == {"GET"}:
            self.methods.add("HEAD")
            self.pages[path.removeprefix("/console") or "/"] = super().get_route_handler()
        elif self.methods == {"POST"}:
            self.forms.add(path.removeprefix("/console"))

    def get_route_handler(self) -> Handler:
        run_endpoint = super().get_route_handler()

        async def handle(request: Request) -> Response:
            request.state.session, request.state.error, request.state.form = None, None, FormData()
            try:
                await _find_session(request)
                if request.method == "POST":
                    async with _with_form(request) as filled:
                        response = await self.submit(filled, run_endpoint)
                else:
                    response = await run_endpoint(request)
            except Exception as failure:
                response = await _failure_page(request, failure)
            for name, value in _HEADERS.items():
                response.headers.setdefault(name, value)
            return response

        return handle

    async def submit(self, request: Request, run_endpoint: Handler) -> Response:
        return await run_endpoint(request)


class FormRoute(PageRoute):
    """Also checks a form's token, and carries the form out once however often it is sent."""

    async def submit(self, request: Request, run_endpoint: Handler) -> Response:
        state, session = context_of(request.scope).state, request.state.session
        store, run = state.store, state.requests.run
        try:
            tokens.require_token(request, tokens.session_cookie(request))
        except Forbidden as error:
            raise error if session else SignedOut(error.message) from None
        key = request.state.submission_id = await run(partial(_submission_id, request))
        # After a double click the browser shows the second reply, so both must be the same.
        deadline = time.monotonic() + _PATIENCE_SECONDS
        while time.monotonic() < deadline:
            if session and await run(partial(submissions.claim, store, key, session.expires_at)):
                try:
                    return await run_endpoint(request)
                except Exception:
                    with suppress(Temporary):
                        await run(partial(submissions.release, store, key))
                    raise
            is_claimed, location = await run(partial(submissions.progress, store, key))
            if location is not None:
                return _to_notice(location, key + REPEATED)
            if not session and not is_claimed:
                raise SignedOut("Sign in first")
            await asyncio.sleep(_POLL_SECONDS)
        raise Conflict("This form was sent already and is being dealt with. Look again shortly")


def console_router(route_class: type[PageRoute] = FormRoute) -> APIRouter:
    return APIRouter(prefix="/console", route_class=route_class)


def redirect(request: Request, notice: Notice | None, path: str, /, **query: object) -> Response:
    """End a form: keep its notice, and send the browser to the page that shows it. It blocks."""
    location, key = url(request, path, **query), request.state.submission_id
    store, cookie = context_of(request.scope).state.store, tokens.session_cookie(request)
    try:
        submissions.finish(store, key, location, cookie, notice)
    except Temporary as error:
        # The form has taken effect, and the notice may hold the only copy of a key.
        log.warning("A form's outcome could not be stored: %s", error)
        if notice and notice.key:
            return render(request, "key.html", notice=notice)
    return _to_notice(location, key)


def redirect_back(request: Request, notice: Notice) -> Response:
    """End a form on the page that it came from."""
    return redirect(request, notice, page_of(path_of(request)), **query_of(request))


def page_of(form_path: str) -> str:
    """Return the page that has a form: the one at the same path, or else one level up."""
    return form_path if form_path in PageRoute.pages else form_path.rpartition("/")[0]


@contextmanager
def errors_on_page(request: Request) -> Iterator[None]:
    """Show a bad filter or choice above the page's form, in place of an error page."""
    try:
        yield
    except (InvalidInput, NotFound, Conflict) as error:
        request.state.error = error


async def _find_session(request: Request) -> None:
    context, cookie = context_of(request.scope), tokens.session_cookie(request)
    if cookie:
        session = await context.state.requests.run(
            lambda: find_session(context.state.store, cookie)
        )
        request.state.session, context.caller = session, session.user.name if session else None


@asynccontextmanager
async def _with_form(request: Request) -> AsyncIterator[Request]:
    """Give the request with its form read. Its files last until the block ends."""
    tokens.require_own_site(request)
    state, setting = context_of(request.scope).state, _UPLOAD_LIMITS.get(path_of(request))
    session: Session | None = request.state.session
    async with AsyncExitStack() as held:
        if setting is None:
            limited = state.uploads.limited(request, _MAX_FIELD_BYTES)
        elif session is None:
            raise SignedOut("Sign in first")
        else:
            most = getattr(state.store.settings, setting) + _MAX_FIELD_BYTES
            slot = state.uploads.admitted(request, sender=session.user.name, max_bytes=most)
            limited = await held.enter_async_context(slot)
        form = limited.form(max_files=max_files(), max_fields=100, max_part_size=_MAX_FIELD_BYTES)
        with disk_errors():
            request.state.form = await held.enter_async_context(form)
        yield limited


def _submission_id(request: Request) -> str:
    """Return an id that is the same for one page's form, sent twice with the same contents."""
    contents = [
        (name, hashlib.file_digest(value.file, "sha256").hexdigest())  # type: ignore[call-overload]
        if isinstance(value, UploadFile)
        else (name, value)
        for name, value in request.state.form.multi_items()
    ]
    cookie = tokens.session_cookie(request)
    return tokens.signature(cookie, path_of(request), query_of(request), contents)


def _to_notice(location: str, key: str) -> Response:
    return RedirectResponse(f"{location}{'&' if '?' in location else '?'}done={key}", 303)


async def _failure_page(request: Request, failure: Exception) -> Response:
    if isinstance(failure, SignedOut):
        return _to_sign_in(request)
    if isinstance(failure, RequestValidationError):
        failure = InvalidInput(f"The value of {failure.errors()[0]['loc'][-1]} is not right")
    elif isinstance(failure, HTTPException):
        failure = InvalidInput(f"The form could not be read, so nothing was done. {failure.detail}")
    request.state.error = public_error(failure)
    page = PageRoute.pages.get(page_of(path_of(request)))
    if request.method == "POST" and page is not None:
        # A form that failed comes back as it was filled in, if its page can still be shown.
        with suppress(StanfordError, RequestValidationError):
            return await page(request)
    return await context_of(request.scope).state.requests.run(lambda: render(request, "error.html"))


def _to_sign_in(request: Request) -> Response:
    if request.method == "POST":
        return RedirectResponse(url(request, "/sign-in", lapsed=1), 303)
    wanted = keeping_query(request, path_of(request)).removeprefix(url(request, ""))
    return RedirectResponse(url(request, "/sign-in", next=None if wanted == "/" else wanted), 303)
