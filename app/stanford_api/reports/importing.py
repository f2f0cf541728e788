"""Takes in files and folders that an operator names."""

import errno
import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import BinaryIO

from stanford_api.errors import InvalidInput
from stanford_api.messages.archives.upload import Upload
from stanford_api.reports.intake import BATCH, Receipt, take_in_all
from stanford_api.reports.origin import Origin
from stanford_api.reports.read_ahead import read_ahead
from stanford_api.reports.staging import Refusal, StagedReport, Stager
from stanford_api.storage.store import Store

_LITTER = ("thumbs.db", "desktop.ini", "__macosx")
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
    with closing(read_ahead(Stager.of(store), paths)) as reports:
        remaining = zip(paths, reports, strict=True)
        while group := _import_group(store, remaining, origin):
            yield from group


def _import_group(
    store: Store, remaining: Iterator[tuple[Path, StagedReport | None]], origin: Origin
) -> list[Imported]:
    """Take in as many files as share a transaction. Large ones go few at a time."""
    group: list[tuple[Path, Upload | Receipt]] = []
    read_already: dict[Upload, StagedReport] = {}
    size = 0
    with ExitStack() as cleanup:
        for path, report in islice(remaining, BATCH):
            if report:
                cleanup.callback(report.staged.remove)
            try:
                upload = Upload(cleanup.enter_context(_open_regular(path)), path.name)
                size += upload.size()
            except OSError as error:
                group.append((path, _unreadable(str(error.strerror))))
                continue
            group.append((path, upload))
            if report:
                read_already[upload] = report
            if size > _GROUP_BYTES:
                break
        uploads = [each for _, each in group if isinstance(each, Upload)]
        receipts = iter(take_in_all(store, uploads, origin, read_already=read_already))
    return [
        Imported(path, next(receipts) if isinstance(each, Upload) else each) for path, each in group
    ]


def _open_regular(path: Path) -> BinaryIO:
    # Opening a pipe would wait for ever.
    if path.exists() and not (path.is_file() or path.is_dir()):
        raise OSError(errno.EINVAL, "it is not a regular file")
    return path.open("rb")


def _unreadable(reason: str) -> Receipt:
    error = InvalidInput(f"Cannot be read: {reason}", code="unreadable")
    return Receipt(refused=[Refusal(None, error)])


def _is_wanted(name: str) -> bool:
    return not name.startswith(".") and name.lower() not in _LITTER
