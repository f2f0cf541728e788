"""The parts of unfinished patches. They lie in the database, so any replica can go on."""

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import timedelta
from itertools import chain
from typing import BinaryIO

from sqlalchemy import ColumnElement, Connection, delete, func, insert, select

from stanford_api.common.times import now
from stanford_api.errors import FILE_FAULTS, Conflict, InvalidInput
from stanford_api.messages.archives.patches import UnusablePatch
from stanford_api.reports.origin import Origin, require_sender
from stanford_api.settings import MIB
from stanford_api.storage.blobs import disk_errors
from stanford_api.storage.store import Store
from stanford_api.storage.tables.cab import patch_parts

MAX_BYTES_PER_MACHINE = 256 * MIB
MAX_PATCHES_PER_MACHINE = 4
MIN_PART_BYTES = 4096
ABANDONED_AFTER = timedelta(days=7)

_part = patch_parts.c


@dataclass(frozen=True)
class PatchKey:
    machine_id: str
    sha256: str

    @property
    def condition(self) -> ColumnElement[bool]:
        return (_part.machine_id == self.machine_id) & (_part.patch_id == self.sha256)


def held_bytes(store: Store, key: PatchKey) -> int:
    with store.database.read() as connection:
        return _held(connection, key)


def add_part(store: Store, key: PatchKey, start: int, data: bytes, origin: Origin) -> int:
    """Keep a part, and return how much is held. A part that does not start there is dropped."""
    if len(data) < MIN_PART_BYTES:
        raise InvalidInput(
            f"Only the last part may be under {MIN_PART_BYTES} bytes", code="bad_parameter"
        )
    limit = min(MAX_BYTES_PER_MACHINE, store.settings.max_report_size)
    with store.database.write() as connection:
        require_sender(connection, origin)
        held = _held(connection, key)
        if held != start:
            return held
        held += len(data)
        if held <= limit:
            row = {"machine_id": key.machine_id, "patch_id": key.sha256, "start": start}
            part = {"size": len(data), "received_at": now(), "data": data}
            connection.execute(insert(patch_parts), row | part)
            _drop_oldest_others(connection, key, room=limit - held)
            return held
    _drop(store, key)
    raise UnusablePatch(f"A patch may have at most {limit} bytes", code="patch_too_large")


@contextmanager
def assembled(store: Store, key: PatchKey, start: int, last_part: bytes) -> Iterator[BinaryIO]:
    """Yield the whole patch. Its parts go once it has had a final answer."""
    store.scratch.require_space(start)
    try:
        with disk_errors(), store.scratch.spool() as patch:
            digest = hashlib.sha256()
            for part in chain(_parts_before(store, key, start), [last_part]):
                digest.update(part)
                patch.write(part)
            if digest.hexdigest() != key.sha256:
                raise UnusablePatch("The patch does not have the SHA-256 that names it")
            patch.seek(0)
            yield patch
    except (UnusablePatch, *FILE_FAULTS):
        _drop(store, key)
        raise
    _drop(store, key)


def expire_parts(store: Store) -> None:
    abandoned = (
        select(_part.machine_id, _part.patch_id)
        .group_by(_part.machine_id, _part.patch_id)
        .having(func.max(_part.received_at) < now() - ABANDONED_AFTER)
    )
    with store.database.read() as connection:
        keys = [PatchKey(*row) for row in connection.execute(abandoned)]
    for key in keys:
        _drop(store, key)


def _held(connection: Connection, key: PatchKey) -> int:
    last = select(_part.start + _part.size).where(key.condition).order_by(_part.start.desc())
    return connection.scalar(last.limit(1)) or 0


def _parts_before(store: Store, key: PatchKey, stop: int) -> Iterator[bytes]:
    start = 0
    while start < stop:
        with store.database.read() as connection:
            data = connection.scalar(select(_part.data).where(key.condition, _part.start == start))
        if data is None:
            raise Conflict(f"Only {start} bytes of the patch are here", code="patch_incomplete")
        yield data[: stop - start]
        start += len(data)


def _drop_oldest_others(connection: Connection, key: PatchKey, *, room: int) -> None:
    others = (
        select(_part.patch_id, func.sum(_part.size))
        .where(_part.machine_id == key.machine_id, _part.patch_id != key.sha256)
        .group_by(_part.patch_id)
        .order_by(func.max(_part.received_at).desc())
    )
    for count, (patch_id, size) in enumerate(connection.execute(others).all(), 2):
        room -= size
        if room < 0 or count > MAX_PATCHES_PER_MACHINE:
            other = PatchKey(key.machine_id, patch_id)
            connection.execute(delete(patch_parts).where(other.condition))


def _drop(store: Store, key: PatchKey) -> None:
    # Most patches come in one request, and have no parts.
    if held_bytes(store, key):
        with store.database.write() as connection:
            connection.execute(delete(patch_parts).where(key.condition))
