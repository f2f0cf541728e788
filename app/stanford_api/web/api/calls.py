"""A request to the XML routes, and what a handler may answer."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from stanford_api.messages.archives.upload import Upload
from stanford_api.web.replies import Reply
from stanford_api.web.services import Services


@dataclass(frozen=True)
class Call:
    services: Services
    method: str
    path: tuple[str, ...]
    """Decoded segments below the prefix."""
    query: bytes
    headers: Mapping[str, str]
    """Lower-case names. A repeated header's values are joined by commas."""
    address: str


@dataclass(frozen=True)
class Body:
    """The handler has checked all that it can without the body, and now wants it."""

    max_bytes: int
    then: Callable[[Upload], Reply]


Handler = Callable[[], Reply | Body]


@dataclass(frozen=True)
class Resource:
    label: str
    """The route's pattern, for logs and metrics."""
    methods: Mapping[str, Handler]
    """Handlers run in a worker thread."""
    machine_id: str | None = None
    """Whose owner is told of a refused upload."""
