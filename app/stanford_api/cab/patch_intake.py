"""Makes a file from a machine's patch and an earlier file of that machine, and takes it in."""

import hashlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import BinaryIO

from sqlalchemy import select

from stanford_api.errors import TooLarge
from stanford_api.messages.archives.patches import PatchReader, Target, UnusablePatch
from stanford_api.messages.archives.unpack import BYTES_PER_SENT_BYTE, FREE_BYTES
from stanford_api.messages.archives.upload import Upload
from stanford_api.reports import refusals
from stanford_api.reports.intake import Receipt, take_in
from stanford_api.reports.origin import Origin
from stanford_api.reports.staging import Refusal
from stanford_api.storage.blobs import DamagedBlob, disk_errors
from stanford_api.storage.contents import CONTENT_COLUMNS, content_of
from stanford_api.storage.encodings import Content
from stanford_api.storage.store import Store
from stanford_api.storage.tables.reports import files
from stanford_api.storage.tables.reports import rejections as rejection_rows
from stanford_api.storage.tables.system import contents

_LARGEST_STORABLE_SIZE = 2**63 - 1


def own_content(store: Store, machine_id: str | None, file_id: str) -> Content | None:
    """Find one of a machine's reports. Another machine's looks like one that does not exist."""
    if not file_id.isprintable():
        return None
    statement = select(*CONTENT_COLUMNS).join_from(files, contents)
    with store.database.read() as connection:
        row = connection.execute(
            statement.where(files.c.id == file_id, files.c.machine_id == machine_id)
        ).first()
    return content_of(row) if row else None


def take_in_patch(
    store: Store,
    patch: BinaryIO,
    name: str | None,
    origin: Origin,
    find_base: Callable[[str], Content | None],
) -> Receipt:
    """Rebuild the file and take it in. `find_base` looks a report up by the sender's id for it."""
    patch_size = patch.seek(0, 2)
    patch.seek(0)
    reader = PatchReader(patch)
    _require_size(store, reader.target, name, origin)
    base = None if reader.base_id is None else find_base(reader.base_id)
    if reader.base_id is not None and base is None:
        raise _base_gone()
    growth = reader.target.size - (base.size if base else 0)
    if growth > max(FREE_BYTES, BYTES_PER_SENT_BYTE * patch_size):
        raise UnusablePatch("The patch adds far more than any real one of its size")
    with disk_errors(), store.scratch.spool() as file:
        with _opened(store, base) as read_base:
            store.scratch.require_space(reader.target.size)
            file.writelines(reader.rebuild(read_base))
        return take_in(store, Upload(file, name), origin)


def _require_size(store: Store, target: Target, name: str | None, origin: Origin) -> None:
    key = hashlib.sha256(f"{origin.machine_id}\n{target.sha256}".encode()).hexdigest()[:16]
    limit = store.settings.max_report_size
    if target.size > limit:
        error = TooLarge(f"The file has {target.size} bytes, and the limit is {limit}")
        size = min(target.size, _LARGEST_STORABLE_SIZE)
        refusals.note_unread(store, key, origin, Refusal(name, error), size)
        raise error
    # The limit may have been raised since.
    with store.database.read() as connection:
        listed = list(connection.scalars(select(rejection_rows.c.id).filter_by(id=key)))
    refusals.drop(store, listed)


@contextmanager
def _opened(store: Store, base: Content | None) -> Iterator[Callable[[int, int], bytes]]:
    """Yield a reader of the base. It is unpacked to disk, since a patch copies in any order."""
    with store.scratch.spool() as file:
        if base is not None:
            store.scratch.require_space(base.size)
            try:
                file.writelines(store.contents.read(base))
            except DamagedBlob:
                raise _base_gone() from None
        size = file.tell()

        def read(offset: int, length: int) -> bytes:
            file.seek(min(offset, size))
            return file.read(length)

        yield read


def _base_gone() -> UnusablePatch:
    return UnusablePatch("The base of the patch is not here", code="base_gone")
