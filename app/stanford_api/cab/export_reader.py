"""Takes one settled file from an export folder, and remembers what came of it."""

import hashlib
import logging
import os
import re
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from enum import StrEnum
from typing import BinaryIO

from sqlalchemy import delete, select

from stanford_api.access.actors import machine_actor
from stanford_api.cab.folders import Found, signature_of
from stanford_api.errors import UnsupportedType
from stanford_api.messages.archives.decompress import GZIP_MAGIC, read_pieces
from stanford_api.messages.archives.upload import Upload
from stanford_api.messages.archives.zips import ZIP_MAGICS
from stanford_api.messages.types import NAMESPACE, REPORT_TYPES
from stanford_api.reports import refusals
from stanford_api.reports.intake import take_in
from stanford_api.reports.origin import Origin
from stanford_api.reports.refusals import Refusal
from stanford_api.storage.blobs import disk_errors
from stanford_api.storage.database import upsert
from stanford_api.storage.store import Store
from stanford_api.storage.tables.cab import taken_files, watched_files

log = logging.getLogger(__name__)

_REPORT_NAME = re.compile(
    rf"\.({'|'.join(REPORT_TYPES)})z?(\.xml)?(\.gz|\.gzip|\.zip)?$", re.IGNORECASE
)
_HEAD_BYTES = 16 * 1024
_ENDS_EARLY = ("truncated", "empty")
_ONLY_A_REPORT_FAILS_SO = ("unsupported_version", "other_machine", "several_machines")


class Outcome(StrEnum):
    TAKEN = "taken"
    IGNORED = "ignored"
    REFUSED = "refused"
    UNFINISHED = "unfinished"
    """It ends early, and may still be being written."""
    ABANDONED = "abandoned"
    """It stayed unfinished, and is listed as refused until it changes."""


@dataclass(frozen=True)
class Seen:
    signature: str
    outcome: str
    rejection_id: str | None = None


class Changed(Exception):
    """The file was written to while it was being copied."""


def is_named_as_report(name: str | None) -> bool:
    return bool(_REPORT_NAME.search(name or ""))


class Taker:
    def __init__(self, store: Store, machine_id: str) -> None:
        self._store = store
        self._origin = Origin(machine_actor(machine_id), machine_id, is_certain=True)
        with store.database.read() as connection:
            self.seen = {
                key: Seen(*rest) for key, *rest in connection.execute(select(watched_files))
            }

    def take(self, found: Found, *, give_up_waiting: bool) -> None:
        """Raises OSError or Changed for the file's sake, and Temporary for the store's."""
        with self._store.scratch.spool() as copy:
            digest = self._copy(found, copy)
            if digest is None:
                seen = Seen(found.signature, Outcome.IGNORED)
            elif self._was_taken(digest):
                seen = Seen(found.signature, Outcome.TAKEN)
            else:
                seen = self._take_in(found, Upload(copy, found.path.name), give_up_waiting)
        self._remember(found.key, seen, digest)

    def forget(self, keys: Iterable[str]) -> None:
        """Costs one more read at worst, since what was taken is known by its content."""
        for key in keys:
            with self._store.database.write() as connection:
                connection.execute(delete(watched_files).where(watched_files.c.path_key == key))
            del self.seen[key]

    def _copy(self, found: Found, copy: BinaryIO) -> str | None:
        """None for what cannot be a report. The file is open only for as long as this takes."""
        digest = hashlib.sha256(f"{self._origin.machine_id}\n".encode())
        with found.path.open("rb") as source:
            if not is_named_as_report(found.path.name):
                head = source.read(_HEAD_BYTES)
                if not _is_packed(head) and not _is_stanford(head):
                    return None
            self._store.scratch.require_space(os.fstat(source.fileno()).st_size)
            source.seek(0)
            for piece in read_pieces(source):
                digest.update(piece)
                with disk_errors():
                    copy.write(piece)
        if signature_of(found.path.stat()) != found.signature:
            raise Changed
        return digest.hexdigest()

    def _was_taken(self, digest: str) -> bool:
        with self._store.database.read() as connection:
            return bool(connection.scalar(select(taken_files).filter_by(digest=digest)))

    def _take_in(self, found: Found, upload: Upload, give_up_waiting: bool) -> Seen:
        receipt = take_in(self._store, upload, self._origin, keep_refused=False)
        for report in receipt.accepted:
            if report.is_new:
                log.info("Took in a report", extra={"fields": {"file": report.id}})
        refused = [each for each in receipt.refused if _may_be_a_report(each, upload)]
        if not refused:
            return Seen(found.signature, Outcome.TAKEN if receipt.accepted else Outcome.IGNORED)
        is_unfinished = _is_unfinished(refused, upload)
        if is_unfinished and not give_up_waiting:
            return Seen(found.signature, Outcome.UNFINISHED)
        refusals.keep(self._store, upload, self._origin, refused)
        key = refusals.refusal_id(upload, self._origin)
        log.warning("Refused a file", extra={"fields": {"id": key, "code": refused[0].error.code}})
        return Seen(found.signature, Outcome.ABANDONED if is_unfinished else Outcome.REFUSED, key)

    def _remember(self, key: str, seen: Seen, digest: str | None) -> None:
        before = self.seen.get(key)
        if before and before.outcome == seen.outcome == Outcome.IGNORED:
            # A log that grows all day is not worth a write each time.
            self.seen[key] = seen
            return
        stump = before.rejection_id if before and before.outcome == Outcome.ABANDONED else None
        if stump and stump != seen.rejection_id:
            refusals.drop(self._store, [stump])
        with self._store.database.write() as connection:
            row = upsert(connection, watched_files).values(path_key=key, **asdict(seen))
            connection.execute(
                row.on_conflict_do_update(index_elements=["path_key"], set_=asdict(seen))
            )
            if seen.outcome == Outcome.TAKEN:
                taken = upsert(connection, taken_files).values(digest=digest)
                connection.execute(taken.on_conflict_do_nothing())
        self.seen[key] = seen


def _is_packed(head: bytes) -> bool:
    return head.startswith((GZIP_MAGIC, *ZIP_MAGICS))


def _is_stanford(head: bytes) -> bool:
    # Without its zero bytes, UTF-16 reads as ASCII.
    return NAMESPACE.encode() in head.replace(b"\0", b"")


def _may_be_a_report(refusal: Refusal, upload: Upload) -> bool:
    """Instructions, logs and photographs lie in export folders too, and are nobody's loss."""
    if is_named_as_report(refusal.name or upload.name):
        return True
    if isinstance(refusal.error, UnsupportedType):
        return False
    if refusal.error.code in _ONLY_A_REPORT_FAILS_SO:
        return True
    upload.file.seek(0)
    # With no name, the fault is the archive's own, and what it holds is unknown.
    return refusal.name is None or not _is_packed(upload.file.read(4))


def _is_unfinished(refused: list[Refusal], upload: Upload) -> bool:
    if any(refusal.error.code in _ENDS_EARLY for refusal in refused):
        return True
    # Windows sets a file's length before it copies, so the end is zeros until then.
    upload.file.seek(max(upload.size() - 64, 0))
    return not upload.file.read().strip(b"\0")
