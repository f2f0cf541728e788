"""Machines, their keys and their owners."""

from typing import Annotated

from fastapi import Form, Request, Response

from stanford_api.access import machines
from stanford_api.access.actors import User
from stanford_api.access.users import list_users
from stanford_api.reports import statistics
from stanford_api.storage.store import Store
from stanford_api.web.console.dependencies import Id, OptionalField, Owner, Paging, Tick
from stanford_api.web.console.pages.fleet import CHART_DAYS
from stanford_api.web.console.pages.users import KeyLifetime
from stanford_api.web.console.routing import console_router, redirect, redirect_back
from stanford_api.web.console.submissions import Notice
from stanford_api.web.console.templating import render
from stanford_api.web.dependencies import TheStore

router = console_router()


@router.get("/access/machines")
def machines_page(request: Request, store: TheStore, user: Owner, paging: Paging) -> Response:
    listed = paging.cut(machines.list_machines(store, user))
    return render(request, "machines.html", machines=listed, owners=_possible_owners(store, user))


@router.post("/access/machines")
def add_machine(
    request: Request,
    store: TheStore,
    user: Owner,
    machine_id: Annotated[str, Form(alias="id")] = "",
    owner: OptionalField = None,
) -> Response:
    machine_id = machine_id.strip()
    key = machines.add_machine(store, user, machine_id, owner=owner)
    notice = Notice(f"{machine_id} has been added.", key=key)
    return redirect(request, notice, "/key", machine=machine_id)


@router.get("/machine")
def machine_page(request: Request, store: TheStore, user: Owner, machine_id: Id = "") -> Response:
    days = statistics.last_days(CHART_DAYS)
    return render(
        request,
        "machine.html",
        machine=machines.describe_machine(store, user, machine_id),
        days=days,
        counts=statistics.files_per_machine_and_day(store, user, [machine_id], days)[machine_id],
        owners=_possible_owners(store, user),
    )


@router.post("/machine/rotate")
def rotate_machine(
    request: Request, store: TheStore, user: Owner, lifetime: KeyLifetime, machine_id: Id = ""
) -> Response:
    key = machines.rotate_machine(store, user, machine_id, lifetime=lifetime)
    notice = Notice(f"{machine_id} has a new key.", key=key)
    return redirect(request, notice, "/key", machine=machine_id)


@router.post("/machine/owner")
def set_owner(
    request: Request, store: TheStore, user: Owner, machine_id: Id = "", owner: OptionalField = None
) -> Response:
    transfer = machines.set_owner(store, user, machine_id, owner)
    text = f"{owner} now owns {machine_id}." if owner else f"{machine_id} now has no owner."
    return redirect_back(request, Notice(text, transfer.describe()))


@router.post("/machine/remove")
def remove_machine(
    request: Request, store: TheStore, user: Owner, machine_id: Id = "", force: Tick = False
) -> Response:
    machines.remove_machine(store, user, machine_id, force=force)
    return redirect(request, Notice(f"{machine_id} has been removed."), "/access/machines")


def _possible_owners(store: Store, user: User) -> list[str]:
    return [each.name for each in list_users(store, user) if each.created_by is None]
