"""What a request must pass before FastAPI sees it: credentials, path, method, query, body."""

import asyncio
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any
from urllib.parse import quote

from starlette.datastructures import QueryParams
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from stanford_api.access.actors import User, is_manager
from stanford_api.errors import (
    Forbidden,
    InvalidInput,
    NotFound,
    TimedOut,
    TooLarge,
    UnknownEncoding,
    WrongMethod,
)
from stanford_api.web.admin.failures import error_response
from stanford_api.web.observation import describe
from stanford_api.web.requests import client_address, headers_of, segments_of
from stanford_api.web.services import Services

MAX_BODY_BYTES = 16 * 1024


@dataclass(frozen=True)
class Route:
    pattern: str
    parameters: Mapping[str, list[str]]
    """The names that the query may hold, for each method."""
    is_for_everyone: bool = False

    def matches(self, path: list[str]) -> bool:
        words = self.pattern.split("/")[1:]
        return len(words) == len(path) and all(
            word == given or word.startswith("{") for word, given in zip(words, path, strict=True)
        )


def routes_in(document: Mapping[str, Any]) -> list[Route]:
    """Taken from the OpenAPI document, so that nothing undocumented can be reached."""
    return [
        Route(
            pattern,
            {
                method.upper(): [p["name"] for p in it.get("parameters", ()) if p["in"] == "query"]
                for method, it in operations.items()
            },
        )
        for pattern, operations in document["paths"].items()
    ]


class Gate:
    def __init__(self, app: ASGIApp, services: Services, routes: list[Route]) -> None:
        self._app = app
        self._services = services
        self._routes = routes

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_uncached(message: Message) -> None:
            if message["type"] == "http.response.start":
                message["headers"] = [*message["headers"], (b"cache-control", b"no-store")]
            await send(message)

        headers, path = headers_of(scope), _path_of(scope)
        try:
            user = await self._services.requests.run(partial(self._admit, scope, headers, path))
            body = await self._body(scope["method"], headers, receive)
            inner = {
                **scope,
                "path": "/".join((scope["root_path"], *path)),
                "state": {"user": user, "services": self._services},
            }
            await self._app(inner, _replay(body, receive), send_uncached)
        except Exception as error:
            response = error_response(error)
            if "expect" in headers:
                # The client may or may not send the body now.
                response.headers["connection"] = "close"
            await response(scope, receive, send_uncached)

    def _admit(self, scope: Scope, headers: Mapping[str, str], path: list[str]) -> User:
        route = next((route for route in self._routes if route.matches(path)), None)
        describe(scope, route=route.pattern if route else None)
        user = self._services.sign_in.user(headers, client_address(scope))
        describe(scope, caller=user.name)
        if route is None or not route.is_for_everyone:
            with self._services.store.database.read() as connection:
                if not is_manager(connection, user):
                    raise Forbidden("The admin API is for admins and machine owners")
        if route is None:
            raise NotFound("There is no such route")
        if scope["method"] not in route.parameters:
            raise WrongMethod(scope["method"], route.parameters)
        _check_query(scope["query_string"], route.parameters[scope["method"]])
        return user

    async def _body(self, method: str, headers: Mapping[str, str], receive: Receive) -> bytes:
        declared = int(headers.get("content-length") or 0)
        if method not in ("POST", "PUT"):
            # Ignoring it could turn what was meant as a condition into a plain deletion.
            if declared or "transfer-encoding" in headers:
                raise InvalidInput(f"{method} takes no body", code="bad_body")
            return b""
        _require_json(headers)
        body, more = b"", True
        seconds = self._services.store.settings.upload_idle_seconds
        try:
            async with asyncio.timeout(seconds):
                while more and max(declared, len(body)) <= MAX_BODY_BYTES:
                    message = await receive()
                    if message["type"] != "http.request":
                        raise InvalidInput("The body was cut short", code="hung_up")
                    body, more = body + message.get("body", b""), message.get("more_body", False)
        except TimeoutError:
            raise TimedOut(f"The body did not arrive within {seconds:g} seconds") from None
        if max(declared, len(body)) > MAX_BODY_BYTES:
            raise TooLarge(f"The body is larger than the limit of {MAX_BODY_BYTES} bytes")
        return body


def _path_of(scope: Scope) -> list[str]:
    """Still encoded, so that a slash in an id stays inside its segment."""
    below = segments_of(scope)[scope["root_path"].count("/") + 1 :]
    return ["admin", *(quote(word, safe="") for word in below)]


def _check_query(query: bytes, known: list[str]) -> None:
    """A slip is an error, since ignoring one would widen a listing."""
    for name, count in Counter(name for name, _ in QueryParams(query).multi_items()).items():
        if name not in known:
            fault = f"is unknown here. The parameters are: {', '.join(known) or 'none'}"
        elif count > 1:
            fault = "is given more than once"
        else:
            continue
        raise InvalidInput(f"Parameter {name} {fault}", code="bad_parameter", entries=[name])


def _require_json(headers: Mapping[str, str]) -> None:
    # A foreign page can send this type only after a preflight, which is never granted here.
    if headers.get("content-type", "").partition(";")[0].strip().lower() != "application/json":
        raise UnknownEncoding("Send Content-Type: application/json", code="json_required")
    if headers.get("content-encoding", "identity").lower() != "identity":
        raise UnknownEncoding("Send the body uncompressed")


def _replay(body: bytes, receive: Receive) -> Receive:
    unread: list[Message] = [{"type": "http.request", "body": body}]

    async def replayed() -> Message:
        return unread.pop() if unread else await receive()

    return replayed
