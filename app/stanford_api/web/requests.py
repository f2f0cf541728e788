"""The parts of an ASGI request that every door reads."""

from urllib.parse import unquote_to_bytes

from starlette.types import Scope

from stanford_api.common.text import utf8_or_latin1


def headers_of(scope: Scope) -> dict[str, str]:
    """Without cookies, which count only in the console and must reach no authenticator."""
    headers: dict[str, str] = {}
    for raw_name, raw_value in scope["headers"]:
        name, value = raw_name.decode("latin-1"), raw_value.decode("latin-1")
        headers[name] = f"{headers[name]}, {value}" if name in headers else value
    headers.pop("cookie", None)
    return headers


def client_address(scope: Scope) -> str:
    return str(scope["client"][0]) if scope.get("client") else "unknown"


def segments_of(scope: Scope) -> tuple[str, ...]:
    """Split before decoding, since an id may hold an encoded slash."""
    raw_path: bytes = scope["raw_path"]
    return tuple(utf8_or_latin1(unquote_to_bytes(word)) for word in raw_path.split(b"/") if word)
