"""Hands inbox items to the control system: whole, in order, and once.

Each is written in a hidden subfolder, marked as ready, and renamed into place. After a power
cut, a mark without its file shows that the rename happened, even if the control system has
since consumed the file. With no mark the item is written again, so doubt never loses one.
"""

import ctypes
import hashlib
import logging
import os
import re
import shutil
import stat
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path

from sqlalchemy import select

from stanford_api.cab import status_store
from stanford_api.common import durable
from stanford_api.errors import NotFound, StanfordError
from stanford_api.inbox import delivery
from stanford_api.messages.names import safe_filename
from stanford_api.storage.contents import StoredFile
from stanford_api.storage.store import Store
from stanford_api.storage.tables.inbox import instructions

log = logging.getLogger(__name__)

STAGING_PREFIX = ".stanford-"
# Up to 899999, so that somebody else's file cannot push the count past six digits.
_NUMBERED = re.compile(r"([0-8][0-9]{5})_")
# FAT keeps times to two seconds.
_TIME_STEP_SECONDS = 2


class ImportFolder:
    def __init__(self, store: Store, machine_id: str, folder: Path) -> None:
        self._store = store
        self._machine_id = machine_id
        self._folder = folder
        self._entry = status_store.StatusEntry(store, status_store.IMPORT)
        self._has_tidied = False

    def step(self, stopping: threading.Event) -> float:
        settings, problem = self._store.settings, None
        try:
            self._deliver_all(stopping)
        except OSError as error:
            problem = (
                f"Instructions cannot be put in the import folder {self._folder}: "
                f"{error.strerror}. Is its drive connected, and does the folder exist?"
            )
        except StanfordError as error:
            problem = f"The next instruction cannot be delivered, and the rest wait. {error}."
        if problem and [problem] != self._entry.value.get("problems"):
            log.warning(problem)
        self._entry.set(problems=[problem] if problem else [])
        return settings.scan_seconds if problem else min(0.5, settings.scan_seconds)

    def _deliver_all(self, stopping: threading.Event) -> None:
        self._folder.stat()
        for item_id in delivery.waiting_ids(self._store, self._machine_id):
            if stopping.is_set():
                return
            self._has_tidied = False
            # The owner may withdraw one at any time.
            with suppress(NotFound):
                self._deliver(delivery.open_item(self._store, self._machine_id, item_id))
        if not self._has_tidied:
            for leftover in self._folder.glob(f"{STAGING_PREFIX}*"):
                shutil.rmtree(leftover, ignore_errors=True)
            self._has_tidied = True

    def _deliver(self, item: StoredFile) -> None:
        staging = self._folder / (
            STAGING_PREFIX + hashlib.sha256(item.id.encode()).hexdigest()[:16]
        )
        staged, mark = staging / "staged.tmp", staging / "ready.tmp"
        if not mark.exists():
            staging.mkdir(exist_ok=True)
            _hide(staging)
            durable.sync_folder(self._folder)
            durable.write_file(staged, self._store.contents.read(item.content), overwrite=True)
            durable.write_file(mark, [])
        if staged.exists():
            self._publish(staged, item)
        else:
            # Whoever renamed it may not have lived to sync that.
            durable.sync_folder(self._folder)
        delivery.acknowledge(self._store, self._machine_id, item.id)
        log.info("Delivered an instruction", extra={"fields": {"item": item.id}})
        shutil.rmtree(staging, ignore_errors=True)

    def _publish(self, staged: Path, item: StoredFile) -> None:
        with self._store.database.read() as connection:
            number, file_type = connection.execute(
                select(instructions.c.number, instructions.c.type).filter_by(id=item.id)
            ).one()
        last_number, last_time = self._last_waiting()
        name = safe_filename(item.name, file_type, fallback=item.id)
        number = max(number, last_number + 1)
        while os.path.lexists(target := self._folder / f"{number:06}_{name}"):
            number += 1
        moment = max(time.time(), last_time + _TIME_STEP_SECONDS)
        # Some shares and FAT mounts let only their owner set a time.
        with suppress(PermissionError):
            os.utime(staged, (moment, moment))
        durable.sync_file(staged)
        # Not `durable.publish`: its link and unlink are two steps, and the mark needs one.
        durable.rename(staged, target, overwrite=False)

    def _last_waiting(self) -> tuple[int, float]:
        """Return the highest number and the latest time among the files not yet consumed."""
        number, moment = 0, 0.0
        for path in self._folder.iterdir():
            match = _NUMBERED.match(path.name)
            if match:
                with suppress(FileNotFoundError):
                    number, moment = max(number, int(match[1])), max(moment, path.stat().st_mtime)
        return number, moment


def _hide(folder: Path) -> None:
    """Hide a folder on Windows too, where a leading dot does not."""
    if sys.platform == "win32":
        ctypes.windll.kernel32.SetFileAttributesW(str(folder), stat.FILE_ATTRIBUTE_HIDDEN)
