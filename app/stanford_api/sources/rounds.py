"""One round of one source: what every kind needs, and what they report back."""

import hashlib
import json
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from sqlalchemy import Connection, Row, select, update

from stanford_api.access.actors import OPERATOR
from stanford_api.common.batches import batched
from stanford_api.common.times import now
from stanford_api.errors import StanfordError
from stanford_api.reports import refusals
from stanford_api.reports.intake import Receipt
from stanford_api.reports.origin import Origin
from stanford_api.reports.staging import Refusal
from stanford_api.sources import ledger
from stanford_api.sources.encryption import Secrets
from stanford_api.sources.ledger import Item
from stanford_api.sources.locations import Options
from stanford_api.sources.registry import unknown_source
from stanford_api.storage.store import Store
from stanford_api.storage.tables.sources import sources

TIMEOUT_SECONDS = 60

# Other writers wait for each transaction, so it stays short.
_IDS_AT_ONCE = 2000


class Round:
    """A source at work. Any of `problems` makes the round a failure; `notes` do not."""

    def __init__(self, store: Store, source: Row[Any], stopping: threading.Event) -> None:
        self.store = store
        self.source = source
        self.stopping = stopping
        self.options = Options(**source.options)
        self.secrets = Secrets()
        self.actor = f"source:{source.name}"
        self.problems: list[str] = []
        self.notes: list[str] = []
        self.reports = 0
        self.refused = 0

    def origin(self, stand_in: str | None) -> Origin:
        return Origin(self.actor, stand_in, owner_id=self.source.owner_id or OPERATOR.id)

    @contextmanager
    def write(self) -> Iterator[Connection]:
        """Open a transaction, unless the source has been removed meanwhile."""
        with self.store.database.write() as connection:
            if connection.scalar(select(sources.c.id).filter_by(id=self.source.id)) is None:
                raise unknown_source(self.source.name)
            yield connection

    def update(self, connection: Connection, **values: object) -> None:
        connection.execute(update(sources).filter_by(id=self.source.id).values(values))

    def want(self, listed: Mapping[str, Sequence[str]]) -> None:
        """Remember the new ids of each scope, so that they are asked for until they come."""
        for scope, ids in listed.items():
            with self.store.database.read() as connection:
                known = ledger.known_ids(connection, self.source.id, scope) if ids else set()
            for batch in batched((each for each in ids if each not in known), _IDS_AT_ONCE):
                with self.write() as connection:
                    ledger.add(connection, self.source.id, (Item(scope, each) for each in batch))

    def note_attempt(self, item: Item, state: str, receipt: Receipt | None = None) -> None:
        with self.write() as connection:
            ledger.note_attempt(connection, self.source.id, item, state)
            if receipt is not None:
                self.count(connection, receipt)

    @contextmanager
    def attempt(self, item: Item) -> Iterator[None]:
        """Count it against the item if the block fails, so that later rounds try it last."""
        try:
            yield
        except Exception:
            state = ledger.UNREADABLE if item.state == ledger.UNREADABLE else ledger.WANTED
            self.note_attempt(item, state)
            raise

    def refuse_unread(self, item: Item, name: str, error: StanfordError, *, size: int) -> None:
        """List an item as refused without fetching it. It stays where it is."""
        identity = json.dumps([self.source.id, item.scope, item.remote_id])
        key = hashlib.sha256(identity.encode()).hexdigest()[:16]
        refusal = Refusal(name, error)
        refusals.note_unread(self.store, key, self.origin(None), refusal, size)
        self.note_attempt(item, ledger.REFUSED, Receipt(refused=[refusal]))

    def count(self, connection: Connection, receipt: Receipt) -> None:
        """Add what a file brought to this round's figures and to the source's."""
        new = sum(each.is_new for each in receipt.accepted)
        # A zip or a mail is one entry in the list of refused files.
        refused = int(bool(receipt.refused))
        if new:
            self.update(connection, reports=sources.c.reports + new, last_report_at=now())
        if refused:
            self.update(connection, refused=sources.c.refused + refused)
        self.reports += new
        self.refused += refused

    @contextmanager
    def ca_file(self) -> Iterator[Path | None]:
        """Lend out the source's private authority as a file, if it has one."""
        if not self.options.ca_certificate:
            yield None
            return
        with self.store.scratch.path() as path:
            path.write_text(self.options.ca_certificate, "ascii")
            yield path
