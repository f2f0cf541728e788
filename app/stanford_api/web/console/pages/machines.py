"""Machines: their work, names, keys and owners, and pairing their cabs."""

from datetime import timedelta
from functools import partial
from typing import Annotated

from fastapi import Form, Request, Response

from stanford_api.access import machines
from stanford_api.access.actors import User
from stanford_api.access.users import list_users
from stanford_api.cab import pairing
from stanford_api.production import periods
from stanford_api.production.overview import stops_by_cause
from stanford_api.production.queue import count_pending
from stanford_api.production.selection import Selection
from stanford_api.reports.assignments import assign
from stanford_api.storage.store import Store
from stanford_api.web.console.dependencies import (
    Field,
    Filter,
    Id,
    OptionalField,
    Owner,
    Paging,
    Tick,
    Today,
)
from stanford_api.web.console.pages.users import KeyLifetime
from stanford_api.web.console.routing import console_router, redirect, redirect_back
from stanford_api.web.console.submissions import Notice
from stanford_api.web.console.templating import render
from stanford_api.web.dependencies import TheStore

router = console_router()

_PERIODS = {"week": "7 days", "month": "30 days", "year": "12 months", "all": "All"}
_DAYS = {"week": 7, "month": 30, "year": 365}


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
    name: OptionalField = None,
    reports_as: OptionalField = None,
) -> Response:
    machine_id = machine_id.strip()
    key = machines.add_machine(
        store, user, machine_id, owner=owner, name=name, reports_as=reports_as
    )
    notice = Notice(f"{machine_id} has been added.", key=key)
    return redirect(request, notice, "/key", machine=machine_id)


@router.get("/machine")
def machine_page(
    request: Request,
    store: TheStore,
    user: Owner,
    today: Today,
    machine_id: Id = "",
    period: Filter = None,
) -> Response:
    machine = machines.describe_machine(store, user, machine_id)
    last_day = periods.last_days_worked(store, user, [machine_id]).get(machine_id)
    if period not in _PERIODS:
        period = "month" if last_day and (today - last_day).days < _DAYS["month"] else "all"
    first_day = today - timedelta(days=_DAYS[period] - 1) if period in _DAYS else None
    selection = Selection(machine_id=machine_id, first_day=first_day)
    recent, _ = periods.recent_production(store, user, today, machine_id)
    return render(
        request,
        "machine.html",
        machine=machine,
        owners=_possible_owners(store, user),
        periods=_PERIODS,
        chosen=period,
        period=last_day and periods.machine_period(store, user, selection),
        stops=stops_by_cause(store, user, selection),
        chart=periods.days_to_chart(store, user, recent, machine_id),
        today=today,
        pending=count_pending(store, user),
    )


@router.post("/machine/name")
def name_machine(
    request: Request, store: TheStore, user: Owner, machine_id: Id = "", name: OptionalField = None
) -> Response:
    machines.name_machine(store, user, machine_id, name)
    return redirect_back(request, Notice("The name has been saved."))


@router.post("/machine/reports-as")
def set_reports_as(
    request: Request, store: TheStore, user: Owner, machine_id: Id = "", reports_as: Field = ""
) -> Response:
    machines.set_reports_as(store, user, machine_id, reports_as)
    return redirect_back(request, Notice("The id has been saved."))


@router.post("/machine/rotate")
def rotate_machine(
    request: Request, store: TheStore, user: Owner, lifetime: KeyLifetime, machine_id: Id = ""
) -> Response:
    key = machines.rotate_machine(store, user, machine_id, lifetime=lifetime)
    notice = Notice(f"{machine_id} has a new key.", key=key)
    return redirect(request, notice, "/key", machine=machine_id)


@router.get("/machine/owner")
def transfer_page(
    request: Request, store: TheStore, user: Owner, machine_id: Id = "", owner: Filter = None
) -> Response:
    transfer = machines.set_owner(store, user, machine_id, owner, dry_run=True)
    return render(request, "transfer.html", transfer=transfer)


@router.post("/machine/owner")
def set_owner(
    request: Request,
    store: TheStore,
    user: Owner,
    machine_id: Id = "",
    owner: OptionalField = None,
    force: Tick = False,
) -> Response:
    transfer = machines.set_owner(store, user, machine_id, owner, force=force)
    text = f"{owner} now owns {machine_id}." if owner else f"{machine_id} now has no owner."
    if transfer.loses_key:
        text += " Its old key has stopped working, so pair its cab again."
    return redirect(request, Notice(text), "/machine", id=machine_id)


@router.get("/machine/calibrations")
def calibrations_page(
    request: Request, store: TheStore, user: Owner, machine_id: Id = "", organisation: str = ""
) -> Response:
    share = partial(assign, store, user, machine_id=machine_id, field="calibrations")
    outcome = share(business_id=organisation, dry_run=True)
    return render(request, "calibrations.html", outcome=outcome)


@router.post("/machine/calibrations")
def share_calibrations(
    request: Request,
    store: TheStore,
    user: Owner,
    machine_id: Id = "",
    organisation: str = "",
    shown: Field = "",
) -> Response:
    share = partial(assign, store, user, machine_id=machine_id, field="calibrations")
    rule = share(business_id=organisation, confirmed=shown).rule
    notice = Notice(f"Its calibrations are now shared with {rule.business_id}.")
    return redirect(request, notice, "/machine", id=machine_id)


@router.post("/machine/remove")
def remove_machine(
    request: Request, store: TheStore, user: Owner, machine_id: Id = "", force: Tick = False
) -> Response:
    machines.remove_machine(store, user, machine_id, force=force)
    return redirect(request, Notice(f"{machine_id} has been removed."), "/access/machines")


@router.get("/pair")
def pair_page(request: Request, store: TheStore, user: Owner, machine: Filter = None) -> Response:
    return render(
        request,
        "pair.html",
        machine_id=machine and machines.describe_machine(store, user, machine).id,
        minutes=pairing.CODE_MINUTES,
    )


@router.post("/pair")
def make_code(request: Request, store: TheStore, user: Owner, machine: Filter = None) -> Response:
    code = pairing.create_code(store, user, machine).code
    return redirect_back(
        request, Notice("The code is ready. It is shown only this once.", key=code)
    )


def _possible_owners(store: Store, user: User) -> list[str]:
    return [each.name for each in list_users(store, user) if each.can_own_machines]
