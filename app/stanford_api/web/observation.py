"""Gives each request an id, a log line and a count. Routes appear as patterns, never as typed."""

import logging
import os
import re
import time

from starlette.types import ASGIApp, Message, Receive, Scope, Send

from stanford_api.logs import request_id
from stanford_api.web.requests import client_address
from stanford_api.web.traffic import Traffic

log = logging.getLogger("stanford_api.requests")

_ACCEPTABLE_ID = re.compile(rb"[\w.-]{8,64}")
_POLLED = ("/healthz", "/readyz", "/metrics")


def describe(scope: Scope, *, route: str | None = None, caller: str | None = None) -> None:
    """Tell the log which route this was and who called it."""
    notes = scope["stanford.notes"]
    if route is not None:
        notes["route"] = route
    if caller is not None:
        notes["caller"] = caller


class Observed:
    def __init__(self, app: ASGIApp, traffic: Traffic) -> None:
        self._app = app
        self._traffic = traffic

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        started, identifier = time.perf_counter(), _request_id(scope)
        request_id.set(identifier.decode())
        notes = scope["stanford.notes"] = {"method": scope["method"], "route": "-", "status": 0}
        received = sent = 0

        async def observed_receive() -> Message:
            nonlocal received
            message = await receive()
            received += len(message.get("body", b""))
            return message

        async def observed_send(message: Message) -> None:
            nonlocal sent
            if message["type"] == "http.response.start":
                notes["status"] = message["status"]
                message["headers"] = [
                    *message.get("headers", ()),
                    (b"x-request-id", identifier),
                    (b"x-content-type-options", b"nosniff"),
                ]
            elif scope["method"] != "HEAD":
                sent += len(message.get("body", b""))
            await send(message)

        try:
            await self._app(scope, observed_receive, observed_send)
        finally:
            seconds = time.perf_counter() - started
            route, status = notes["route"], notes["status"]
            self._traffic.record(scope["method"], route, status, seconds, received, sent)
            level = logging.DEBUG if status == 200 and route in _POLLED else logging.INFO
            if log.isEnabledFor(level):
                fields = notes | {"ms": round(seconds * 1000, 1), "address": client_address(scope)}
                log.log(level, "request", extra={"fields": fields})


def _request_id(scope: Scope) -> bytes:
    for name, value in scope["headers"]:
        if name == b"x-request-id" and _ACCEPTABLE_ID.fullmatch(value):
            return bytes(value)
    return os.urandom(8).hex().encode()
