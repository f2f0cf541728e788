"""The standard's routes."""

from functools import partial

from stanford_api import audit
from stanford_api.access.actors import User
from stanford_api.common.times import format_instant
from stanford_api.errors import NotFound
from stanford_api.inbox import delivery, recipients, sending
from stanford_api.inbox.recipients import Address
from stanford_api.messages.archives.upload import Upload
from stanford_api.messages.types import TYPES, MessageType
from stanford_api.reports import retrieval
from stanford_api.web.api.calls import Body, Call, Handler, Resource
from stanford_api.web.api.parameters import business_id, parameters, report_filter
from stanford_api.web.downloads import download
from stanford_api.web.replies import Reply, document, element, entries, parent

API_NAME = "File_v0.1"

_ROOT = "/File/v0.1"


class FileRoutes:
    def __init__(self, call: Call, user: User) -> None:
        self._call = call
        self._user = user
        self._store = call.services.store

    def resolve(self) -> Resource | None:
        path = self._call.path
        match [word.lower() for word in path]:
            case []:
                return Resource("/", {"GET": self._apis})
            case ["capabilities"]:
                return Resource("/Capabilities", {"GET": self._capabilities})
            case ["file", "v0.1" | "v1.0", *_]:
                return self._below_root(path[2:])
            case ["file_v0.1", *_]:
                return self._below_root(path[1:])
        return None

    def _below_root(self, path: tuple[str, ...]) -> Resource | None:
        match [word.lower() for word in path]:
            case []:
                return Resource(_ROOT, {"GET": self._types})
            case ["status", "synchronization" | "syncronization", _]:
                label = f"{_ROOT}/status/synchronization/{{machine}}"
                return Resource(label, {"GET": partial(self._sync_status, path[2])})
            case [code] if code in TYPES:
                return Resource(f"{_ROOT}/{code.upper()}", self._collection(TYPES[code]))
            case [code, _] if code in TYPES and TYPES[code].is_report:
                get = partial(self._report, code, path[1])
                return Resource(f"{_ROOT}/{code.upper()}/{{id}}", {"GET": get, "HEAD": get})
            case [code, _] if code in TYPES:
                post = partial(self._send_to_one, code, path[1])
                return Resource(f"{_ROOT}/{code.upper()}/{{machine}}", {"POST": post}, path[1])
        return None

    def _collection(self, kind: MessageType) -> dict[str, Handler]:
        if kind.is_report:
            return {"GET": partial(self._report_ids, kind.code)}
        methods: dict[str, Handler] = {"GET": partial(self._machine_ids, kind.code)}
        if kind.can_broadcast:
            methods["POST"] = partial(self._broadcast, kind.code)
        return methods

    def _apis(self) -> Reply:
        parameters(self._call)
        return entries([API_NAME])

    def _capabilities(self) -> Reply:
        parameters(self._call)
        settings = self._store.settings
        versions = (element("FileVersion", version) for version in settings.file_versions)
        children = [
            parent("APIs", [element("API", API_NAME)]),
            parent("FileVersions", versions),
            element("FileDaysToExpiry", settings.file_days_to_expiry),
        ]
        return document(parent("Capabilities", children))

    def _types(self) -> Reply:
        parameters(self._call)
        return entries(code.upper() for code in TYPES)

    def _sync_status(self, machine_id: str) -> Reply:
        moment = delivery.synchronized_at(self._store, self._user, machine_id)
        parameters(self._call)
        return entries([format_instant(moment)] if moment else [])

    def _report_ids(self, file_type: str) -> Reply:
        wanted = report_filter(self._call)
        return entries(retrieval.list_ids(self._store, self._user, file_type, wanted))

    def _report(self, file_type: str, file_id: str) -> Reply:
        call = self._call
        if not file_id.endswith(f".{file_type}"):
            raise NotFound(f"There is no {file_type} file {file_id}")
        file = retrieval.open_report(self._store, self._user, file_id)
        parameters(call)
        reply = download(self._store, file, call.headers, headers_only=call.method == "HEAD")
        if call.method == "GET" and reply.status < 300:
            detail = f"from {call.address}"
            event = audit.Event("download", self._user.name, file.machine_id, file.id, detail)
            call.services.activity.note(event)
        return reply

    def _machine_ids(self, file_type: str) -> Reply:
        address = Address(business_id=business_id(self._call))
        with self._store.database.read() as connection:
            return entries(recipients.list_reachable(connection, self._user, file_type, address))

    def _broadcast(self, file_type: str) -> Body:
        return self._accept(file_type, Address(business_id=business_id(self._call)))

    def _send_to_one(self, file_type: str, machine_id: str) -> Body:
        body = self._accept(file_type, Address(machine_id=machine_id))
        parameters(self._call)
        if "businessid" in self._call.headers and (named := business_id(self._call)):
            with self._store.database.read() as connection:
                recipients.require_right(connection, self._user, machine_id, file_type, named)
        return body

    def _accept(self, file_type: str, address: Address) -> Body:
        with self._store.database.read() as connection:
            recipients.require_reach(connection, self._user, file_type, address)

        def send(upload: Upload) -> Reply:
            with sending.checked(self._store, upload, [file_type]) as instruction:
                sending.send(self._store, self._user, instruction, address)
            return Reply()

        return Body(self._store.settings.max_instruction_size, send)
