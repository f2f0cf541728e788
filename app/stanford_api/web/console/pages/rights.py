"""The access table, and the names of organisations."""

from functools import partial
from typing import Annotated

from fastapi import Form, Request, Response

from stanford_api.access import grants
from stanford_api.access.grants import Grant
from stanford_api.access.organisations import name_organisation
from stanford_api.access.rights import ANY
from stanford_api.access.users import list_users
from stanford_api.common.times import now
from stanford_api.errors import InvalidInput
from stanford_api.reports import choices
from stanford_api.web.console.dependencies import (
    Field,
    Filter,
    Owner,
    Paging,
    Tick,
    Ticks,
    day,
)
from stanford_api.web.console.routing import console_router, redirect, redirect_back
from stanford_api.web.console.submissions import Notice
from stanford_api.web.console.templating import render
from stanford_api.web.dependencies import TheStore

router = console_router()


@router.get("/access")
def rights_page(
    request: Request,
    store: TheStore,
    actor: Owner,
    paging: Paging,
    user: Filter = None,
    machine: Filter = None,
) -> Response:
    listing = partial(grants.list_grants, store, actor, user=user, machine_id=machine)
    return render(
        request,
        "rights.html",
        grants=paging.fetch(listing),
        now=now(),
        user_names=[each.name for each in list_users(store, actor)],
    )


@router.get("/access/grant")
def grant_page(request: Request, store: TheStore, actor: Owner) -> Response:
    others = (each for each in list_users(store, actor) if each.name != actor.name)
    return render(
        request,
        "grant.html",
        user_names=[each.name for each in others if not each.is_admin],
    )


@router.post("/access/grant")
def grant(
    request: Request,
    store: TheStore,
    actor: Owner,
    types: Ticks,
    user: Field = "",
    machine: Field = "",
    organisation: Field = "",
    every_organisation: Tick = False,
    figures_only: Tick = False,
    first_day: Annotated[str, Form(alias="from")] = "",
    until: Field = "",
) -> Response:
    if every_organisation and organisation.strip() not in ("", ANY):
        raise InvalidInput("Name one organisation or tick every organisation, not both")
    if not every_organisation and not organisation.strip():
        raise InvalidInput("Name the organisation, or tick every organisation")
    if not types:
        raise InvalidInput("Tick at least one file type")
    period = day(first_day), day(until, is_last=True)
    business_id = ANY if every_organisation else organisation
    wanted = Grant(user, machine, business_id, types, *period, figures_only=figures_only)
    given = grants.grant(store, actor, wanted)
    notice = Notice(f"{given.user} now has {given.describe()}.")
    return redirect(request, notice, "/access", user=given.user)


@router.post("/access/revoke")
def revoke(
    request: Request,
    store: TheStore,
    actor: Owner,
    types: Ticks,
    user: Field = "",
    machine: Field = "",
    organisation: Field = "",
) -> Response:
    row = Grant(user, machine, organisation, types)
    wider = grants.revoke(store, actor, row, exact=True)
    still = [f"{each.user} still has {each.describe()}." for each in wider]
    notice = Notice(f"Revoked: {row.describe()}.", still, "warn" if still else "good")
    return redirect_back(request, notice)


@router.get("/access/organisations")
def organisations_page(request: Request, store: TheStore, actor: Owner, paging: Paging) -> Response:
    known = list(choices.organisations(store, actor).items())
    return render(request, "organisations.html", organisations=paging.cut(known))


@router.post("/access/organisations")
def save_name(
    request: Request, store: TheStore, actor: Owner, organisation: Field = "", name: Field = ""
) -> Response:
    name_organisation(store, actor, organisation, name)
    return redirect_back(request, Notice("The name has been saved."))
