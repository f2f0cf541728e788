"""The rules that give objects naming no organisation to one."""

from datetime import datetime
from typing import Literal, Self

from pydantic import Field, model_validator

from stanford_api.errors import InvalidInput
from stanford_api.reports import assignments
from stanford_api.web.admin.fields import Input, Number, Output, Text
from stanford_api.web.admin.paging import Page, Paging
from stanford_api.web.dependencies import CurrentUser, TheStore
from stanford_api.web.json_api import admin_router

router = admin_router("/assignments", "Assignments")


class Assignment(Output):
    id: int
    machine_id: str
    field: Literal["object", "contract", "calibrations"]
    value: str
    business_id: str
    created_at: datetime
    ended_at: datetime | None
    """When the machine changed owner. It covers no file that was received after that."""


class NewAssignment(Input):
    machine_id: Text = Field(examples=["H-101"])
    field: Literal["object", "contract", "calibrations"]
    """Whether `value` is an ObjectUserID or a ContractNumber. Calibrations need none."""
    value: Text | None = Field(None, examples=["site-1"])
    business_id: Text = Field(examples=["1001"])
    dry_run: bool = False
    """Say what would happen, and change nothing."""
    confirmed: Text | None = None
    """The `fingerprint` of a dry run. If others would get the files now, nothing is done."""

    @model_validator(mode="after")
    def _require_value(self) -> Self:
        if self.value is None and self.field != "calibrations":
            raise InvalidInput("value: Field required", code="bad_body", entries=["value"])
        return self


class FileLeftOut(Output):
    file_id: str
    name: str
    numbers: str
    """The object's stems or loads in the file."""
    reason: str


class AssignmentOutcome(Output):
    assignment: Assignment | None = Field(validation_alias="rule")
    """Null in a dry run."""
    files_matched: int
    files_held_back: int
    """Matched, but holding another object that still has no organisation."""
    files_shared: dict[str, int]
    """How many more files each organisation gets."""
    users: list[str]
    """Who gets to see one of those files."""
    files_left_out: list[FileLeftOut]
    """Files of the same objects that the organisation does not get."""
    warnings: list[str]
    """What else the shared files give away."""
    fingerprint: str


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
    done = assignments.assign(store, caller, **new.model_dump(exclude_none=True))
    outcome = AssignmentOutcome.model_validate(done)
    return outcome.model_copy(update={"assignment": None}) if new.dry_run else outcome


@router.delete("/{assignment_id}", status_code=204)
def remove_assignment(store: TheStore, caller: CurrentUser, assignment_id: Number) -> None:
    """The files that only this assignment shared are hidden again."""
    assignments.remove_rule(store, caller, assignment_id)
