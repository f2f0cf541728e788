"""Checks a backup, and brings it back: first the blobs, then all rows in one transaction."""

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from sqlalchemy import Connection, exists, inspect, select, update

from stanford_api.common.text import counted
from stanford_api.errors import Conflict, InvalidInput
from stanford_api.maintenance.backup import rows
from stanford_api.maintenance.backup.copying import copy_blob, rebuild, unsound_blobs
from stanford_api.maintenance.backup.folder import BackupFolder, Manifest
from stanford_api.production.forgetting import end_resuming
from stanford_api.storage import encodings
from stanford_api.storage.blobs import BlobStore
from stanford_api.storage.database import Database
from stanford_api.storage.encodings import Content
from stanford_api.storage.inventory import Damage, Progress, damage_to, each_kept, in_parallel
from stanford_api.storage.migrate import current_revision, migrate, require_known, upgrade
from stanford_api.storage.store import Store
from stanford_api.storage.tables import production
from stanford_api.storage.tables.system import contents, installation


@dataclass(frozen=True)
class CheckedBackup:
    manifest: Manifest
    damage: list[Damage]


def check_backup(path: Path, progress: Progress) -> CheckedBackup:
    folder = BackupFolder(path)
    with folder.reading() as (manifest, index):
        checked = in_parallel(partial(unsound_blobs, folder.blobs()), each_kept(index, progress))
        problems = {
            content.key: f"{' and '.join(bad)} missing or damaged in the backup"
            for content, bad in checked
            if bad
        }
        remedy = "Delete the damaged blobs from the backup, and back up again."
        return CheckedBackup(
            manifest, [replace(each, remedy=remedy) for each in _named(index, problems)]
        )


def restore_backup(
    store: Store, path: Path, progress: Progress, *, skip_damaged: bool
) -> CheckedBackup:
    """Fill a store that is not migrated yet from the backup.

    Until the last step the store holds no data, so a rerun is safe.
    """
    folder = BackupFolder(path)
    with folder.reading() as (manifest, index):
        with store.database.read() as connection:
            _require_unused(connection)
        store.blobs.check()
        lost, resized = {}, []
        bring_back = partial(_bring_back, store, folder.blobs())
        for content, restored in in_parallel(bring_back, each_kept(index, progress)):
            if restored is None:
                lost[content.key] = "it is missing or damaged in the backup"
            elif restored != content:
                resized.append(restored)
        if lost and not skip_damaged:
            raise InvalidInput(
                f"Nothing was restored, since the backup has lost {counted(len(lost), 'file')}. "
                "`stanford verify --backup` names them, and --skip-damaged restores all the rest",
                code="damaged_backup",
            )
        _load_rows(store, manifest, index, resized)
        return CheckedBackup(manifest, _named(index, lost))


def _bring_back(store: Store, backup: BlobStore, content: Content) -> Content | None:
    """Copy the blobs that the store lacks.

    What the store has already, from an earlier try or from before a lost database, stays.
    """
    names = encodings.blob_names(content.key)
    failed = [
        name
        for name in unsound_blobs(store.blobs, content)
        if not copy_blob(content, name, backup, store.blobs, store.scratch)
    ]
    if not failed:
        return content
    for name in names:
        if name not in failed:
            return rebuild(content, name, store.blobs, store.scratch)
    return None


def _load_rows(store: Store, manifest: Manifest, index: Database, resized: list[Content]) -> None:
    with index.snapshot() as source, store.database.write() as target:
        _require_unused(target)
        if current_revision(target) is not None:
            rows.schema_of(target).drop_all(target)
            target.exec_driver_sql("DROP TABLE alembic_version")
        upgrade(target, manifest.revision)
        names = rows.schema_of(source).tables
        rows.copy_rows(source, target, names)
        rows.resume_ids(target, names, manifest.last_ids)
        upgrade(target, "head")
        end_resuming(target)
        for content in resized:
            sizes = {"gzip_size": content.gzip_size, "br_size": content.br_size}
            target.execute(update(contents).where(contents.c.key == content.key).values(sizes))
        if not store.database.is_sqlite:
            target.exec_driver_sql("ANALYZE")
    migrate(store.database)


def _require_unused(connection: Connection) -> None:
    """Refuse a database that holds more than the bare tables which any command leaves behind."""
    if (revision := current_revision(connection)) is None:
        is_used = bool(inspect(connection).get_table_names())
    else:
        require_known(revision)
        tables = rows.schema_of(connection).tables
        is_used = bool(connection.scalar(select(installation.c.has_started))) or any(
            connection.scalar(select(exists().select_from(table)))
            for name, table in tables.items()
            if name not in (installation.name, production.state.name)
        )
    if is_used:
        raise Conflict(
            "This installation already holds data. Restore into an empty data folder or database, "
            "before any server starts on it",
            code="target_not_empty",
        )


def _named(index: Database, problems: dict[str, str]) -> list[Damage]:
    with index.read() as connection:
        schema = rows.schema_of(connection)
        return [
            entry
            for key, problem in problems.items()
            for entry in damage_to(connection, schema, key, problem)
        ]
