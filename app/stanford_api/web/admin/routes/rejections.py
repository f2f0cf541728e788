"""Uploads that arrived whole and were refused."""

from datetime import datetime

from stanford_api.common.text import printable
from stanford_api.reports import intake, refusals
from stanford_api.web.admin.fields import Input, Output, Segment, Text
from stanford_api.web.admin.paging import Page, Paging
from stanford_api.web.dependencies import CurrentUser, State, TheStore
from stanford_api.web.json_api import admin_router

router = admin_router("/rejections", "Refused files")


class Rejection(Output):
    id: str
    machine_id: str | None
    machine_is_certain: bool
    """It came from that machine, and not from an import. Only admins see the others."""
    name: str | None
    size: int
    code: str
    reason: str
    rejected_at: datetime
    is_kept: bool
    """Whether the bytes are there for a retry."""


class Retry(Input):
    machine_id: Text | None = None
    """For a file that names no machine. It has no effect where `machine_is_certain`."""


class AcceptedFile(Output):
    id: str
    is_new: bool
    warnings: list[str]


class RefusedFile(Output):
    name: str | None
    code: str
    reason: str


class Receipt(Output):
    """A zip can hold both kinds."""

    accepted: list[AcceptedFile]
    refused: list[RefusedFile]


@router.get("")
def list_rejections(
    store: TheStore, caller: CurrentUser, pager: Paging, machine_id: Text | None = None
) -> Page[Rejection]:
    """Newest first."""
    last = pager.last_key and (datetime.fromisoformat(pager.last_key[0]), pager.last_key[1])
    found = refusals.list_refused(
        store, caller, machine_id=machine_id, after=last, limit=pager.rows_wanted
    )
    return pager.page(found, lambda each: [each.rejected_at.isoformat(), each.id], Rejection)


@router.get("/{rejection_id}")
def get_rejection(store: TheStore, caller: CurrentUser, rejection_id: Segment) -> Rejection:
    return Rejection.model_validate(refusals.find_refused(store, caller, rejection_id))


@router.delete("/{rejection_id}", status_code=204)
def dismiss_rejection(store: TheStore, caller: CurrentUser, rejection_id: Segment) -> None:
    """Deletes the kept bytes too."""
    refusals.dismiss(store, caller, rejection_id)


@router.post("/{rejection_id}/retry")
async def retry_rejection(
    state: State, caller: CurrentUser, rejection_id: Segment, wanted: Retry
) -> Receipt:
    """Takes the kept bytes in again. The entry leaves the list once `refused` is empty."""

    def retry() -> intake.Receipt:
        refused = refusals.find_refused(state.store, caller, rejection_id)
        return intake.retry(state.store, refused, refused.origin(caller, wanted.machine_id))

    receipt = await state.intake.run_for(caller.name, retry)
    return Receipt(
        accepted=[AcceptedFile.model_validate(each) for each in receipt.accepted],
        refused=[
            RefusedFile(name=each.name, code=each.error.code, reason=printable(each.error.message))
            for each in receipt.refused
        ],
    )
