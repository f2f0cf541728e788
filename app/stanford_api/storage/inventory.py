"""Walks over all kept contents, in bounded memory, and says what each one belongs to."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, TypeVar

from sqlalchemy import Column, Connection, MetaData, func, select

from stanford_api.common.batches import batched
from stanford_api.errors import Unavailable
from stanford_api.storage.blobs import BlobStore
from stanford_api.storage.contents import CONTENT_COLUMNS, KEPT, content_of
from stanford_api.storage.database import Database
from stanford_api.storage.encodings import Content
from stanford_api.storage.tables.system import contents

T = TypeVar("T")

Progress = Callable[[int, int], None]
"""Told how many contents are done, and how many there are."""

# Also asked of old backups: a migration that changes these columns must allow for that here.
KEPT_CONTENTS = select(*CONTENT_COLUMNS).where(contents.c.state == KEPT)

_PAGE = 200
_THREADS = 4

_ADVICE = {
    "files": ("report", "Import the same file again, with --machine {machine_id}."),
    "instructions": ("instruction", "Withdraw it where it still waits, and send it again."),
    "rejections": ("refused upload", "Clear it away with `stanford files dismiss {id}`."),
    "console_drafts": ("unsent draft", "Upload it in the console again; this one will expire."),
}


@dataclass(frozen=True)
class Damage:
    kind: str
    id: str
    machine_id: str | None
    name: str | None
    problem: str
    remedy: str

    def __str__(self) -> str:
        known = ", ".join(filter(None, (self.machine_id, self.name)))
        return (
            f"{self.kind} {self.id}{f' ({known})' if known else ''}: {self.problem}. {self.remedy}"
        )


def each_kept(database: Database, progress: Progress) -> Iterator[Content]:
    """Yield every kept content.

    No transaction stays open, so one may be gone by the time it is looked at.
    """
    with database.read() as connection:
        total = connection.scalar(select(func.count()).where(contents.c.state == KEPT)) or 0
    done, after = 0, ""
    while True:
        # Without the state in the query, both databases walk the primary key and sort nothing.
        page = select(contents.c.state, *CONTENT_COLUMNS).where(contents.c.key > after)
        with database.read() as connection:
            rows = connection.execute(page.order_by(contents.c.key).limit(_PAGE)).all()
        if not rows:
            return
        kept = [content_of(row) for row in rows if row.state == KEPT]
        yield from kept
        done, after = done + len(kept), rows[-1].key
        progress(done, max(done, total))


def in_parallel(
    work: Callable[[Content], T], todo: Iterable[Content]
) -> Iterator[tuple[Content, T]]:
    with ThreadPoolExecutor(_THREADS, "contents") as threads:
        for page in batched(todo, _PAGE):
            yield from zip(page, threads.map(work, page), strict=True)


def unless_unreadable(blobs: BlobStore, attempt: Callable[[], bool]) -> bool:
    """Return the attempt's result, or False if it twice fails to read from a store that is up.

    One blob on a bad sector is damage, but a store that is down raises.
    """
    for _ in range(2):
        try:
            return attempt()
        except Unavailable:
            blobs.check()
    return False


def is_kept(database: Database, content: Content) -> bool:
    with database.read() as connection:
        found = connection.execute(KEPT_CONTENTS.where(contents.c.key == content.key))
        return found.first() is not None


def content_links(schema: MetaData) -> list[Column[Any]]:
    """Return every column that points at a content."""
    links = (link for table in schema.sorted_tables for link in table.foreign_keys)
    return [link.parent for link in links if link.column.table.name == contents.name]


def damage_to(connection: Connection, schema: MetaData, key: str, problem: str) -> list[Damage]:
    """Return one entry for each thing that needs this content."""
    found = []
    for link in content_links(schema):
        kind, remedy = _ADVICE.get(link.table.name, (link.table.name, "Restore a backup."))
        for row in connection.execute(select(link.table).where(link == key)).mappings():
            facts = (row.get("machine_id"), row.get("name"))
            found.append(
                Damage(kind, str(row.get("id", key)), *facts, problem, remedy.format_map(row))
            )
    return found
