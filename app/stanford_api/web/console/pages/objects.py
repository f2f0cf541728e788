"""Harvesting objects: how complete each is, and which organisation it belongs to."""

import hashlib
import json

from stanford_api.common.text import counted
from stanford_api.errors import Conflict, InvalidInput, NotFound
from stanford_api.reports import assignments, choices
from stanford_api.reports.assignments import AssignResult
from stanford_api.reports.objects import ObjectQuery, ObjectSummary, list_objects
from stanford_api.web.console.visit import Action, Done, Notice, Page, Section, Visit, whole_number


def objects_page(visit: Visit) -> Page:
    store, user, show = visit.store, visit.user, visit.query.get("show")
    query = ObjectQuery(
        machine_id=visit.query.get("machine"),
        user_id=visit.query.get("object", "").strip() or None,
        only_gaps=show == "gaps",
        only_unassigned=show == "unassigned",
    )
    objects = visit.paged(
        lambda limit, offset: list_objects(store, user, query, limit=limit, offset=offset)
    )
    can_assign = any(each.business_id is None for each in objects.rows)
    return Page(
        "objects.html",
        objects=objects,
        machine_ids=choices.machine_ids(store, user),
        organisations=choices.organisations(store, user) if can_assign else {},
    )


def assign_page(visit: Visit) -> Page:
    found, outcome = _object(visit), None
    if "organisation" in visit.query:
        try:
            outcome = _assign(visit, found, dry_run=True)
        except (InvalidInput, Conflict) as error:
            visit.error = error
    return Page(
        "assign.html",
        object=found,
        outcome=outcome,
        shown=outcome and _audience(outcome),
        organisations=choices.organisations(visit.store, visit.user),
    )


def assign(visit: Visit) -> Done:
    found = _object(visit)
    if _audience(_assign(visit, found, dry_run=True)) != visit.form.get("shown"):
        raise Conflict("Who would get the files has changed since you looked. Check it again")
    outcome = _assign(visit, found, dry_run=False)
    rule = outcome.rule
    text = f"{rule.field.capitalize()} {rule.value} now belongs to {rule.business_id}."
    details = [
        f"{counted(count, 'file')} shared with {business_id}."
        for business_id, count in outcome.files_shared.items()
    ]
    return Done(visit.url("/objects", machine=rule.machine_id), Notice(text, details))


def rules_page(visit: Visit) -> Page:
    rules = assignments.list_rules(visit.store, visit.user)
    return Page("rules.html", rules=visit.paged_list(rules[::-1]))


def remove_rule(visit: Visit) -> Done:
    rule = assignments.remove_rule(visit.store, visit.user, whole_number(visit.form.get("id")) or 0)
    text = f"{rule.field.capitalize()} {rule.value} is no longer assigned to {rule.business_id}."
    return Done(visit.keeping_query("/objects/assignments"), Notice(text))


def _object(visit: Visit) -> ObjectSummary:
    query = ObjectQuery(id=visit.query.get("id", ""))
    for found in list_objects(visit.store, visit.user, query):
        return found
    raise NotFound("There is no such object", code="unknown_object")


def _assign(visit: Visit, found: ObjectSummary, *, dry_run: bool) -> AssignResult:
    by_contract = visit.query.get("by") == "contract" or not found.user_id
    return assignments.assign(
        visit.store,
        visit.user,
        machine_id=found.machine_id,
        field="contract" if by_contract else "object",
        value=(found.contract_number if by_contract else found.user_id) or "",
        business_id=visit.query.get("organisation", ""),
        dry_run=dry_run,
    )


def _audience(outcome: AssignResult) -> str:
    """Without the number of files, since the assignment covers those that arrive later too."""
    shown = [outcome.rule.describe(), sorted(outcome.files_shared), outcome.users]
    return hashlib.sha256(json.dumps(shown).encode()).hexdigest()


SECTION = Section(
    {"/objects": objects_page, "/objects/assign": assign_page, "/objects/assignments": rules_page},
    {
        "/objects/assign": Action(assign, assign_page),
        "/objects/assignments/remove": Action(remove_rule, rules_page),
    },
)
