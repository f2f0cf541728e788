"""Takes a backup of one moment while the installation goes on working."""

import hashlib
from collections.abc import Iterable
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

from sqlalchemy import Connection, func, select

from stanford_api import __version__
from stanford_api.common.times import now
from stanford_api.errors import Conflict, Unavailable
from stanford_api.maintenance.backup import rows
from stanford_api.maintenance.backup.copying import copy_blob
from stanford_api.maintenance.backup.folder import FORMAT, BackupFolder, Manifest, sha256_of
from stanford_api.storage import encodings
from stanford_api.storage.contents import content_of
from stanford_api.storage.database import Database
from stanford_api.storage.encodings import Content
from stanford_api.storage.inventory import (
    KEPT_CONTENTS,
    Damage,
    Progress,
    damage_to,
    each_kept,
    in_parallel,
    is_kept,
)
from stanford_api.storage.migrate import current_revision, require_known, upgrade
from stanford_api.storage.scratch import Scratch
from stanford_api.storage.store import Store
from stanford_api.storage.tables.system import contents, installation

_ATTEMPTS = 10


@dataclass(frozen=True)
class NewBackup:
    manifest: Manifest
    copied: int
    damage: list[Damage]


class _Overtaken(Exception):
    """Something in the snapshot was deleted before it could be copied."""


def take_backup(store: Store, path: Path, progress: Progress) -> NewBackup:
    """Copy the installation into `path`.

    Whatever goes wrong, an earlier backup there stays whole until this one is.
    """
    folder = BackupFolder(path)
    store.blobs.check()
    with folder.writing():
        _require_same_installation(store, folder)
        copier = _Copier(store, folder)
        # The bulk comes first, so that the snapshot stays short and little expires under it.
        copier.copy(each_kept(store.database, progress))
        for _ in range(_ATTEMPTS):
            try:
                manifest, damage = _copy_one_moment(store, folder, copier)
            except _Overtaken:
                continue
            folder.finish(manifest)
            return NewBackup(manifest, copier.copied, damage)
    raise Unavailable("Files kept being deleted before they could be copied. Back up again")


class _Copier:
    def __init__(self, store: Store, folder: BackupFolder) -> None:
        self._source, self._target = store.blobs, folder.blobs()
        self._scratch = Scratch(folder.scratch, store.settings.min_free_space)
        self.copied = 0

    def copy(self, todo: Iterable[Content]) -> dict[Content, list[str]]:
        """Copy one content's blobs, and return those that could not be had."""
        failed = {}
        for content, lost in in_parallel(self._copy, filter(self._lacking, todo)):
            if lost:
                failed[content] = lost
            else:
                self.copied += 1
        return failed

    def _copy(self, content: Content) -> list[str]:
        return [
            name
            for name in self._lacking(content)
            if not copy_blob(content, name, self._source, self._target, self._scratch)
        ]

    def _lacking(self, content: Content) -> list[str]:
        # A blob never changes, and got its name here only after it had passed its hash.
        paths = map(self._target.path, encodings.blob_names(content.key))
        return [
            path.name
            for path in paths
            if not path.exists() or path.stat().st_size != encodings.blob_size(content, path.name)
        ]


def _copy_one_moment(
    store: Store, folder: BackupFolder, copier: _Copier
) -> tuple[Manifest, list[Damage]]:
    index = folder.new_index()
    with store.database.snapshot() as source:
        revision, taken_at = require_known(current_revision(source)), now()
        newest_first = KEPT_CONTENTS.order_by(contents.c.started_at.desc())
        with source.execute(newest_first.execution_options(yield_per=1000)) as kept:
            failed = copier.copy(map(content_of, kept))
        if not all(is_kept(store.database, content) for content in failed):
            raise _Overtaken
        with closing(Database(index)) as database, database.write() as target:
            upgrade(target, revision)
            schema = rows.schema_of(target)
            rows.copy_rows(source, target, schema.tables)
            damage = [
                entry
                for content, lost in failed.items()
                for entry in damage_to(target, schema, content.key, _problem(lost))
            ]
            count = target.scalar(KEPT_CONTENTS.with_only_columns(func.count())) or 0
        last_ids, identity = rows.last_ids(source, schema.tables), _identity(source)
    manifest = Manifest(
        format=FORMAT,
        program=__version__,
        revision=revision,
        installation=identity,
        taken_at=taken_at,
        index=index.name,
        index_sha256=sha256_of(index),
        contents=count,
        last_ids=last_ids,
    )
    return manifest, damage


def _problem(lost: list[str]) -> str:
    if len(lost) == 1:
        return f"{lost[0]} is damaged in the store, but the backup has the other encoding"
    return "it is damaged in the store, and so is missing from the backup"


def _require_same_installation(store: Store, folder: BackupFolder) -> None:
    """Refuse a folder that holds the backup of another installation.

    A mistyped setting must not replace a good backup with one of some other, empty store.
    """
    earlier = folder.manifest()
    with store.database.read() as connection:
        if earlier and earlier.installation != _identity(connection):
            message = f"{folder.path} holds the backup of another installation. Name another folder"
            raise Conflict(message, code="other_installation")


def _identity(connection: Connection) -> str:
    salt = connection.execute(select(installation.c.password_salt)).scalar_one()
    return hashlib.sha256(salt).hexdigest()[:16]
