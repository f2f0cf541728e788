"""Takes in one settled file from a watched folder, and remembers what came of it."""

import hashlib
import logging
import os
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import asdict, dataclass, fields
from datetime import datetime
from enum import StrEnum
from pathlib import Path
from typing import BinaryIO

from sqlalchemy import Connection, delete, select

from stanford_api.cab import recognising
from stanford_api.cab.folders import FoundFile, signature_of
from stanford_api.common.times import now
from stanford_api.errors import FILE_FAULTS
from stanford_api.messages.archives.decompress import read_pieces
from stanford_api.messages.archives.upload import Upload
from stanford_api.messages.archives.zips import ZIP_MAGICS
from stanford_api.messages.names import is_named_as_report
from stanford_api.reports import refusals
from stanford_api.reports.intake import Receipt, take_in
from stanford_api.reports.origin import Origin
from stanford_api.storage.blobs import disk_errors
from stanford_api.storage.database import upsert
from stanford_api.storage.store import Store
from stanford_api.storage.tables.cab import taken_files, watched_files

log = logging.getLogger(__name__)


class FileState(StrEnum):
    TAKEN = "taken"
    IGNORED = "ignored"
    REFUSED = "refused"
    UNFINISHED = "unfinished"
    """It ends early, and may still be being written."""
    ABANDONED = "abandoned"
    """It stayed unfinished, and is listed as refused until it changes."""
    TAKEN_IN_PART = "taken_in_part"
    """Version 0.1.0 took it in. If it is a zip, reports of newer types were passed over."""


@dataclass(frozen=True)
class SeenFile:
    signature: str
    outcome: str
    rejection_id: str | None = None
    unfinished_since: datetime | None = None


class FileChanged(Exception):
    """The file was written to while it was being copied."""


class ExportReader:
    """Takes files in, each from the origin that `origin_of` gives for its path.

    `scope` keeps one watcher's memory apart from another's. A cab's is empty.
    """

    def __init__(
        self,
        store: Store,
        scope: str,
        origin_of: Callable[[Path], Origin],
        on_receipt: Callable[[Receipt], None],
    ) -> None:
        self._store = store
        self._scope = scope
        self._origin_of = origin_of
        self._on_receipt = on_receipt
        columns = [watched_files.c[each.name] for each in fields(SeenFile)]
        statement = select(watched_files.c.path_key, *columns).filter_by(scope=scope)
        with store.database.read() as connection:
            self.seen = {key: SeenFile(*rest) for key, *rest in connection.execute(statement)}

    def key_of(self, path: Path) -> str:
        """Return the name under which a path is remembered."""
        return hashlib.sha256(self._scope.encode() + os.fsencode(path)).hexdigest()[:32]

    def take(self, found: FoundFile, *, give_up_waiting: bool) -> None:
        """Take a file in. Raises OSError or FileChanged for its sake, Temporary for the store's."""
        key, origin = self.key_of(found.path), self._origin_of(found.path)
        if self.seen.get(key) == SeenFile(found.signature, FileState.TAKEN_IN_PART):
            self._take_newer_types(found, origin)
            self._remember(key, SeenFile(found.signature, FileState.TAKEN), None)
            return
        with self._store.scratch.spool() as copy:
            digest = self._copy(found, origin, copy)
            if digest is None:
                seen = SeenFile(found.signature, FileState.IGNORED)
            elif self._was_taken(digest):
                seen = SeenFile(found.signature, FileState.TAKEN)
            else:
                seen = self._take_in(found, Upload(copy, found.path.name), origin, give_up_waiting)
        self._remember(key, seen, digest)

    def forget(self, keys: Iterable[str]) -> None:
        """Forget paths. That costs one more read at worst, as reports are known by content."""
        for key in keys:
            with self._store.database.write() as connection:
                connection.execute(delete(watched_files).where(watched_files.c.path_key == key))
            del self.seen[key]

    def _copy(self, found: FoundFile, origin: Origin, copy: BinaryIO) -> str | None:
        """Copy a file, to hold it open only briefly. Returns its digest, if it may be a report."""
        digest = hashlib.sha256(f"{self._scope}{origin.machine_id}\n".encode())
        with found.path.open("rb") as source:
            is_named = is_named_as_report(found.path.name)
            if not (is_named or recognising.may_hold_report(source.read(recognising.HEAD_BYTES))):
                return None
            self._store.scratch.require_space(os.fstat(source.fileno()).st_size)
            source.seek(0)
            for piece in read_pieces(source):
                digest.update(piece)
                with disk_errors():
                    copy.write(piece)
        if signature_of(found.path.stat()) != found.signature:
            raise FileChanged
        return digest.hexdigest()

    def _was_taken(self, digest: str) -> bool:
        with self._store.database.read() as connection:
            return bool(connection.scalar(select(taken_files).filter_by(digest=digest)))

    def _take_in(
        self, found: FoundFile, upload: Upload, origin: Origin, give_up_waiting: bool
    ) -> SeenFile:
        receipt = take_in(self._store, upload, origin, keep_refused=False)
        for report in receipt.accepted:
            if report.is_new:
                log.info("Took in a report", extra={"fields": {"file": report.id}})
        refused = [each for each in receipt.refused if recognising.is_worth_listing(each, upload)]
        is_unfinished = bool(refused) and recognising.is_unfinished(refused, upload)
        if not refused or (is_unfinished and not give_up_waiting):
            self._on_receipt(Receipt(receipt.accepted))
            if is_unfinished:
                return SeenFile(found.signature, FileState.UNFINISHED, unfinished_since=now())
            return SeenFile(
                found.signature, FileState.TAKEN if receipt.accepted else FileState.IGNORED
            )
        refusals.keep(self._store, upload, origin, refused)
        self._on_receipt(Receipt(receipt.accepted, refused))
        key = refusals.refusal_id(upload, origin)
        log.warning("Refused a file", extra={"fields": {"id": key, "code": refused[0].error.code}})
        state = FileState.ABANDONED if is_unfinished else FileState.REFUSED
        return SeenFile(found.signature, state, key)

    def _take_newer_types(self, found: FoundFile, origin: Origin) -> None:
        """Take what version 0.1.0 left in a zip. Its other reports must not come back."""
        scratch, limit = self._store.scratch, self._store.settings.max_report_size
        with found.path.open("rb") as archive:
            if not archive.read(4).startswith(ZIP_MAGICS):
                return
            for member in Upload(archive).members(limit, scratch.spooled):
                with suppress(*FILE_FAULTS), scratch.spooled(member.chunks) as file:
                    if recognising.was_passed_over(file.read(recognising.HEAD_BYTES)):
                        upload = Upload(file, member.name)
                        self._take_in(found, upload, origin, give_up_waiting=True)

    def _remember(self, key: str, seen: SeenFile, digest: str | None) -> None:
        before = self.seen.get(key)
        # A cab's log that grows all day is not worth a write each time.
        if not self._scope and before and before.outcome == seen.outcome == FileState.IGNORED:
            self.seen[key] = seen
            return
        listed = before.rejection_id if before and before.outcome == FileState.ABANDONED else None
        if listed and listed != seen.rejection_id:
            refusals.drop(self._store, [listed])
        with self._store.database.write() as connection:
            row = upsert(connection, watched_files).values(
                path_key=key, scope=self._scope, **asdict(seen)
            )
            connection.execute(
                row.on_conflict_do_update(index_elements=["path_key"], set_=asdict(seen))
            )
            if digest and seen.outcome == FileState.TAKEN:
                taken = upsert(connection, taken_files).values(digest=digest)
                connection.execute(taken.on_conflict_do_nothing())
        self.seen[key] = seen


def forget_scope(connection: Connection, scope: str) -> None:
    """Forget the paths of a watcher that is gone for good."""
    connection.execute(delete(watched_files).filter_by(scope=scope))
