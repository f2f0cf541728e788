"""Runs a call to the XML routes: credentials, path, method, then the handler.

This is plain ASGI. The standard's order of checks and its caseless paths suit no framework's
router, and a download gets by with one trip to a worker thread, or none.
"""

from functools import partial

from starlette.types import Receive, Scope, Send

from stanford_api import audit
from stanford_api.access.actors import machine_actor
from stanford_api.common.dispositions import name_in
from stanford_api.errors import FILE_FAULTS, NotFound, WrongMethod
from stanford_api.messages.archives.unpack import check_content_encoding
from stanford_api.messages.archives.upload import Upload
from stanford_api.web.api import browsers
from stanford_api.web.api.calls import Body, Call, Resource
from stanford_api.web.api.file_routes import FileRoutes
from stanford_api.web.api.machine_routes import MachineRoutes
from stanford_api.web.api.parameters import CONTROL_CHARACTER
from stanford_api.web.api.shortcut import Shortcut
from stanford_api.web.negotiation import compressed
from stanford_api.web.observation import describe
from stanford_api.web.replies import Reply, error_reply
from stanford_api.web.requests import client_address, headers_of
from stanford_api.web.services import Services

# Stands for a path outside the prefix, which is still a 401 before it is a 404.
_NOWHERE = ("\0",)


class XmlRoutes:
    def __init__(self, services: Services) -> None:
        self._services = services
        self._shortcut = Shortcut(services)

    async def serve(
        self, path: tuple[str, ...] | None, scope: Scope, receive: Receive, send: Send
    ) -> None:
        call = Call(
            self._services,
            scope["method"],
            _NOWHERE if path is None else path,
            scope["query_string"],
            headers_of(scope),
            client_address(scope),
        )
        reply = browsers.preflight(call.method, call.headers)
        if reply is None:
            reply = await _Exchange(call, scope).answer(receive, self._shortcut)
        if "origin" in call.headers:
            reply.headers.update(browsers.CROSS_ORIGIN_HEADERS)
        if reply.status >= 400 and "expect" in call.headers:
            # The client may or may not send the body now, so the connection cannot be used again.
            reply.headers["connection"] = "close"
        await reply.send_to(receive, send, self._services.requests)


class _Exchange:
    def __init__(self, call: Call, scope: Scope) -> None:
        self._call = call
        self._scope = scope
        self._actor: str | None = None
        self._resource: Resource | None = None
        self._machine_id: str | None = None

    async def answer(self, receive: Receive, shortcut: Shortcut) -> Reply:
        try:
            if shortcut.is_open_to(self._call):
                outcome = shortcut.run(self._handle)
            else:
                outcome = await self._call.services.requests.run(self._handle)
            return outcome if isinstance(outcome, Reply) else await self._feed(outcome, receive)
        except Exception as error:
            self._note_refusal(error)
            return self._encoded(error_reply(error))

    def _handle(self) -> Reply | Body:
        call = self._call
        routes = self._signed_in_routes()
        self._resource = resource = (
            None if CONTROL_CHARACTER.search("".join(call.path)) else routes.resolve()
        )
        describe(self._scope, route=resource.label if resource else None, caller=self._actor)
        if resource is None:
            raise NotFound("Not found")
        if call.method not in resource.methods:
            raise WrongMethod(call.method, resource.methods)
        browsers.refuse_forged_post(call.method, call.headers)
        # Handlers check rights first, so from here on no stranger's refusal reaches the owner.
        self._machine_id = resource.machine_id
        outcome = resource.methods[call.method]()
        return self._encoded(outcome) if isinstance(outcome, Reply) else outcome

    def _signed_in_routes(self) -> FileRoutes | MachineRoutes:
        call = self._call
        if call.path and call.path[0].lower() == "machine":
            machine_id = call.services.sign_in.machine(call.headers, call.address)
            self._actor = machine_actor(machine_id)
            return MachineRoutes(call, machine_id)
        user = call.services.sign_in.user(call.headers, call.address)
        self._actor = user.name
        return FileRoutes(call, user)

    async def _feed(self, body: Body, receive: Receive) -> Reply:
        services, headers = self._call.services, self._call.headers
        encoding = headers.get("content-encoding", "")
        check_content_encoding(encoding)
        async with services.uploads.received(
            receive, headers, sender=str(self._actor), max_bytes=body.max_bytes
        ) as file:
            upload = Upload(file, name_in(headers.get("content-disposition", "")), encoding)
            reply = await services.intake.run_for(str(self._actor), partial(body.then, upload))
            return self._encoded(reply)

    def _encoded(self, reply: Reply) -> Reply:
        if "content-length" not in reply.headers and reply.status != 304:
            accepted = self._call.headers.get("accept-encoding", "")
            encoding, reply.body = compressed(reply.body, accepted)
            reply.headers |= {"vary": "Accept-Encoding", "cache-control": "no-store"}
            if encoding != "identity":
                reply.headers["content-encoding"] = encoding
        return reply

    def _note_refusal(self, error: Exception) -> None:
        resource, call = self._resource, self._call
        # On a poor link, cut uploads are routine, and say nothing about the file.
        if not isinstance(error, FILE_FAULTS) or error.code == "hung_up":
            return
        if self._actor and resource and call.method == "POST":
            detail = f"{error.code} at {resource.label}"
            event = audit.Event("refuse", self._actor, self._machine_id, None, detail)
            call.services.activity.note(event)
