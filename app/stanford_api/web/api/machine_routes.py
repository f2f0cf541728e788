"""How files get from and to a machine, which the standard leaves open."""

from functools import partial

from stanford_api.access.actors import machine_actor
from stanford_api.errors import Unauthorized
from stanford_api.inbox import delivery
from stanford_api.messages.upload import Upload
from stanford_api.reports.intake import take_in
from stanford_api.reports.origin import Origin
from stanford_api.times import format_instant
from stanford_api.web.api.calls import Body, Call, Handler, Resource
from stanford_api.web.api.parameters import parameters
from stanford_api.web.downloads import download
from stanford_api.web.replies import Reply, entries, error_reply

_ROOT = "/Machine/v1/{machine}"


class MachineRoutes:
    def __init__(self, call: Call, machine_id: str) -> None:
        if call.path[2:3] not in ((), (machine_id,)):
            raise Unauthorized("The key is another machine's")
        self._call = call
        self._machine_id = machine_id
        self._store = call.services.store

    def resolve(self) -> Resource | None:
        path = self._call.path
        methods: dict[str, Handler]
        match [word.lower() for word in path[1:]]:
            case ["v1", _, "files"]:
                label, methods = "files", {"POST": self._upload}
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
        origin = Origin(machine_actor(self._machine_id), self._machine_id, is_certain=True)
        receipt = take_in(self._store, upload, origin)
        if receipt.refused:
            # Not raised, since intake has put it in the audit trail already.
            return error_reply(receipt.refused[0].error)
        is_new = any(report.is_new for report in receipt.accepted)
        return entries((report.id for report in receipt.accepted), 201 if is_new else 200)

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
