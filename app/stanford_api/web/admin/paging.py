"""Every list is paged by the sort key of the last row sent, so new rows shift nothing."""

import hashlib
import json
from base64 import urlsafe_b64decode, urlsafe_b64encode
from collections.abc import Callable, Iterable, Sequence
from typing import Annotated, Any, Generic, TypeVar

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESSIV
from fastapi import Depends, Query, Request

from stanford_api.access.credentials import password_salt
from stanford_api.errors import InvalidInput
from stanford_api.web.admin.fields import Output
from stanford_api.web.dependencies import TheStore

Row = TypeVar("Row")
Item = TypeVar("Item", bound=Output)


class Page(Output, Generic[Item]):
    items: list[Item]
    next_cursor: str | None
    """Pass it as `cursor`, with the same filters, for the next page. Null on the last page."""

    @classmethod
    def model_parametrized_name(cls, params: tuple[Any, ...]) -> str:
        return f"{params[0].__name__}Page"


class Pager:
    """Makes one page. Cursors are encrypted, since serial numbers tell how busy others are."""

    def __init__(
        self,
        request: Request,
        store: TheStore,
        limit: Annotated[int, Query(ge=1, le=1000, description="The most rows to send.")] = 100,
        cursor: Annotated[
            str | None, Query(description="The `next_cursor` of the page before.")
        ] = None,
    ) -> None:
        self._cipher = AESSIV(hashlib.sha256(b"cursor" + password_salt(store)).digest())
        self._list = [request.scope["endpoint"].__name__.encode()]
        self._limit = limit
        self.rows_wanted = limit + 1
        """One more than is sent, to tell whether a page follows."""
        self.last_key: Any = None if cursor is None else self._decrypted(cursor)

    def page(self, rows: Sequence[Row], key: Callable[[Row], Any], model: type[Item]) -> Page[Item]:
        """Make a page of rows that follow `last_key`."""
        sent = rows[: self._limit]
        cursor = self._encrypted(key(sent[-1])) if len(rows) > len(sent) else None
        return Page(items=[model.model_validate(row) for row in sent], next_cursor=cursor)

    def page_among(
        self, rows: Iterable[Row], key: Callable[[Row], Any], model: type[Item]
    ) -> Page[Item]:
        """Cut a page from a list that is read whole. A key is made of what JSON holds."""
        following = (row for row in rows if self.last_key is None or key(row) > self.last_key)
        return self.page(sorted(following, key=key), key, model)

    def _encrypted(self, key: object) -> str:
        # Padded, so that the length does not give away the size of a number.
        sealed = self._cipher.encrypt(json.dumps(key).encode().ljust(20), self._list)
        return urlsafe_b64encode(sealed).decode().rstrip("=")

    def _decrypted(self, cursor: str) -> Any:
        try:
            return json.loads(self._cipher.decrypt(urlsafe_b64decode(f"{cursor}=="), self._list))
        except (ValueError, InvalidTag):
            raise InvalidInput(
                "The cursor is not one that this list gave", code="bad_cursor", entries=["cursor"]
            ) from None


Paging = Annotated[Pager, Depends()]
