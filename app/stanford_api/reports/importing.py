"""Takes in files and folders that an operator names."""

import errno
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import BinaryIO

from stanford_api.errors import InvalidInput
from stanford_api.messages.archives.upload import Upload
from stanford_api.reports.intake import BATCH, Receipt, take_in_all
from stanford_api.reports.origin import Origin
from stanford_api.reports.read_ahead import ReadFile
from stanford_api.reports.staging import Refusal, StagedReport
from stanford_api.storage.store import Store

_GROUP_BYTES = 32 * 1024 * 1024


@dataclass(frozen=True)
class Imported:
    path: Path
    receipt: Receipt


def import_files(store: Store, files: Iterator[ReadFile], origin: Origin) -> Iterator[Imported]:
    """Take in what a `ReadAhead` gives, and yield each file's result. A bad one stops no other."""
    # A later file may show whose MachineKey an earlier one has, so order must not matter.
    postponed: list[Imported] = []
    for each in _import(store, files, origin):
        if any(refusal.error.code == "no_machine" for refusal in each.receipt.refused):
            postponed.append(each)
        else:
            yield each
    again = _import(store, ((first.path, None) for first in postponed), origin)
    for first, second in zip(postponed, again, strict=True):
        earlier = {report.id: report for report in reversed(first.receipt.accepted)}
        accepted = [earlier.pop(report.id, report) for report in second.receipt.accepted]
        yield Imported(first.path, Receipt(accepted, second.receipt.refused))


def _import(store: Store, files: Iterator[ReadFile], origin: Origin) -> Iterator[Imported]:
    while group := _import_group(store, files, origin):
        yield from group


def _import_group(store: Store, remaining: Iterator[ReadFile], origin: Origin) -> list[Imported]:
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
