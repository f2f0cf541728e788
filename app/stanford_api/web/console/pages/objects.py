"""Harvesting objects: how complete each is, and which organisation it belongs to."""

from typing import Annotated

from fastapi import Query, Request, Response

from stanford_api.access.actors import User
from stanford_api.common.text import counted
from stanford_api.errors import NotFound
from stanford_api.reports import assignments
from stanford_api.reports.assignments import AssignResult
from stanford_api.reports.objects import ObjectQuery, ObjectSummary, list_objects
from stanford_api.storage.store import Store
from stanford_api.web.console.dependencies import Field, Filter, Id, Owner, Paging, RowId
from stanford_api.web.console.routing import console_router, errors_on_page, redirect, redirect_back
from stanford_api.web.console.submissions import Notice
from stanford_api.web.console.templating import render
from stanford_api.web.dependencies import TheStore

router = console_router()


@router.get("/objects")
def objects_page(
    request: Request,
    store: TheStore,
    user: Owner,
    paging: Paging,
    machine: Filter = None,
    text: Annotated[Filter, Query(alias="object")] = None,
    show: Filter = None,
) -> Response:
    query = ObjectQuery(
        machine_id=machine,
        text=text,
        only_gaps=show == "gaps",
        only_unassigned=show == "unassigned",
    )
    return render(
        request,
        "objects.html",
        objects=paging.fetch(list_objects, store, user, query),
    )


@router.get("/objects/assign")
def assign_page(
    request: Request,
    store: TheStore,
    user: Owner,
    object_id: Id = "",
    organisation: Filter = None,
    by: Filter = None,
) -> Response:
    found, outcome = _object(store, user, object_id), None
    if organisation:
        with errors_on_page(request):
            outcome = _assign(store, user, found, organisation, by, confirmed=None)
    return render(request, "assign.html", object=found, outcome=outcome)


@router.post("/objects/assign")
def assign(
    request: Request,
    store: TheStore,
    user: Owner,
    object_id: Id = "",
    organisation: str = "",
    by: Filter = None,
    shown: Field = "",
) -> Response:
    found = _object(store, user, object_id)
    outcome = _assign(store, user, found, organisation, by, confirmed=shown)
    rule = outcome.rule
    text = f"{rule.field.capitalize()} {rule.value} now belongs to {rule.business_id}."
    details = [
        f"{counted(count, 'file')} shared with {business_id}."
        for business_id, count in outcome.files_shared.items()
    ]
    return redirect(request, Notice(text, details), "/objects", machine=rule.machine_id)


@router.get("/objects/assignments")
def assignments_page(request: Request, store: TheStore, user: Owner, paging: Paging) -> Response:
    newest_first = assignments.list_rules(store, user)[::-1]
    return render(request, "rules.html", rules=paging.cut(newest_first))


@router.post("/objects/assignments/remove")
def remove_assignment(request: Request, store: TheStore, user: Owner, rule_id: RowId) -> Response:
    rule = assignments.remove_rule(store, user, rule_id)
    text = f"{rule.field.capitalize()} {rule.value} is no longer assigned to {rule.business_id}."
    return redirect_back(request, Notice(text))


def _object(store: Store, user: User, object_id: str) -> ObjectSummary:
    for found in list_objects(store, user, ObjectQuery(id=object_id)):
        return found
    raise NotFound("There is no such object", code="unknown_object")


def _assign(
    store: Store,
    user: User,
    found: ObjectSummary,
    business_id: str,
    by: str | None,
    *,
    confirmed: str | None,
) -> AssignResult:
    """Assign the object or its contract. With nothing confirmed, it is a dry run."""
    by_contract = by == "contract" or not found.user_id
    return assignments.assign(
        store,
        user,
        machine_id=found.machine_id,
        field="contract" if by_contract else "object",
        value=(found.contract_number if by_contract else found.user_id) or "",
        business_id=business_id,
        dry_run=confirmed is None,
        confirmed=confirmed,
    )
