"""One request to the console, and the things that a page or an action can answer with."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date, datetime
from typing import Any, Generic, TypeVar
from urllib.parse import urlencode

from starlette.requests import cookie_parser
from starlette.types import Scope

from stanford_api.access.actors import User
from stanford_api.auth.sessions import Session
from stanford_api.errors import InvalidInput, StanfordError, Unauthorized
from stanford_api.reports.statistics import start_of
from stanford_api.settings import Settings
from stanford_api.web.console.forms import Form, parse_fields
from stanford_api.web.replies import Reply
from stanford_api.web.requests import client_address, headers_of
from stanford_api.web.services import Services

T = TypeVar("T")

SESSION_COOKIE = "stanford_session"
PAGE_SIZE = 25


@dataclass(frozen=True)
class Notice:
    """What an action has to say on the page that follows it."""

    text: str
    details: Sequence[str] = ()
    tone: str = "good"
    key: str | None = None


@dataclass(frozen=True)
class Done:
    location: str
    notice: Notice | None = None


class Page:
    def __init__(self, template: str, /, **context: Any) -> None:
        self.template = template
        self.context = context


@dataclass(frozen=True)
class Paged(Generic[T]):
    rows: Sequence[T]
    number: int
    has_more: bool


class Visit:
    def __init__(self, services: Services, scope: Scope) -> None:
        self.services = services
        self.store = services.store
        self.method: str = scope["method"]
        self.base: str = f"{scope['root_path']}/console"
        self.path: str = scope["path"].removeprefix(self.base) or "/"
        self.headers = headers_of(scope)
        self.address = client_address(scope)
        self.is_secure = scope["scheme"] == "https"
        self.query = {name: value for name, value in parse_fields(scope["query_string"]) if value}
        self.submission_id = self.query.pop("done", None)
        jar = b";".join(value for name, value in scope["headers"] if name == b"cookie")
        self.cookies = cookie_parser(jar.decode("latin-1"))
        self.session: Session | None = None
        self.form = Form()
        self.error: StanfordError | None = None

    @property
    def cookie(self) -> str:
        return self.cookies.get(SESSION_COOKIE, "")

    @property
    def user(self) -> User:
        if self.session is None:
            raise Unauthorized("Sign in first")
        return self.session.user

    def url(self, path: str, /, **query: object) -> str:
        given = {name: value for name, value in query.items() if value not in (None, "")}
        return f"{self.base}{path}?{urlencode(given)}" if given else f"{self.base}{path}"

    def keeping_query(self, path: str, /, **changed: object) -> str:
        return self.url(path, **(self.query | changed))

    def paged(self, fetch: Callable[[int, int], Sequence[T]], size: int = PAGE_SIZE) -> Paged[T]:
        """`fetch` is given a limit and an offset. Nothing is counted, which keeps it quick."""
        number = max(whole_number(self.query.get("page")) or 1, 1)
        rows = fetch(size + 1, (number - 1) * size)
        return Paged(rows[:size], number, len(rows) > size)

    def paged_list(self, rows: Sequence[T]) -> Paged[T]:
        return self.paged(lambda limit, offset: rows[offset : offset + limit])

    def set_cookie(self, name: str, value: str, seconds: int | None) -> dict[str, str]:
        parts = [f"{name}={value}", f"Path={self.base}", "HttpOnly", "SameSite=Lax"]
        parts += [] if seconds is None else [f"Max-Age={seconds}"]
        parts += ["Secure"] if self.is_secure else []
        return {"set-cookie": "; ".join(parts)}


View = Callable[[Visit], Page | Reply]


@dataclass(frozen=True)
class Action:
    act: Callable[[Visit], Done]
    form_page: View
    """Shown again, with the error and what was typed, if the action fails."""
    max_upload: Callable[[Settings], int] | None = None
    parses_files: bool = False


@dataclass(frozen=True)
class Section:
    views: Mapping[str, View]
    actions: Mapping[str, Action] = field(default_factory=dict)


def redirect(location: str, headers: Mapping[str, str] | None = None) -> Reply:
    return Reply(303, headers={"location": location, **(headers or {})})


def whole_number(text: str | None) -> int | None:
    return int(text) if text and text.isascii() and text.isdigit() and len(text) < 16 else None


def day_start(text: str | None, *, days_later: int = 0) -> datetime | None:
    if not text or not text.strip():
        return None
    try:
        return start_of(date.fromordinal(date.fromisoformat(text.strip()).toordinal() + days_later))
    except ValueError:
        raise InvalidInput(f"{text} is not a date of the form YYYY-MM-DD") from None
