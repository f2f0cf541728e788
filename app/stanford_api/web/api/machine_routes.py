"""The machine API, which is our own: the standard has none."""

import re
from functools import partial

from stanford_api.access.actors import machine_actor
from stanford_api.cab import patch_intake, patch_parts
from stanford_api.cab.patch_parts import PatchKey
from stanford_api.common.times import format_instant
from stanford_api.errors import InvalidInput, NotFound, Unauthorized
from stanford_api.inbox import delivery
from stanford_api.messages.archives.patches import MAX_PART_BYTES
from stanford_api.messages.archives.upload import Upload
from stanford_api.reports.intake import Receipt, take_in
from stanford_api.reports.origin import Origin
from stanford_api.web.api.calls import Body, Call, Handler, Resource
from stanford_api.web.api.parameters import parameters
from stanford_api.web.downloads import download
from stanford_api.web.replies import Reply, entries, error_reply

_ROOT = "/Machine/v1/{machine}"
_SHA256 = re.compile(r"[0-9a-f]{64}")
_OFFSET = re.compile(r"[0-9]{1,15}")


class MachineRoutes:
    def __init__(self, call: Call, machine_id: str) -> None:
        if call.path[2:3] not in ((), (machine_id,)):
            raise Unauthorized("The key is another machine's")
        self._call = call
        self._machine_id = machine_id
        self._store = call.services.store
        self._origin = Origin(machine_actor(machine_id), machine_id, is_certain=True)

    def resolve(self) -> Resource | None:
        path = self._call.path
        methods: dict[str, Handler]
        match [word.lower() for word in path[1:]]:
            case ["v1", _, "files"]:
                label, methods = "files", {"POST": self._upload}
            case ["v1", _, "files", _]:
                label, methods = "files/{id}", {"GET": partial(self._holds, path[4])}
            case ["v1", _, "patches", patch_id]:
                label, methods = "patches/{patch}", {"GET": partial(self._progress, patch_id)}
            case ["v1", _, "patches", patch_id, offset]:
                put, post = (partial(take, patch_id, offset) for take in (self._part, self._last))
                label, methods = "patches/{patch}/{offset}", {"PUT": put, "POST": post}
            case ["v1", _, "inbox"]:
                label, methods = "inbox", {"GET": self._waiting}
            case ["v1", _, "inbox", _]:
                get, delete = partial(self._item, path[4]), partial(self._acknowledge, path[4])
                label, methods = "inbox/{item}", {"GET": get, "DELETE": delete}
            case ["v1", _, "synchronization" | "syncronization"]:
                label, methods = "synchronization", {"POST": self._synchronized}
            case _:
                return None
        return Resource(f"{_ROOT}/{label}", methods, self._machine_id)

    def _upload(self) -> Body:
        parameters(self._call)
        return Body(self._store.settings.max_report_size, self._take_in)

    def _take_in(self, upload: Upload) -> Reply:
        return _answer(take_in(self._store, upload, self._origin))

    def _holds(self, file_id: str) -> Reply:
        parameters(self._call)
        content = patch_intake.own_content(self._store, self._machine_id, file_id)
        # A damaged copy counts as none, so that the machine sends the file and mends it.
        if content is None or not self._store.contents.is_intact(content):
            raise NotFound("Not found")
        return entries([file_id])

    def _progress(self, patch_id: str) -> Reply:
        return entries([str(patch_parts.held_bytes(self._store, self._patch(patch_id)))])

    def _part(self, patch_id: str, offset: str) -> Body:
        key, start = self._patch(patch_id), _offset(offset)

        def keep(upload: Upload) -> Reply:
            return entries([str(patch_parts.add_part(self._store, key, start, _part_in(upload)))])

        return Body(MAX_PART_BYTES, keep)

    def _last(self, patch_id: str, offset: str) -> Body:
        key, start = self._patch(patch_id), _offset(offset)

        def finish(upload: Upload) -> Reply:
            with patch_parts.assembled(self._store, key, start, _part_in(upload)) as patch:
                receipt = patch_intake.take_in_patch(self._store, patch, upload.name, self._origin)
            return _answer(receipt)

        return Body(MAX_PART_BYTES, finish)

    def _patch(self, patch_id: str) -> PatchKey:
        parameters(self._call)
        if not _SHA256.fullmatch(patch_id):
            raise InvalidInput("A patch is named by its SHA-256, in hex", code="bad_parameter")
        return PatchKey(self._machine_id, patch_id)

    def _waiting(self) -> Reply:
        parameters(self._call)
        return entries(delivery.waiting_ids(self._store, self._machine_id))

    def _item(self, item_id: str) -> Reply:
        parameters(self._call)
        item = delivery.open_item(self._store, self._machine_id, item_id)
        return download(self._store, item, self._call.headers)

    def _acknowledge(self, item_id: str) -> Reply:
        parameters(self._call)
        delivery.acknowledge(self._store, self._machine_id, item_id)
        return Reply()

    def _synchronized(self) -> Reply:
        parameters(self._call)
        moment = delivery.note_synchronized(self._store, self._machine_id)
        return entries([format_instant(moment)] if moment else [])


def _answer(receipt: Receipt) -> Reply:
    if receipt.refused:
        # Not raised, since intake has put it in the audit trail already.
        return error_reply(receipt.refused[0].error)
    is_new = any(report.is_new for report in receipt.accepted)
    return entries((report.id for report in receipt.accepted), 201 if is_new else 200)


def _offset(text: str) -> int:
    if not _OFFSET.fullmatch(text):
        raise InvalidInput("The offset must be a whole number of bytes", code="bad_parameter")
    return int(text)


def _part_in(upload: Upload) -> bytes:
    if upload.content_encoding.strip().lower() not in ("", "identity"):
        raise InvalidInput("A part of a patch takes no Content-Encoding", code="bad_parameter")
    return b"".join(upload.raw_chunks())
