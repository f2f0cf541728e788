"""The backup folder. Replacing its manifest is the one step that turns a backup into the next."""

import hashlib
import re
import secrets
import shutil
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from pydantic import AwareDatetime, BaseModel, Field, ValidationError
from sqlalchemy import select

from stanford_api.common import durable
from stanford_api.common.batches import batched
from stanford_api.common.locks import locked
from stanford_api.errors import Conflict, InvalidInput
from stanford_api.storage.blobs import FolderBlobs
from stanford_api.storage.contents import KEPT
from stanford_api.storage.database import IDS_PER_QUERY, Database
from stanford_api.storage.migrate import known_revisions
from stanford_api.storage.tables.system import contents

FORMAT = 1

_MANIFEST, _LOCK = "backup.json", "backup.lock"
_INDEX = r"index-[0-9a-f]{16}\.db"
_BLOB = re.compile(r"[0-9a-f]{32}\.(gz|br)")
# What an empty disk holds.
_LITTER = ("lost+found", "System Volume Information", "$RECYCLE.BIN")


class _Versioned(BaseModel):
    format: int


class Manifest(_Versioned):
    program: str
    revision: str
    installation: str
    taken_at: AwareDatetime
    index: str = Field(pattern=f"^{_INDEX}$")
    index_sha256: str
    contents: int
    last_ids: dict[str, int]
    """For each table that numbers its rows, the highest number that it ever gave out."""


class BackupFolder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.scratch = path / "tmp"

    def blobs(self) -> FolderBlobs:
        return FolderBlobs(self.path / "blobs")

    def manifest(self) -> Manifest | None:
        """Return the manifest, or None until a first backup has finished."""
        try:
            text = (self.path / _MANIFEST).read_bytes()
            if (found := _Versioned.model_validate_json(text).format) != FORMAT:
                raise self._too_new(f"format {found}")
            manifest = Manifest.model_validate_json(text)
        except FileNotFoundError:
            return None
        except ValidationError:
            raise self._damaged(_MANIFEST) from None
        if manifest.revision not in known_revisions():
            raise self._too_new(f"schema {manifest.revision}")
        return manifest

    @contextmanager
    def reading(self) -> Iterator[tuple[Manifest, Database]]:
        """Open the finished backup and check its index.

        It writes nothing, so the disk may be read-only.
        """
        manifest = self.manifest()
        if manifest is None and (self.path / _LOCK).exists():
            message = f"The backup in {self.path} never finished: it has no {_MANIFEST}"
            raise InvalidInput(message, code="unfinished_backup")
        if manifest is None:
            raise InvalidInput(f"There is no backup in {self.path}", code="no_backup")
        index = self.path / manifest.index
        if not index.is_file() or sha256_of(index) != manifest.index_sha256:
            raise self._damaged(manifest.index)
        with closing(Database(index)) as database:
            yield manifest, database

    @contextmanager
    def writing(self) -> Iterator[None]:
        """Make the folder private, and keep other backups out of it."""
        durable.make_folder(self.path, mode=0o700)
        names = {path.name for path in self.path.iterdir() if not path.name.startswith(".")}
        if names.difference(_LITTER) and not names & {_MANIFEST, _LOCK}:
            message = f"{self.path} holds other files. Name an empty folder or an earlier backup"
            raise Conflict(message, code="folder_in_use")
        # FAT and many network mounts have no modes.
        with suppress(PermissionError):
            self.path.chmod(0o700)
        busy = Conflict(f"Another backup is writing to {self.path}", code="backup_running")
        with locked(self.path / _LOCK, wait_seconds=0, busy=busy):
            shutil.rmtree(self.scratch, ignore_errors=True)
            self.scratch.mkdir(exist_ok=True)
            try:
                yield
            finally:
                shutil.rmtree(self.scratch, ignore_errors=True)

    def new_index(self) -> Path:
        return self.scratch / f"index-{secrets.token_hex(8)}.db"

    def finish(self, manifest: Manifest) -> None:
        """Switch to the new backup, and only then remove what the old one alone needed."""
        index = self.path / manifest.index
        durable.sync_file(self.scratch / manifest.index)
        durable.publish(self.scratch / manifest.index, index)
        text = manifest.model_dump_json(indent=2) + "\n"
        durable.write_file(self.path / _MANIFEST, [text.encode()], overwrite=True)
        for path in self.path.iterdir():
            if re.fullmatch(_INDEX, path.name) and path != index:
                path.unlink()
        with closing(Database(index)) as database:
            for subfolder in (self.path / "blobs").glob("??"):
                _remove_unlisted(subfolder, database)

    def _damaged(self, name: str) -> InvalidInput:
        message = f"The backup in {self.path} is damaged: {name} is not as it was written"
        return InvalidInput(message, code="damaged_backup")

    def _too_new(self, what: str) -> Conflict:
        message = f"The backup in {self.path} is from a newer version ({what}). Upgrade the program"
        return Conflict(message, code="newer_data")


def sha256_of(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _remove_unlisted(subfolder: Path, index: Database) -> None:
    """Delete the blobs in this subfolder that the index does not keep."""
    paths = [path for path in subfolder.iterdir() if _BLOB.fullmatch(path.name)]
    for batch in batched(paths, IDS_PER_QUERY):
        among = contents.c.key.in_([path.stem for path in batch])
        with index.read() as connection:
            rows = connection.execute(select(contents.c.key, contents.c.state).where(among))
            kept = {row.key for row in rows if row.state == KEPT}
        for path in batch:
            if path.stem not in kept:
                path.unlink()
