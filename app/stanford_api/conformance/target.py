"""The server under test, and what the suite is allowed to do to it."""

from dataclasses import KW_ONLY, dataclass
from pathlib import Path
from typing import Literal

import httpx

from stanford_api.clients.stanford.connection import checked_url, split_url
from stanford_api.conformance.keys import Keys
from stanford_api.errors import InvalidInput

Mode = Literal["local", "remote"]


@dataclass(frozen=True)
class Target:
    url: httpx.URL
    keys: Keys
    _: KW_ONLY
    ca_file: Path | None
    mode: Mode | None
    post_to: str | None
    broadcast: bool
    allow_delete: bool
    max_file_bytes: int
    timeout: float


def root_url(text: str | None, *, allow_http: bool) -> httpx.URL:
    """Return the API's root with a closing slash, also when given the File API's own address."""
    if not text:
        raise InvalidInput("Give the URL of the API's root.")
    root, _ = split_url(checked_url(text, allow_http=allow_http))
    return httpx.URL(f"{root}/")
