"""The cab's own page: its set-up, and how things stand. It needs no script and no cookie."""

import secrets
import signal
import sys
from dataclasses import dataclass, fields, replace
from functools import cache
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Request, Response
from fastapi.responses import HTMLResponse, RedirectResponse
from jinja2 import Environment, PackageLoader, StrictUndefined
from starlette.background import BackgroundTask

from stanford_api.access.actors import OPERATOR
from stanford_api.access.users import FIRST_USER, rotate_user
from stanford_api.cab import launcher, page_access, queue
from stanford_api.cab.setup import Findings, SetupForm
from stanford_api.cab.status import cab_status, dismiss_refused, refused_here_problem
from stanford_api.common.hosts import is_loopback_host
from stanford_api.common.text import counted
from stanford_api.errors import Conflict, InvalidInput, NotFound, StanfordError
from stanford_api.reports.refusals import list_refused
from stanford_api.storage.store import Store
from stanford_api.web.console import wording
from stanford_api.web.dependencies import Context, State, TheStore

_MAX_FORM_BYTES = 16 * 1024
_MAX_REFUSED_SHOWN = 10
_HOW_TO_START = (
    "double-click “Start StanForD”" if sys.platform == "win32" else "run “stanford cab open”"
)

router = APIRouter(prefix="/cab", include_in_schema=False)


@dataclass(frozen=True)
class Pages:
    """Renders this request's pages. `secret` is None for a caller who may not see any."""

    root: str
    secret: str | None

    def url(self, path: str = "") -> str:
        return f"{self.root}/cab{path}?secret={self.secret}"

    def go_to(self, path: str = "") -> Response:
        return RedirectResponse(self.url(path), 303)

    def show(self, template: str, status_code: int = 200, **values: Any) -> Response:
        nonce = secrets.token_hex(8)
        text = _templates().get_template(template).render(pages=self, nonce=nonce, **values)
        policy = (
            f"default-src 'none'; style-src 'self' 'nonce-{nonce}'; img-src 'self'; "
            "form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
        )
        headers = {
            "cache-control": "no-store",
            "content-security-policy": policy,
            "referrer-policy": "no-referrer",
        }
        return HTMLResponse(text.encode(errors="replace"), status_code, headers)

    def closed(self) -> Response:
        return self.show("closed.html", 403)


@cache
def _templates() -> Environment:
    templates = Environment(
        loader=PackageLoader(__package__), autoescape=True, undefined=StrictUndefined
    )
    templates.globals |= {"words": wording, "counted": counted, "how_to_start": _HOW_TO_START}
    return templates


def _is_from_this_computer(request: Request, context: Context) -> bool:
    own_address, _port = request.scope["server"]
    return is_loopback_host(context.address) or context.address == own_address


def _pages(request: Request, context: Context, store: TheStore, secret: str = "") -> Pages:
    """Admit a caller on this computer who has the secret, which no other site can know."""
    is_admitted = _is_from_this_computer(request, context) and page_access.is_page_secret(
        store.settings.data_dir, secret
    )
    return Pages(request.scope["root_path"], secret if is_admitted else None)


ThePages = Annotated[Pages, Depends(_pages)]


@router.get("/enter")
def enter(
    request: Request, context: Context, store: TheStore, pages: ThePages, ticket: str = ""
) -> Response:
    is_local = _is_from_this_computer(request, context)
    secret = page_access.redeem_ticket(store.settings.data_dir, ticket) if is_local else None
    return replace(pages, secret=secret).go_to() if secret else pages.closed()


@router.get("")
def show_status(store: TheStore, pages: ThePages) -> Response:
    return pages.closed() if pages.secret is None else _status_page(store, pages)


@router.post("/refused/{key}/dismiss")
def dismiss(store: TheStore, pages: ThePages, key: str) -> Response:
    if pages.secret is None:
        return pages.closed()
    try:
        dismiss_refused(store, key)
    except (Conflict, NotFound) as error:
        return _status_page(store, pages, error)
    return pages.go_to()


@router.post("/retry")
def retry_refused(store: TheStore, pages: ThePages) -> Response:
    if pages.secret is None:
        return pages.closed()
    queue.retry(store)
    return pages.go_to()


@router.post("/forget")
def forget_fleet_service(store: TheStore, pages: ThePages) -> Response:
    if pages.secret is None:
        return pages.closed()
    try:
        queue.disconnect(store)
    except Conflict as error:
        return _status_page(store, pages, error)
    return pages.go_to()


@router.get("/setup")
def show_setup(store: TheStore, pages: ThePages) -> Response:
    if pages.secret is None:
        return pages.closed()
    at_login = store.settings.machine is None or launcher.starts_at_login()
    return _setup_page(store, pages, SetupForm.of(store.settings), at_login)


@router.post("/setup")
async def submit_setup(request: Request, state: State, pages: ThePages) -> Response:
    if pages.secret is None:
        return pages.closed()
    async with state.uploads.limited(request, _MAX_FORM_BYTES).form(max_files=0) as sent:
        form = SetupForm(**{each.name: str(sent.get(each.name, "")) for each in fields(SetupForm)})
        at_login = "at_login" in sent
        # The Enter key, pressed halfway down the form, must not set up a cab that sends nothing.
        only_check = "check" in sent or ("enter" in sent and not form.upstream.strip())

    def submit() -> Response:
        store = state.store
        try:
            if only_check:
                findings = state.cab_setup.check_folders(form)
                suggested = form.machine or next(iter(findings.machines), "")
                filled = replace(form, machine=suggested)
                return _setup_page(store, pages, filled, at_login, findings=findings)
            state.cab_setup.save(form)
            launcher.set_start_at_login(store.settings.data_dir, at_login)
        except InvalidInput as error:
            return _setup_page(store, pages, form, at_login, error=error)
        return pages.go_to()

    return await state.requests.run(submit)


@router.post("/key")
def make_owner_key(store: TheStore, pages: ThePages) -> Response:
    if pages.secret is None:
        return pages.closed()
    return pages.show("key.html", key=rotate_user(store, OPERATOR, FIRST_USER))


@router.post("/stop")
def stop(pages: ThePages) -> Response:
    if pages.secret is None:
        return pages.closed()
    response = pages.show("stopped.html")
    # As Ctrl-C would, for a cab that has no window to press it in.
    response.background = BackgroundTask(signal.raise_signal, signal.SIGINT)
    return response


def _status_page(store: Store, pages: Pages, error: StanfordError | None = None) -> Response:
    machine_id = store.settings.machine
    if machine_id is None:
        return pages.go_to("/setup")
    status = cab_status(store)
    return pages.show(
        "status.html",
        error=error,
        machine_id=machine_id,
        cab=status,
        can_forget=status.upstream and not store.settings.upstream,
        is_starting=not status.is_running or status.machine_id != machine_id.strip(),
        problems=[
            each for each in status.problems if each != refused_here_problem(status.refused_here)
        ],
        refused=list_refused(store, OPERATOR, machine_id=machine_id, limit=_MAX_REFUSED_SHOWN),
    )


def _setup_page(
    store: Store,
    pages: Pages,
    form: SetupForm,
    at_login: bool,
    *,
    findings: Findings | None = None,
    error: InvalidInput | None = None,
) -> Response:
    return pages.show(
        "setup.html",
        400 if error else 200,
        form=form,
        findings=findings,
        error=error,
        at_fault=error.entries if error else (),
        is_set_up=store.settings.machine is not None,
        has_key=store.settings.upstream_key is not None,
        at_login=at_login if launcher.CAN_START_AT_LOGIN else None,
    )
