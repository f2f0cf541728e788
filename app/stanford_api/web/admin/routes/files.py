"""Stored reports, and who can see them."""

from datetime import datetime
from functools import partial
from typing import Annotated

from fastapi import Query
from pydantic import AfterValidator, Field

from stanford_api.maintenance import corrections
from stanford_api.messages.types import REPORT_TYPES
from stanford_api.reports import catalog, visibility
from stanford_api.web.admin.fields import Input, Output, Segment, Text, Time
from stanford_api.web.admin.paging import Page, Paging
from stanford_api.web.dependencies import CurrentUser, State, TheStore
from stanford_api.web.json_api import admin_router

router = admin_router("/files", "Files")


class File(Output):
    id: str
    type: str
    version: str
    machine_id: str
    name: str
    created_at: datetime | None
    """The file's own CreationDate. Null if it has none that can be read."""
    received_at: datetime
    expires_at: datetime
    """When it is deleted, unless it is still owed to somebody then."""
    size: int
    """Bytes of XML."""
    sha256: str
    object_user_ids: list[str]
    business_ids: list[str]
    """The organisations that it is shared with, by its own word or by assignment."""
    is_unassigned: bool
    """It has no object, or one that belongs to no organisation."""
    warnings: list[str]


class FileObject(Output):
    id: str
    user_id: str | None
    name: str | None
    contract_number: str | None
    business_id: str | None
    assignment_id: int | None = Field(validation_alias="rule_id")
    """What gave it its organisation, where the file names none."""


class Viewer(Output):
    user: str
    reason: str


class Explanation(Output):
    file: File
    objects: list[FileObject]
    viewers: list[Viewer]
    notes: list[str]


class Move(Input):
    machine_id: Text = Field(examples=["H-102"])


class Correction(Output):
    file_id: str
    """After a move, the file's new id."""
    already_sent: list[str]
    """What outside services have had from the file. That is not undone."""


def _report_type(text: str) -> str:
    if text.lower() not in REPORT_TYPES:
        raise ValueError(f"not one of {', '.join(REPORT_TYPES)}")
    return text.lower()


ReportType = Annotated[str, AfterValidator(_report_type)]


@router.get("")
def list_files(
    store: TheStore,
    caller: CurrentUser,
    pager: Paging,
    type: Annotated[ReportType | None, Query(description=", ".join(REPORT_TYPES))] = None,
    machine_id: Text | None = None,
    business_id: Text | None = None,
    object_id: Annotated[Text | None, Query(description="An `id` from the objects.")] = None,
    object_user_id: Annotated[Text | None, Query(description="An ObjectUserID.")] = None,
    received_from: Annotated[Time | None, Query(description="Inclusive.")] = None,
    received_before: Annotated[Time | None, Query(description="Exclusive.")] = None,
    only_unassigned: bool = False,
    seen_by: Annotated[Text | None, Query(description="Only what this user may see.")] = None,
    search: Annotated[Text | None, Query(description="Part of an object's name or ids.")] = None,
) -> Page[File]:
    """Newest first. The File API has the files' bytes."""
    query = catalog.FileQuery(
        type=type,
        machine_id=machine_id,
        business_id=business_id,
        object_id=object_id,
        object_user_id=object_user_id,
        received_from=received_from,
        received_before=received_before,
        only_unassigned=only_unassigned,
        seen_by=seen_by,
        text=search,
        before_number=pager.last_key,
    )
    found = catalog.list_files(store, caller, query, limit=pager.rows_wanted)
    return pager.page(found, lambda file: file.number, File)


@router.get("/{file_id}")
def get_file(store: TheStore, caller: CurrentUser, file_id: Segment) -> File:
    return File.model_validate(catalog.find_file(store, caller, file_id))


@router.get("/{file_id}/why")
def explain_file(store: TheStore, caller: CurrentUser, file_id: Segment) -> Explanation:
    """Who can see the file, and why. It asks the same rule as the File API does."""
    return Explanation.model_validate(visibility.explain(store, caller, file_id))


@router.delete("/{file_id}")
def delete_file(store: TheStore, caller: CurrentUser, file_id: Segment) -> Correction:
    """For good, with its bytes and its part in every total."""
    return Correction.model_validate(corrections.delete_file(store, caller, file_id))


@router.post("/{file_id}/move")
async def move_file(state: State, caller: CurrentUser, file_id: Segment, to: Move) -> Correction:
    """Stores a file that names no machine under another of your machines, with a new id."""
    move = partial(corrections.move_file, state.store, caller, file_id, to.machine_id)
    return Correction.model_validate(await state.intake.run_for(caller.name, move))
