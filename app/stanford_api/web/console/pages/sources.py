"""Sources: the makers' clouds, mailboxes and folders that reports are collected from."""

from datetime import timedelta
from typing import Annotated, Literal
from urllib.parse import quote

from fastapi import Depends, Form, Request, Response

from stanford_api.access.actors import require_admin
from stanford_api.access.users import list_users
from stanford_api.sources import adding, registry
from stanford_api.sources.adding import NewSource
from stanford_api.sources.locations import Options
from stanford_api.web.console.dependencies import Field, Filter, OptionalField, Owner, Tick
from stanford_api.web.console.routing import console_router, redirect, redirect_back
from stanford_api.web.console.submissions import Notice
from stanford_api.web.console.templating import render
from stanford_api.web.dependencies import TheStore

router = console_router()


async def _new_source(
    name: Field = "",
    location: Field = "",
    mail_server: Field = "",
    account: Field = "",
    folder: Field = "",
    owner: OptionalField = None,
    minutes: Annotated[int | None, Form(ge=1, le=43_200)] = None,
    secret: Field = "",
    secret_address: OptionalField = None,
    senders: OptionalField = None,
    machine: OptionalField = None,
    auth: Annotated[Literal["basic", "api-key", "bearer"] | None, Form()] = None,
    user_id: OptionalField = None,
    allow_http: Tick = False,
    ca_certificate: OptionalField = None,
) -> NewSource:
    options = Options(
        machine=machine,
        auth=auth,
        user=user_id,
        allow_http=allow_http or None,
        ca_certificate=ca_certificate,
        senders=senders.replace(",", " ").replace(";", " ").split() if senders else None,
    )
    if mail_server:
        user, path = quote(account.strip(), safe="@"), quote(folder.strip() or "INBOX")
        location = f"imaps://{user}@{mail_server.strip()}/{path}"
    every = timedelta(minutes=minutes) if minutes else None
    return NewSource(name, location, owner, every, options, secret, secret_address)


FilledIn = Annotated[NewSource, Depends(_new_source)]


@router.get("/sources")
def sources_page(request: Request, store: TheStore, user: Owner) -> Response:
    return render(request, "sources.html", sources=registry.list_sources(store, user))


@router.get("/source")
def source_form(
    request: Request, store: TheStore, user: Owner, kind: Filter = None, name: Filter = None
) -> Response:
    """Show the form that adds a source of this kind, or changes the one of this name."""
    require_admin(user, "add or change a source")
    source = registry.describe_source(store, user, name) if name else None
    return render(
        request,
        "source.html",
        source=source,
        is_mailbox=(source.kind if source else kind) == "mailbox",
        owners=[each.name for each in list_users(store, user) if each.can_own_machines],
    )


@router.post("/source")
def save_source(request: Request, store: TheStore, user: Owner, new: FilledIn) -> Response:
    is_change = "name" in request.query_params
    source = (adding.replace_source if is_change else adding.add_source)(store, user, new)
    return redirect(request, Notice(f"{source.name} is saved, and is tried at once."), "/sources")


@router.post("/sources/run")
def run_source(request: Request, store: TheStore, user: Owner, name: Field = "") -> Response:
    registry.request_round(store, user, name)
    return redirect_back(request, Notice(f"Collecting from {name} in a few seconds."))


@router.post("/sources/pause")
def pause_source(request: Request, store: TheStore, user: Owner, name: Field = "") -> Response:
    registry.pause_source(store, user, name)
    return redirect_back(request, Notice(f"{name} is paused."))


@router.post("/sources/resume")
def resume_source(request: Request, store: TheStore, user: Owner, name: Field = "") -> Response:
    registry.resume_source(store, user, name)
    return redirect_back(request, Notice(f"{name} is running again."))


@router.post("/sources/remove")
def remove_source(request: Request, store: TheStore, user: Owner, name: Field = "") -> Response:
    registry.remove_source(store, user, name)
    return redirect_back(request, Notice(f"{name} has been removed. Its reports stay."))
