"""The queue of what goes on to outside services."""

from datetime import datetime
from typing import Literal

from stanford_api.forwarding import queue, resend, setup
from stanford_api.web.admin.fields import Input, Nothing, Number, Output, Text, Time
from stanford_api.web.admin.paging import Page, Paging
from stanford_api.web.dependencies import CurrentUser, TheStore
from stanford_api.web.json_api import admin_router

router = admin_router("/forwards", "Forwarding")

State = Literal["pending", "held", "parked", "done", "skipped", "dropped"]


class Forward(Output):
    id: int
    machine_id: str
    target: str
    kind: str
    summary: str
    file_id: str | None
    state: State
    attempts: int
    created_at: datetime
    next_attempt_at: datetime | None
    last_error: str | None
    """Why it failed, or was held or skipped."""


class SetupProblem(Output):
    kind: Literal["unmatched_table", "no_table", "stopped", "doubtful_setting"]
    machine_id: str | None
    message: str


class Resending(Input):
    machine_id: Text | None = None
    since: Time | None = None
    """Only reports that were received from this time on."""


class Resent(Output):
    reports: int
    """How many stored reports are planned again, in the background."""


@router.get("")
def list_forwards(
    store: TheStore,
    caller: CurrentUser,
    pager: Paging,
    machine_id: Text | None = None,
    state: State | None = None,
) -> Page[Forward]:
    """Newest first."""
    found = queue.list_forwards(
        store,
        caller,
        state=state,
        machine_id=machine_id,
        before_id=pager.last_key,
        limit=pager.rows_wanted,
    )
    return pager.page(found, lambda forward: forward.id, Forward)


@router.get("/problems")
def list_setup_problems(store: TheStore, caller: CurrentUser, pager: Paging) -> Page[SetupProblem]:
    """Where the forwarding settings do not fit the machines and users."""
    problems = setup.setup_problems(store, caller)
    return pager.page_among(problems, lambda each: [each.kind, each.message], SetupProblem)


@router.post("/resend")
def resend_forwards(store: TheStore, caller: CurrentUser, wanted: Resending) -> Resent:
    """Plans forwards again from the stored reports. Nothing is sent twice."""
    return Resent(reports=resend.resend_forwards(store, caller, **wanted.model_dump()))


@router.post("/{forward_id}/retry")
def retry_forward(
    store: TheStore, caller: CurrentUser, forward_id: Number, _body: Nothing
) -> Forward:
    """Tries at once. For a held forward, this is your word that it should go as it is."""
    return Forward.model_validate(queue.retry_forward(store, caller, forward_id))


@router.post("/{forward_id}/drop")
def drop_forward(
    store: TheStore, caller: CurrentUser, forward_id: Number, _body: Nothing
) -> Forward:
    """It will never be sent."""
    return Forward.model_validate(queue.drop_forward(store, caller, forward_id))
