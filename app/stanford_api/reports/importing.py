"""Takes in files and folders that an operator names."""

import errno
import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from stanford_api.errors import InvalidInput
from stanford_api.messages.archives.upload import Upload
from stanford_api.reports.intake import Receipt, take_in_all
from stanford_api.reports.origin import Origin
from stanford_api.reports.refusals import Refusal
from stanford_api.storage.store import Store

_LITTER = ("thumbs.db", "desktop.ini", "__macosx")
# Below the 256 open files that macOS allows a process.
_GROUP_FILES = 200
_GROUP_BYTES = 32 * 1024 * 1024


@dataclass(frozen=True)
class Imported:
    path: Path
    receipt: Receipt


def files_under(paths: Sequence[Path]) -> list[Path]:
    """Return the files in and among these paths, with any folder that cannot be listed."""
    found: list[Path] = []

    def keep_unlistable(error: OSError) -> None:
        found.append(Path(error.filename))

    for path in paths:
        if not path.is_dir():
            found.append(path)
            continue
        for folder, subfolders, names in os.walk(path, onerror=keep_unlistable):
            subfolders[:] = sorted(filter(_is_wanted, subfolders))
            found += [Path(folder, name) for name in sorted(filter(_is_wanted, names))]
    return found


def import_files(store: Store, paths: Sequence[Path], origin: Origin) -> Iterator[Imported]:
    """Take the files in, and yield one result for each. A bad file does not stop the rest."""
    # A later file may show whose MachineKey an earlier one has, so order must not matter.
    postponed: list[Imported] = []
    for each in _import(store, paths, origin):
        if any(refusal.error.code == "no_machine" for refusal in each.receipt.refused):
            postponed.append(each)
        else:
            yield each
    again = _import(store, [first.path for first in postponed], origin)
    for first, second in zip(postponed, again, strict=True):
        earlier = {report.id: report for report in reversed(first.receipt.accepted)}
        accepted = [earlier.pop(report.id, report) for report in second.receipt.accepted]
        yield Imported(first.path, Receipt(accepted, second.receipt.refused))


def _import(store: Store, paths: Sequence[Path], origin: Origin) -> Iterator[Imported]:
    remaining = iter(paths)
    while True:
        with ExitStack() as open_files:
            group = _next_group(remaining, open_files)
            uploads = [each for _, each in group if isinstance(each, Upload)]
            receipts = iter(take_in_all(store, uploads, origin) if uploads else ())
        if not group:
            return
        for path, each in group:
            yield Imported(path, next(receipts) if isinstance(each, Upload) else each)


def _next_group(
    paths: Iterator[Path], open_files: ExitStack
) -> list[tuple[Path, Upload | Receipt]]:
    """Open as many files as are taken in together. One that will not open has its receipt."""
    group: list[tuple[Path, Upload | Receipt]] = []
    size = 0
    for path in islice(paths, _GROUP_FILES):
        try:
            if path.exists() and not (path.is_file() or path.is_dir()):
                raise OSError(errno.EINVAL, "it is not a regular file")
            upload = Upload(open_files.enter_context(path.open("rb")), path.name)
            size += upload.size()
            group.append((path, upload))
        except OSError as error:
            group.append((path, _unreadable(str(error.strerror))))
        if size > _GROUP_BYTES:
            break
    return group


def _unreadable(reason: str) -> Receipt:
    error = InvalidInput(f"Cannot be read: {reason}", code="unreadable")
    return Receipt(refused=[Refusal(None, error)])


def _is_wanted(name: str) -> bool:
    return not name.startswith(".") and name.lower() not in _LITTER
