"""The typed parameters that pages share: who is signed in, which page of a list, and fields."""

import re
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from typing import Annotated, Generic, TypeVar

from fastapi import Cookie, Depends, File, Form, Query, Request, UploadFile
from pydantic import AfterValidator

from stanford_api.access.actors import User
from stanford_api.auth.sessions import Session
from stanford_api.common.times import now, parse_end, parse_instant
from stanford_api.errors import Forbidden, InvalidInput, Unauthorized
from stanford_api.messages.archives.upload import Upload

T = TypeVar("T")

PAGE_SIZE = 25
MAX_NUMBER = 10**15

_MAX_FILES = 1000


class SignedOut(Unauthorized):
    """The request has no session, so the browser is sent to the sign-in page."""


async def _signed_in(request: Request) -> User:
    session: Session | None = request.state.session
    if session is None:
        raise SignedOut("Sign in first")
    return session.user


async def _owner(request: Request) -> User:
    user = await _signed_in(request)
    if not request.state.session.is_manager:
        raise Forbidden("That page is for machine owners and admins")
    return user


async def _today(stanford_offset: Annotated[str, Cookie()] = "") -> date:
    """Return the reader's date. The script leaves its minutes ahead of UTC in a cookie."""
    minutes = int(stanford_offset) if re.fullmatch(r"-?[0-9]{1,3}", stanford_offset) else 0
    return (now() + timedelta(minutes=minutes)).date()


def max_files() -> int:
    """Return how many files a form may have. Each is held open, and other requests need some."""
    if sys.platform == "win32":
        return _MAX_FILES
    import resource

    allowed, _ = resource.getrlimit(resource.RLIMIT_NOFILE)
    return _MAX_FILES if allowed == resource.RLIM_INFINITY else min(allowed // 4, _MAX_FILES)


async def _uploads(file: Annotated[list[UploadFile], File(default_factory=list)]) -> list[Upload]:
    # %22 is how a browser writes a quotation mark in a name.
    chosen = [(each.file, each.filename.replace("%22", '"')) for each in file if each.filename]
    if not chosen:
        raise InvalidInput("Choose at least one file")
    return [Upload(*each) for each in chosen]


@dataclass(frozen=True)
class Paged(Generic[T]):
    """One page of a list."""

    rows: Sequence[T]
    number: int
    has_more: bool


@dataclass(frozen=True)
class Pager:
    """Cuts out the page that was asked for. Nothing is counted, which keeps it quick."""

    page: Annotated[int, Query(ge=1, lt=MAX_NUMBER)] = 1

    def fetch(
        self, list_rows: Callable[..., Sequence[T]], *arguments: object, size: int = PAGE_SIZE
    ) -> Paged[T]:
        """Call a service that takes `limit` and `offset`."""
        rows = list_rows(*arguments, limit=size + 1, offset=(self.page - 1) * size)
        return Paged(rows[:size], self.page, len(rows) > size)

    def cut(self, rows: Sequence[T]) -> Paged[T]:
        return self.fetch(lambda limit, offset: rows[offset : offset + limit])


def day(text: str | None, *, is_last: bool = False) -> datetime | None:
    """Return the start of a typed day, or the end of a period's last one."""
    try:
        return (parse_end if is_last else parse_instant)(text) if text else None
    except ValueError:
        raise InvalidInput(f"{text} is not a date of the form YYYY-MM-DD") from None


_trimmed = AfterValidator(lambda text: (text or "").strip() or None)

SignedIn = Annotated[User, Depends(_signed_in)]
Owner = Annotated[User, Depends(_owner)]
Today = Annotated[date, Depends(_today)]
Uploads = Annotated[list[Upload], Depends(_uploads)]
Paging = Annotated[Pager, Depends()]
Id = Annotated[str, Query(alias="id")]
Filter = Annotated[str | None, _trimmed]
Field = Annotated[str, Form()]
OptionalField = Annotated[str | None, Form(), _trimmed]
Tick = Annotated[bool, Form()]
Ticks = Annotated[list[str], Form(default_factory=list)]
RowId = Annotated[int, Form(alias="id", ge=0, lt=MAX_NUMBER)]
