"""The rules that give objects naming no organisation to one."""

from datetime import datetime
from typing import Literal

from pydantic import Field

from stanford_api.reports import assignments
from stanford_api.web.admin.fields import Input, Number, Output, Text
from stanford_api.web.admin.paging import Page, Paging
from stanford_api.web.dependencies import CurrentUser, TheStore
from stanford_api.web.json_api import admin_router

router = admin_router("/assignments", "Assignments")


class Assignment(Output):
    id: int
    machine_id: str
    field: Literal["object", "contract"]
    value: str
    business_id: str
    created_at: datetime


class NewAssignment(Input):
    machine_id: Text = Field(examples=["H-101"])
    field: Literal["object", "contract"]
    """Whether `value` is an ObjectUserID or a ContractNumber."""
    value: Text = Field(examples=["site-1"])
    business_id: Text = Field(examples=["1001"])
    dry_run: bool = False
    """Say what would happen, and change nothing."""


class AssignmentOutcome(Output):
    assignment: Assignment | None
    """Null in a dry run."""
    files_matched: int
    files_held_back: int
    """Matched, but holding another object that still has no organisation."""
    files_shared: dict[str, int]
    """How many more files each organisation gets."""
    users: list[str]
    """Who gets to see one of those files."""


@router.get("")
def list_assignments(
    store: TheStore, caller: CurrentUser, pager: Paging, machine_id: Text | None = None
) -> Page[Assignment]:
    """Oldest first."""
    rules = assignments.list_rules(store, caller, machine_id)
    return pager.page_among(rules, lambda rule: rule.id, Assignment)


@router.post("")
def add_assignment(store: TheStore, caller: CurrentUser, new: NewAssignment) -> AssignmentOutcome:
    """Covers past and future files. A BusinessID in a file always wins. Safe to repeat."""
    outcome = assignments.assign(store, caller, **new.model_dump())
    return AssignmentOutcome(
        assignment=None if new.dry_run else Assignment.model_validate(outcome.rule),
        files_matched=outcome.files_matched,
        files_held_back=outcome.files_held_back,
        files_shared=outcome.files_shared,
        users=list(outcome.users),
    )


@router.delete("/{assignment_id}", status_code=204)
def remove_assignment(store: TheStore, caller: CurrentUser, assignment_id: Number) -> None:
    """The files that only this assignment shared are hidden again."""
    assignments.remove_rule(store, caller, assignment_id)
