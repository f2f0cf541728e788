"""How a server is reached: its URL, its spelling of the paths, and the credentials."""

import re
from base64 import b64encode
from collections.abc import Mapping
from datetime import datetime
from typing import Literal
from urllib.parse import quote, urlencode

import httpx

from stanford_api.clients.http import is_loopback, parse_url
from stanford_api.common.times import format_instant
from stanford_api.errors import InvalidInput

Auth = Literal["basic", "api-key", "bearer"]
Query = Mapping[str, str | datetime | None]

_SPELT_OUT = re.compile(r"/File[/_]v\d+(\.\d+)*$", re.IGNORECASE)


def checked_url(text: str, *, allow_http: bool) -> httpx.URL:
    """Parse a server's URL, and refuse one that would expose the key."""
    url = parse_url(text)
    if url.query or url.fragment:
        raise InvalidInput("The URL must end with the API's path.", code="invalid_url")
    if url.scheme == "http" and not is_loopback(url) and not allow_http:
        raise InvalidInput(
            f"Plain http would show the key to the network between here and {url.host}. "
            "Use https, or --allow-http on a network that you trust, such as a cab's.",
            code="plain_http",
        )
    return url


def split_url(url: httpx.URL) -> tuple[str, str | None]:
    """Return the API's root, and the spelling of the File API's path if the URL has it."""
    whole = str(url).rstrip("/?#")
    found = _SPELT_OUT.search(url.path.rstrip("/"))
    return (whole[: -len(found[0])], found[0]) if found else (whole, None)


def credentials(key: str, user: str, auth: Auth) -> dict[bytes, bytes]:
    """Return the header that carries the key."""
    if not key or not key.isprintable():
        raise InvalidInput("The key is empty, or holds a control character.", code="invalid_key")
    if auth == "basic":
        if ":" in user or not user.isprintable():
            raise InvalidInput("A user id cannot hold : or a control character.")
        return {b"Authorization": b"Basic " + b64encode(f"{user}:{key}".encode())}
    if auth == "api-key":
        return {b"X-Api-Key": key.encode()}
    if auth == "bearer":
        return {b"Authorization": f"Bearer {key}".encode()}
    raise InvalidInput("auth must be basic, api-key or bearer.")


def segment(word: str) -> str:
    """Return any id as one step of a path."""
    if not word.strip():
        raise InvalidInput("An id cannot be empty.")
    return "/" + (word.replace(".", "%2E") if word in (".", "..") else quote(word, safe=""))


def query_string(query: Query) -> str:
    given = {name: _written(name, value) for name, value in query.items() if value is not None}
    return f"?{urlencode(given, quote_via=quote, safe=':')}" if given else ""


def _written(name: str, value: str | datetime) -> str:
    if isinstance(value, datetime):
        if value.utcoffset() is None:
            raise InvalidInput(f"{name} needs a time zone.")
        return format_instant(value)
    # Some servers read an empty parameter as "all".
    if not value.strip():
        raise InvalidInput(f"{name} cannot be empty.")
    return value
