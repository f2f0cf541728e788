"""Gives each request an id and one log line. Routes appear as patterns, never as typed."""

import logging
import os
import re
import time

from starlette.types import ASGIApp, Message, Receive, Scope, Send

from stanford_api.logs import request_id
from stanford_api.web.requests import client_address

log = logging.getLogger("stanford_api.requests")

_ACCEPTABLE_ID = re.compile(rb"[\w.-]{8,64}")


def describe(scope: Scope, *, route: str | None = None, caller: str | None = None) -> None:
    """Tell the log which route this was and who called it."""
    notes = scope["stanford.notes"]
    if route is not None:
        notes["route"] = route
    if caller is not None:
        notes["caller"] = caller


class Observed:
    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        started, identifier = time.perf_counter(), _request_id(scope)
        request_id.set(identifier.decode())
        notes = scope["stanford.notes"] = {"method": scope["method"], "route": "-", "status": 0}

        async def observed_send(message: Message) -> None:
            if message["type"] == "http.response.start":
                notes["status"] = message["status"]
                message["headers"] = [
                    *message.get("headers", ()),
                    (b"x-request-id", identifier),
                    (b"x-content-type-options", b"nosniff"),
                ]
            await send(message)

        try:
            await self._app(scope, receive, observed_send)
        finally:
            seconds = time.perf_counter() - started
            fields = notes | {"ms": round(seconds * 1000, 1), "address": client_address(scope)}
            is_probe = notes["route"] in ("/healthz", "/readyz") and notes["status"] == 200
            log.log(
                logging.DEBUG if is_probe else logging.INFO, "request", extra={"fields": fields}
            )


def _request_id(scope: Scope) -> bytes:
    for name, value in scope["headers"]:
        if name == b"x-request-id" and _ACCEPTABLE_ID.fullmatch(value):
            return bytes(value)
    return os.urandom(8).hex().encode()
