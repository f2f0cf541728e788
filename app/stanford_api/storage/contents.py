"""The life of stored bytes: staged, published, kept by a transaction, discarded, swept.

Each upload gets blobs of its own under a random key. So a retry that overlaps its dead request,
or a re-upload beside an expiry, can never delete or depend on the other's bytes.
"""

import dataclasses
from collections.abc import Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass
from datetime import timedelta
from typing import Any, BinaryIO

from sqlalchemy import Connection, bindparam, delete, insert, select, update

from stanford_api.common.times import now
from stanford_api.errors import Temporary, Unavailable
from stanford_api.storage import encodings
from stanford_api.storage.blobs import BlobStore
from stanford_api.storage.database import Database
from stanford_api.storage.encodings import Content, Encoding
from stanford_api.storage.scratch import Scratch
from stanford_api.storage.staged import Staged, stage
from stanford_api.storage.tables.system import contents

PENDING, KEPT, DISCARDED = "pending", "kept", "discarded"
CONTENT_COLUMNS = tuple(contents.c[field.name] for field in dataclasses.fields(Content))

_ABANDONED = timedelta(hours=1)

_INSERT = insert(contents)
_THESE = contents.c.key.in_(bindparam("keys", expanding=True))
_KEPT_AMONG = select(contents.c.key).where(_THESE, contents.c.state == KEPT)
_SETTLE = (
    update(contents).where(_THESE, contents.c.state == PENDING).values(state=bindparam("new_state"))
)


def content_of(row: Sequence[Any]) -> Content:
    """Make a Content from a row that ends with CONTENT_COLUMNS."""
    return Content(*row[-len(CONTENT_COLUMNS) :])


@dataclass(frozen=True)
class StoredFile:
    """A report or an inbox item, ready to hand out."""

    id: str
    machine_id: str
    name: str
    content: Content


class Contents:
    def __init__(self, database: Database, blobs: BlobStore, scratch: Scratch) -> None:
        self._database = database
        self._blobs = blobs
        self._scratch = scratch

    @contextmanager
    def stage(self, chunks: Iterable[bytes]) -> Iterator[Staged]:
        """Hash and compress into temporary files of this caller's own."""
        staged = stage(self._scratch, chunks)
        try:
            yield staged
        finally:
            staged.remove()

    @contextmanager
    def publish(self, staged: Staged) -> Iterator[Content]:
        """Make the blobs durable. They go again unless the block commits a call to `keep`."""
        with self.publish_all([staged]):
            yield staged.content

    @contextmanager
    def publish_all(self, batch: Sequence[Staged]) -> Iterator[None]:
        """Do the same for several, with one commit and with their syncs side by side."""
        pending = {"state": PENDING, "started_at": now()}
        with self._database.write(write_lock=False) as connection:
            connection.execute(_INSERT, [vars(each.content) | pending for each in batch])
        try:
            self._blobs.put(dict(blob for each in batch for blob in each.blobs()))
            yield
        finally:
            # Only the database knows whether a commit that failed took effect, so it decides.
            # If it cannot be asked, the sweep comes back for these blobs.
            with suppress(Temporary):
                self._abandon([each.content.key for each in batch])

    def keep(self, connection: Connection, *published: Content) -> None:
        """Mark contents as needed, in the transaction that writes what refers to them."""
        keys = [content.key for content in published]
        if connection.execute(_SETTLE, {"keys": keys, "new_state": KEPT}).rowcount != len(keys):
            raise Unavailable("The upload took so long that its parts were cleared away")

    def discard(self, connection: Connection, keys: Iterable[str | None]) -> list[str]:
        """Mark contents for the next sweep. Returns their keys, for a caller of `sweep_only`."""
        if wanted := [key for key in keys if key is not None]:
            connection.execute(
                update(contents).where(contents.c.key.in_(wanted)).values(state=DISCARDED)
            )
        return wanted

    def sweep_only(self, keys: list[str]) -> None:
        """Delete these, whose discarding is committed, and leave any backlog to the sweep."""
        if keys:
            with suppress(Temporary):
                self._delete(keys)

    def sweep(self) -> None:
        """Delete all contents that were discarded, or have been pending for an hour."""
        abandoned = (contents.c.state == PENDING, contents.c.started_at < now() - _ABANDONED)
        with self._database.write() as connection:
            connection.execute(update(contents).where(*abandoned).values(state=DISCARDED))
        discarded = select(contents.c.key).where(contents.c.state == DISCARDED).limit(200)
        while True:
            with self._database.read() as connection:
                keys = list(connection.scalars(discarded))
            if not keys:
                return
            self._delete(keys)

    def read(
        self,
        content: Content,
        encoding: Encoding = "identity",
        start: int = 0,
        stop: int | None = None,
    ) -> Iterator[bytes]:
        end = content.size_in(encoding) if stop is None else stop
        return encodings.read_encoded(self._blobs, content, encoding, start, end)

    def spooled(self, content: Content) -> AbstractContextManager[BinaryIO]:
        """Put the bytes as written in a temporary file, for a reader that must seek."""
        return self._scratch.spooled(self.read(content))

    def is_intact(self, content: Content) -> bool:
        return encodings.is_intact(self._blobs, content)

    def _abandon(self, keys: list[str]) -> None:
        """Delete those of these contents that no transaction has kept."""
        with self._database.read() as connection:
            if len(connection.scalars(_KEPT_AMONG, {"keys": keys}).all()) == len(keys):
                return
        with self._database.write(write_lock=False) as connection:
            connection.execute(_SETTLE, {"keys": keys, "new_state": DISCARDED})
            kept = set(connection.scalars(_KEPT_AMONG, {"keys": keys}))
        self.sweep_only([key for key in keys if key not in kept])

    def _delete(self, keys: list[str]) -> None:
        for key in keys:
            for name in encodings.blob_names(key):
                self._blobs.delete(name)
        with self._database.write() as connection:
            connection.execute(delete(contents).where(contents.c.key.in_(keys)))
