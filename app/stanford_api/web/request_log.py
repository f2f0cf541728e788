"""Gives each request an id, a log line and a count, and a proper reply even after a bug."""

import logging
import random
import re
import time

from starlette.requests import Request
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from stanford_api.logs import request_id
from stanford_api.web.context import context_of
from stanford_api.web.error_handlers import error_response
from stanford_api.web.route_patterns import pattern_of

log = logging.getLogger("stanford_api.requests")

_ACCEPTABLE_ID = re.compile(r"[\w.-]{8,64}", re.ASCII)
_POLLED = ("/healthz", "/readyz", "/metrics")


class RequestLogMiddleware:
    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        started, method = time.perf_counter(), scope["method"]
        identifier = _request_id(context_of(scope).headers.get("x-request-id"))
        request_id.set(identifier)
        status = received = sent = 0

        async def counting_receive() -> Message:
            nonlocal received
            message = await receive()
            received += len(message.get("body", b""))
            return message

        async def counting_send(message: Message) -> None:
            nonlocal status, sent
            if message["type"] == "http.response.start":
                status = message["status"]
                message["headers"] = [
                    *message.get("headers", ()),
                    (b"x-request-id", identifier.encode()),
                    (b"x-content-type-options", b"nosniff"),
                ]
            elif method != "HEAD":
                sent += len(message.get("body", b""))
            await send(message)

        try:
            await self._app(scope, counting_receive, counting_send)
        except Exception as error:
            # FastAPI's own last resort lies outside this middleware, and drops the connection.
            if status:
                raise
            response = await error_response(Request(scope), error)
            await response(scope, counting_receive, counting_send)
        finally:
            _record(scope, status, time.perf_counter() - started, received, sent)


def _request_id(offered: str | None) -> str:
    if offered and _ACCEPTABLE_ID.fullmatch(offered):
        return offered
    return random.randbytes(8).hex()


def _record(scope: Scope, status: int, seconds: float, received: int, sent: int) -> None:
    context, method, route = context_of(scope), scope["method"], pattern_of(scope)
    context.state.metrics.record(method, route, status, seconds, received, sent)
    level = logging.DEBUG if status == 200 and route in _POLLED else logging.INFO
    if log.isEnabledFor(level):
        fields = {"method": method, "route": route, "status": status}
        if context.caller:
            fields["caller"] = context.caller
        fields |= {"ms": round(seconds * 1000, 1), "address": context.address}
        log.log(level, "request", extra={"fields": fields})
