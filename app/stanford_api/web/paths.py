"""Gives each path its usual spelling before routing, since the standard's paths ignore case.

Segments stay percent-encoded, because an id may hold a slash. A route decodes one with the
`id` convertor, or with the admin API's `Segment`.
"""

from collections.abc import Iterable
from urllib.parse import quote, unquote, unquote_to_bytes

from starlette.convertors import StringConvertor, register_url_convertor
from starlette.types import ASGIApp, Receive, Scope, Send

from stanford_api.common.text import utf8_or_latin1
from stanford_api.messages.types import INSTRUCTION_TYPES, REPORT_TYPES, TYPES
from stanford_api.web.context import SCOPE_KEY, RequestContext, client_address, headers_of
from stanford_api.web.state import AppState

# A path parameter of one of these names, with the convertor of that name, is one of these types.
TYPE_PARAMETERS = {
    "report_type": REPORT_TYPES,
    "instruction_type": INSTRUCTION_TYPES,
    "broadcast_type": tuple(code for code, kind in TYPES.items() if kind.can_broadcast),
}
_PROBES = ("healthz", "readyz")
# No route has it. A path outside the prefix is still a 401 before it is a 404.
_OUTSIDE = "%00"


class CanonicalPathMiddleware:
    """Respells the path, and starts the request's context."""

    def __init__(self, app: ASGIApp, state: AppState) -> None:
        self._app = app
        self._state = state
        self._prefix = state.store.settings.path_prefix
        self._prefix_words = self._prefix.lower().split("/")[1:]

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "http":
            words = respelt(self._below_prefix(_segments(scope["raw_path"])))
            scope["root_path"], scope["path"] = self._prefix, f"{self._prefix}/{'/'.join(words)}"
            scope[SCOPE_KEY] = RequestContext(
                self._state, words, scope["query_string"], headers_of(scope), client_address(scope)
            )
            if words[:1] == ["File"]:
                # Its routes read the context's query. FastAPI would parse this one in vain.
                scope["query_string"] = b""
        await self._app(scope, receive, send)

    def _below_prefix(self, words: list[str]) -> list[str]:
        depth = len(self._prefix_words)
        if not depth or [word.lower() for word in words[:depth]] == self._prefix_words:
            return words[depth:]
        # Probes answer outside the prefix too, so that a health check need not know it.
        return words if len(words) == 1 and words[0].lower() in _PROBES else [_OUTSIDE]


def respelt(words: list[str]) -> list[str]:
    """Spell the fixed words as the routes do. Ids keep their case."""
    match [word.lower() for word in words]:
        case ["file", "v0.1" | "v1.0", *_]:
            return ["File", "v0.1", *_below_file_root(words[2:])]
        case ["file_v0.1", *_]:
            return ["File", "v0.1", *_below_file_root(words[1:])]
        case ["capabilities"]:
            return ["Capabilities"]
        case ["machine", version, _, name, *_]:
            return ["Machine", version, words[2], _without_misprint(name), *words[4:]]
        case ["machine", *_]:
            return ["Machine", *words[1:]]
        case ["production", *rest]:
            return ["Production", *rest[:2], *words[3:]]
        case [area, *_]:
            return [area, *words[1:]]
    return words


def _below_file_root(words: list[str]) -> list[str]:
    if len(words) == 3:
        return [words[0].lower(), _without_misprint(words[1].lower()), words[2]]
    return [words[0].upper(), *words[1:]] if words else []


def _without_misprint(word: str) -> str:
    """Correct the standard's own misprint, which clients have copied."""
    return "synchronization" if word == "syncronization" else word


def _segments(raw_path: bytes) -> list[str]:
    """Split a path, and encode each segment as UTF-8, even if it was sent as Latin-1."""
    return [
        quote(utf8_or_latin1(unquote_to_bytes(word)), safe="") if "%" in word else word
        for word in raw_path.decode("latin-1").split("/")
        if word
    ]


class _IdConvertor(StringConvertor):
    # No id holds a control character, so no route matches one.
    regex = "(?:[^/%]++|%(?![01]|7F))++"

    def convert(self, value: str) -> str:
        return unquote(value)


class _TypeConvertor(StringConvertor):
    def __init__(self, codes: Iterable[str]) -> None:
        self.regex = "|".join(codes).upper()  # type: ignore[misc]

    def convert(self, value: str) -> str:
        return value.lower()


register_url_convertor("id", _IdConvertor())
for _name, _codes in TYPE_PARAMETERS.items():
    register_url_convertor(_name, _TypeConvertor(_codes))
