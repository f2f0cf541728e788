"""What the middleware, the dependencies and the error handlers know about one request."""

from dataclasses import dataclass

from starlette.types import Scope

from stanford_api.access.actors import User
from stanford_api.web.state import AppState

SCOPE_KEY = "stanford.context"


@dataclass(slots=True)
class RequestContext:
    state: AppState
    words: list[str]
    """The segments of the path below the prefix, in their usual spelling."""
    query: bytes
    headers: dict[str, str]
    """By lower-case name, with repeats joined by commas. Cookies must reach no authenticator."""
    address: str
    caller: str | None = None
    """The name for the log and the audit trail, once the credentials have been accepted."""
    user: User | None = None
    machine_id: str | None = None
    """The machine that the caller has the right to send to or for. Its owner sees a refusal."""

    @property
    def area(self) -> str:
        """The first word of the path, which tells the APIs apart."""
        return self.words[0] if self.words else ""


def context_of(scope: Scope) -> RequestContext:
    context: RequestContext = scope[SCOPE_KEY]
    return context


def headers_of(scope: Scope) -> dict[str, str]:
    headers: dict[str, str] = {}
    for raw_name, raw_value in scope["headers"]:
        name, value = raw_name.decode("latin-1"), raw_value.decode("latin-1")
        headers[name] = f"{headers[name]}, {value}" if name in headers else value
    headers.pop("cookie", None)
    return headers


def client_address(scope: Scope) -> str:
    return str(scope["client"][0]) if scope.get("client") else "unknown"
