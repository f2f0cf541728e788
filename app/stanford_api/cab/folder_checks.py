"""Tries the folders that somebody has named on the set-up page."""

import os
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from stanford_api.cab.folders import list_folders
from stanford_api.cab.import_folder import STAGING_PREFIX
from stanford_api.cab.recognising import named_machines
from stanford_api.errors import InvalidInput
from stanford_api.messages.archives.upload import Upload
from stanford_api.messages.names import is_named_as_report
from stanford_api.storage.store import Store

_REPORTS_TO_READ = 8


def check_export_folders(store: Store, folders: Sequence[Path]) -> tuple[int, tuple[str, ...]]:
    """Return how many reports the folders hold, and the machine ids in the newest of them."""
    if not folders:
        raise InvalidInput("Name the folder to which the control system writes its reports")
    for folder in folders:
        _require_folder(store, folder)
    listing = list_folders(folders, data_dir=store.settings.data_dir, inbox_dir=None)
    if listing.problems:
        raise InvalidInput(listing.problems[0])
    reports = [each for each in listing.files if is_named_as_report(each.path.name)]
    newest = sorted(reports or listing.files, key=lambda each: -each.modified_ns)
    machines: list[str] = []
    for found in newest[:_REPORTS_TO_READ]:
        # The control system may have it open. Another file will do.
        with suppress(OSError), found.path.open("rb") as file:
            machines += named_machines(store, Upload(file, found.path.name))
    return len(reports), tuple(dict.fromkeys(machines))


def check_import_folder(store: Store, folder: Path | None) -> None:
    """Refuse a folder that cannot be written to. None is made, since a typo would hide there."""
    if folder is None:
        return
    _require_folder(store, folder)
    probe = folder / f"{STAGING_PREFIX}check"
    try:
        probe.mkdir(exist_ok=True)
        probe.rmdir()
    except OSError as error:
        raise InvalidInput(f"Nothing can be written to {folder}: {error.strerror}") from None


def _require_folder(store: Store, folder: Path) -> None:
    if not folder.is_absolute():
        raise InvalidInput(f"Give the whole path of {folder}, starting with its drive")
    if not os.path.isdir(folder):  # noqa: PTH112 - it never raises
        raise InvalidInput(f"There is no folder {folder}. Check its spelling, and its drive")
    if os.path.realpath(folder) == os.path.realpath(store.settings.data_dir):
        raise InvalidInput(f"{folder} is this program's own. Name the control system's folder")
