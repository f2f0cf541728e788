"""An open installation: what every service is given."""

import re
from types import TracebackType
from typing import Self

from stanford_api.errors import InvalidInput
from stanford_api.settings import Settings
from stanford_api.storage.blobs import BlobStore, FolderBlobs
from stanford_api.storage.contents import Contents
from stanford_api.storage.database import Database
from stanford_api.storage.migrate import migrate
from stanford_api.storage.scratch import open_scratch
from stanford_api.storage.seal import open_seal

DATABASE_NAME = "stanford.db"


class Store:
    """The database and the stored bytes, created and migrated as needed. Threads may share it."""

    def __init__(self, settings: Settings, *, migrating: bool = True) -> None:
        self.settings = settings
        self.scratch = open_scratch(settings)
        self.blobs = _open_blobs(settings)
        url = settings.database_url
        self.database = Database(
            url.get_secret_value() if url else settings.data_dir / DATABASE_NAME
        )
        self.seal = open_seal(self.database)
        self.contents = Contents(self.database, self.blobs, self.scratch)
        try:
            with self.database.operator_errors():
                if migrating:
                    migrate(self.database)
                    self.database.secure_log()
                else:
                    with self.database.read() as connection:
                        connection.exec_driver_sql("SELECT 1")
        except BaseException:
            self.close()
            raise

    def check_ready(self) -> None:
        """Raise Unavailable or DiskFull unless a report could be taken in."""
        self.database.check_writable()
        self.blobs.check()

    def close(self) -> None:
        self.seal.close()
        self.database.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        trace: TracebackType | None,
    ) -> None:
        self.close()


def _open_blobs(settings: Settings) -> BlobStore:
    if settings.storage_url is None:
        return FolderBlobs(settings.data_dir / "blobs")
    if not re.fullmatch(r"s3://[\w.:-]+(/.*)?", settings.storage_url, re.ASCII):
        raise InvalidInput("storage_url must be s3://BUCKET[/PREFIX]", code="bad_setting")
    try:
        from stanford_api.storage.s3 import S3Blobs
    except ImportError:
        raise InvalidInput(
            "S3 needs the `s3` extra: in a clone, pip install '.[s3]'", code="missing_extra"
        ) from None
    return S3Blobs(settings.storage_url, settings)
