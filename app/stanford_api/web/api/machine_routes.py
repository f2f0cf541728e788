"""The machine API, which is our own: the standard has none."""

import re
from collections.abc import Callable
from typing import Annotated, TypeVar

from fastapi import APIRouter, Depends, Request, Response

from stanford_api.clients.machine import SYNC_HEADER
from stanford_api.common.times import format_instant
from stanford_api.errors import InvalidInput, NotFound
from stanford_api.inbox import delivery
from stanford_api.messages.archives.patches import MAX_PART_BYTES
from stanford_api.messages.archives.upload import Upload
from stanford_api.reports.intake import Receipt
from stanford_api.web import paths  # noqa: F401 (registers the convertors)
from stanford_api.web.api import documentation as docs
from stanford_api.web.api.browsers import refuse_forged_post
from stanford_api.web.api.parameters import parameters
from stanford_api.web.context import context_of
from stanford_api.web.dependencies import Context, CurrentMachine
from stanford_api.web.downloads import file_response
from stanford_api.web.errors import xml_error
from stanford_api.web.responses import XmlResponse, element, entries, parent

T = TypeVar("T")

_SHA256 = re.compile(r"[0-9a-fA-F]{64}")
_OFFSET = re.compile(r"[0-9]{1,15}")
_STORED = docs.listing("A repeat: the same ids.") | docs.listing("The reports' ids.", 201)
_HELD = docs.listing("How many bytes of the patch are here.")


async def _check_request(request: Request, context: Context, machine: CurrentMachine) -> None:
    if request.method == "POST":
        refuse_forged_post(context)
    context.machine_id = machine.machine_id
    parameters(context)


async def _patch_id(patch: str) -> str:
    if not _SHA256.fullmatch(patch):
        raise InvalidInput("A patch is named by its SHA-256, in hex", code="bad_parameter")
    return patch.lower()


async def _offset(offset: str) -> int:
    if not _OFFSET.fullmatch(offset):
        raise InvalidInput("The offset must be a whole number of bytes", code="bad_parameter")
    return int(offset)


PatchId = Annotated[str, Depends(_patch_id)]
Offset = Annotated[int, Depends(_offset)]

router = APIRouter(
    prefix="/Machine/v1/{machine:id}",
    tags=["Machine API"],
    dependencies=[Depends(_check_request)],
    default_response_class=Response,
)


@router.post("/files", responses=_STORED, openapi_extra=docs.FILE_BODY)
async def upload_report(request: Request, sender: CurrentMachine) -> Response:
    """Store a report, or the reports in a zip or an envelope. It is safe to repeat."""
    limit = sender.store.settings.max_report_size
    return _receipt_response(await _with_body(request, limit, sender.take_file))


@router.get("/files/{id:id}", responses=docs.listing("The id: the report is here, whole."))
def check_report(sender: CurrentMachine, id: str) -> Response:
    if not sender.has_file(id):
        raise NotFound("Not found")
    return entries([id])


@router.get("/patches/{patch:id}", responses=_HELD)
def get_patch_progress(sender: CurrentMachine, patch_id: PatchId) -> Response:
    """`patch` is the SHA-256 of the whole patch, in hex."""
    return entries([str(sender.patch_progress(patch_id))])


@router.put("/patches/{patch:id}/{offset:id}", responses=_HELD, openapi_extra=docs.PART_BODY)
async def add_patch_part(
    request: Request, sender: CurrentMachine, patch_id: PatchId, start: Offset
) -> Response:
    """Keep a part of a patch. `offset` is where in the patch it starts."""

    def keep(upload: Upload) -> int:
        return sender.add_part(patch_id, start, _part_in(upload))

    return entries([str(await _with_body(request, MAX_PART_BYTES, keep))])


@router.post(
    "/patches/{patch:id}/{offset:id}", responses=_STORED, openapi_extra=docs.LAST_PART_BODY
)
async def finish_patch(
    request: Request, sender: CurrentMachine, patch_id: PatchId, start: Offset
) -> Response:
    """Add the last part of a patch, and store the report that the patch makes.

    With the header `StanForD-Sync: 1` it also does what `POST synchronization` does, and the reply
    has that header if the sync counted.
    """
    ends_sync = request.headers.get(SYNC_HEADER) == "1"

    def finish(upload: Upload) -> Response:
        receipt = sender.finish_patch(patch_id, start, _part_in(upload), upload.name)
        if not (ends_sync and sender.end_sync(receipt)):
            return _receipt_response(receipt)
        # A cab pays for each byte, so this has no declaration and no headers about caching.
        body = parent("Response", (element("Entry", each.id) for each in receipt.accepted))
        return Response(body, _status_of(receipt), {SYNC_HEADER: "1"}, XmlResponse.media_type)

    return await _with_body(request, MAX_PART_BYTES, finish)


@router.get("/inbox", responses=docs.listing("The waiting items' ids, oldest first."))
def list_inbox(caller: CurrentMachine) -> Response:
    return entries(delivery.waiting_ids(caller.store, caller.machine_id))


@router.get("/inbox/{item:id}", openapi_extra=docs.DOWNLOAD)
def get_inbox_item(request: Request, caller: CurrentMachine, item: str) -> Response:
    return file_response(request, delivery.open_item(caller.store, caller.machine_id, item))


@router.delete("/inbox/{item:id}")
def acknowledge_item(caller: CurrentMachine, item: str) -> Response:
    """Say that the machine has the item. It is safe to repeat."""
    delivery.acknowledge(caller.store, caller.machine_id, item)
    return XmlResponse()


@router.post("/synchronization", responses=docs.listing("Now, if the inbox is empty."))
def note_sync(caller: CurrentMachine) -> Response:
    """Say that the machine has nothing left to send."""
    moment = delivery.note_synchronized(caller.store, caller.machine_id)
    return entries([format_instant(moment)] if moment else [])


async def _with_body(request: Request, max_bytes: int, work: Callable[[Upload], T]) -> T:
    """Receive the body to disk, and then run `work` on it in an intake thread."""
    context = context_of(request.scope)
    state, sender = context.state, str(context.caller)
    async with state.uploads.spooled(request, sender=sender, max_bytes=max_bytes) as upload:
        return await state.intake.run_for(sender, lambda: work(upload))


def _receipt_response(receipt: Receipt) -> Response:
    if receipt.refused:
        # Not raised, since intake has put it in the audit trail already.
        return xml_error(receipt.refused[0].error)
    return entries((report.id for report in receipt.accepted), _status_of(receipt))


def _status_of(receipt: Receipt) -> int:
    return 201 if any(report.is_new for report in receipt.accepted) else 200


def _part_in(upload: Upload) -> bytes:
    if upload.content_encoding.strip().lower() not in ("", "identity"):
        raise InvalidInput("A part of a patch takes no Content-Encoding", code="bad_parameter")
    return b"".join(upload.raw_chunks())
