"""Uploads that arrived whole and were refused: listed, and kept within a cap for another try."""

import hashlib
import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from datetime import datetime

from sqlalchemy import (
    ColumnElement,
    Connection,
    bindparam,
    delete,
    func,
    insert,
    select,
    true,
    update,
)

from stanford_api import audit
from stanford_api.access import identifiers
from stanford_api.access.actors import User, manages
from stanford_api.common.text import printable
from stanford_api.common.times import now
from stanford_api.errors import Conflict, NotFound
from stanford_api.messages.archives.upload import Upload, original_name
from stanford_api.reports.origin import Origin, require_sender
from stanford_api.reports.staging import Refusal
from stanford_api.storage.contents import CONTENT_COLUMNS, content_of
from stanford_api.storage.encodings import Content
from stanford_api.storage.store import Store
from stanford_api.storage.tables.reports import rejections
from stanford_api.storage.tables.system import contents

_MAX_LISTED_PER_SENDER = 1000
_MAX_REASONS = 10
_STORED_BYTES = contents.c.gzip_size + contents.c.br_size
_OF_SIZES = select(rejections.c.id, rejections.c.size).where(
    rejections.c.size.in_(bindparam("sizes", expanding=True))
)


@dataclass(frozen=True)
class RefusedUpload:
    id: str
    machine_id: str | None
    machine_is_certain: bool
    name: str | None
    size: int
    content_encoding: str
    code: str
    reason: str
    rejected_at: datetime
    is_kept: bool
    owner_id: int | None = field(repr=False)

    def origin(self, actor: User, machine_id: str | None = None) -> Origin:
        """Return the origin for a retry. A machine can be named only if the file came from none."""
        owner_id = None if actor.is_admin and machine_id is not None else self.owner_id
        if machine_id is not None and not self.machine_is_certain:
            return Origin(actor.name, identifiers.machine_id(machine_id), owner_id=owner_id)
        if machine_id not in (None, self.machine_id):
            raise Conflict(
                f"{self.id} came from machine {self.machine_id} and cannot become another's",
                code="machine_is_certain",
            )
        return Origin(actor.name, self.machine_id, self.machine_is_certain, self.owner_id)


def refusal_id(upload: Upload, origin: Origin) -> str:
    """Return the id of these bytes from this sender, so that a repeat replaces its entry."""
    sender = origin.machine_id if origin.owner_id is None else [origin.machine_id, origin.owner_id]
    digest = hashlib.sha256(json.dumps(sender).encode())
    for chunk in upload.raw_chunks():
        digest.update(chunk)
    return digest.hexdigest()[:16]


def keep(store: Store, upload: Upload, origin: Origin, refused: Sequence[Refusal]) -> None:
    """List a refused upload, and keep its bytes if they fit."""
    key, code = refusal_id(upload, origin), refused[0].error.code
    details = {
        "name": original_name(upload.name),
        "size": upload.size(),
        "content_encoding": upload.content_encoding,
        "code": code,
        "reason": _reason(upload, refused),
    }
    with ExitStack() as stack:
        content: Content | None = None
        staged = stack.enter_context(store.contents.stage(upload.raw_chunks()))
        if staged.content.gzip_size + staged.content.br_size <= store.settings.max_rejected_size:
            content = stack.enter_context(store.contents.publish(staged))
        with store.database.write() as connection:
            if content is not None:
                store.contents.keep(connection, content)
                details["content_key"] = content.key
            pushed_out = _put_on_list(store, connection, key, origin, details)
            audit.record(connection, refusal_event(origin, key, code))
    store.contents.sweep_only(pushed_out)


def refusal_event(origin: Origin, key: str | None, detail: str) -> audit.Event:
    """Return the audit entry for a refusal. A source's is for its owner, whatever it named."""
    machine_id = origin.machine_id if origin.owner_id is None else None
    return audit.Event("refuse", origin.actor, machine_id, key, detail, origin.owner_id)


def note_unread(store: Store, key: str, origin: Origin, refusal: Refusal, size: int) -> None:
    """List a file that was refused before its bytes were had."""
    details = {
        "name": original_name(refusal.name),
        "size": size,
        "content_encoding": "",
        "code": refusal.error.code,
        "reason": refusal.error.message,
    }
    with store.database.write() as connection:
        _put_on_list(store, connection, key, origin, details)


def forget(store: Store, uploads: Sequence[Upload], origin: Origin) -> None:
    """Take uploads that have now been accepted off the list."""
    sizes = [upload.size() for upload in uploads]
    with store.database.read() as connection:
        listed = dict(connection.execute(_OF_SIZES, {"sizes": sizes}).all())
    # An import that lacked the machine is put right by one that names it.
    origins = (origin,) if origin.is_certain else (origin, replace(origin, machine_id=None))
    suspects = (upload for upload in uploads if upload.size() in listed.values())
    ids = (refusal_id(upload, each) for upload in suspects for each in origins)
    drop(store, [key for key in ids if key in listed])


def drop(store: Store, ids: Sequence[str]) -> None:
    if ids:
        with store.database.write() as connection:
            _delete(store, connection, rejections.c.id.in_(ids))


def dismiss(store: Store, actor: User, key: str) -> None:
    refused = find_refused(store, actor, key)
    with store.database.write() as connection:
        discarded = _delete(store, connection, rejections.c.id == key)
        audit.record(connection, audit.Event("dismiss", actor.name, refused.machine_id, key))
    store.contents.sweep_only(discarded)


def expire_refused(store: Store, cutoff: datetime) -> None:
    with store.database.write() as connection:
        _delete(store, connection, rejections.c.rejected_at < cutoff)


def list_refused(
    store: Store,
    actor: User,
    *,
    machine_id: str | None = None,
    after: tuple[datetime, str] | None = None,
    limit: int | None = None,
    offset: int = 0,
) -> list[RefusedUpload]:
    """List refused uploads, newest first. `after` is the time and id that ended the last page."""
    conditions = [] if machine_id is None else [rejections.c.machine_id == machine_id]
    if after is not None:
        at, key = rejections.c.rejected_at, rejections.c.id
        conditions.append((at < after[0]) | ((at == after[0]) & (key > after[1])))
    return _read(store, actor, *conditions, limit=limit, offset=offset)


def count_refused(store: Store, actor: User) -> int:
    mine = _shown_to(actor)
    with store.database.read() as connection:
        return connection.execute(
            select(func.count()).select_from(rejections).where(mine)
        ).scalar_one()


def find_refused(store: Store, actor: User, key: str) -> RefusedUpload:
    for refused in _read(store, actor, rejections.c.id == key):
        return refused
    raise NotFound(f"There is no refused file {key}", code="unknown_rejection")


@contextmanager
def reopened(store: Store, refused: RefusedUpload) -> Iterator[Upload]:
    kept = select(*CONTENT_COLUMNS).join_from(rejections, contents)
    with store.database.read() as connection:
        row = connection.execute(kept.where(rejections.c.id == refused.id)).first()
    if row is None:
        raise Conflict(
            "The bytes of this file were not kept (max_rejected_size). Send it again",
            code="not_kept",
        )
    with store.contents.spooled(content_of(row)) as file:
        yield Upload(file, refused.name, refused.content_encoding)


def _read(
    store: Store,
    actor: User,
    *conditions: ColumnElement[bool],
    limit: int | None = None,
    offset: int = 0,
) -> list[RefusedUpload]:
    columns = [rejections.c[name] for name in RefusedUpload.__annotations__ if name != "is_kept"]
    statement = (
        select(*columns, rejections.c.content_key.is_not(None).label("is_kept"))
        .where(_shown_to(actor), *conditions)
        .order_by(rejections.c.rejected_at.desc(), rejections.c.id)
    )
    with store.database.read() as connection:
        return [
            RefusedUpload(**row._asdict())
            for row in connection.execute(statement.limit(limit).offset(offset))
        ]


def _shown_to(actor: User) -> ColumnElement[bool]:
    # An import's fallback machine is no proof that the file is that owner's.
    from_own_machine = manages(actor, rejections.c.machine_id) & rejections.c.machine_is_certain
    is_theirs = (rejections.c.owner_id == actor.id) | (
        rejections.c.owner_id.is_(None) & from_own_machine
    )
    return true() if actor.is_admin else is_theirs


def _reason(upload: Upload, refused: Sequence[Refusal]) -> str:
    own_names = (None, original_name(upload.name))
    reasons = [
        each.error.message if each.name in own_names else f"{each.name}: {each.error.message}"
        for each in refused[:_MAX_REASONS]
    ]
    if len(refused) > _MAX_REASONS:
        reasons.append(f"and {len(refused) - _MAX_REASONS} more")
    return printable("; ".join(reasons))


def _put_on_list(
    store: Store, connection: Connection, key: str, origin: Origin, details: Mapping[str, object]
) -> list[str]:
    """List a file in place of any earlier refusal of it. Returns the discarded contents' keys."""
    require_sender(connection, origin)
    source = {
        "machine_id": origin.machine_id,
        "machine_is_certain": origin.is_certain,
        "owner_id": origin.owner_id,
    }
    replaced = _delete(store, connection, rejections.c.id == key)
    connection.execute(insert(rejections), {"id": key, "rejected_at": now(), **source, **details})
    return replaced + _hold_to_caps(store, connection, origin)


def _delete(store: Store, connection: Connection, which: ColumnElement[bool]) -> list[str]:
    gone = delete(rejections).where(which).returning(rejections.c.content_key)
    return store.contents.discard(connection, connection.scalars(gone).all())


def _hold_to_caps(store: Store, connection: Connection, origin: Origin) -> list[str]:
    """Trim the list and the kept bytes. Returns the discarded contents' keys."""
    column = rejections.c
    own = select(column.id).filter_by(machine_id=origin.machine_id, owner_id=origin.owner_id)
    surplus = own.order_by(column.rejected_at.desc()).offset(_MAX_LISTED_PER_SENDER)
    discarded = _delete(store, connection, column.id.in_(surplus))
    sender = column.machine_id, column.owner_id
    usage = select(*sender, func.sum(_STORED_BYTES)).join_from(rejections, contents)
    used = {(row[0], row[1]): row[2] for row in connection.execute(usage.group_by(*sender))}
    # The sender that takes most room gives way, so one faulty machine cannot push out the rest.
    while sum(used.values()) > store.settings.max_rejected_size:
        largest = max(used, key=used.__getitem__)
        oldest = connection.execute(
            select(column.id, column.content_key, _STORED_BYTES)
            .join_from(rejections, contents)
            .where(column.machine_id == largest[0], column.owner_id == largest[1])
            .order_by(column.rejected_at)
            .limit(1)
        ).one()
        connection.execute(update(rejections).filter_by(id=oldest.id).values(content_key=None))
        discarded += store.contents.discard(connection, [oldest.content_key])
        used[largest] -= oldest[2]
    return discarded
