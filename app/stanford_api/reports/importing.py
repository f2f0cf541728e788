"""Takes in files and folders that an operator names."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from stanford_api.errors import InvalidInput
from stanford_api.messages.archives.upload import Upload
from stanford_api.reports.intake import Receipt, take_in
from stanford_api.reports.origin import Origin
from stanford_api.reports.refusals import Refusal
from stanford_api.storage.store import Store

_LITTER = ("thumbs.db", "desktop.ini", "__macosx")


@dataclass(frozen=True)
class Imported:
    path: Path
    receipt: Receipt


def files_under(paths: Sequence[Path]) -> list[Path]:
    """What cannot be listed is returned as it is, to be refused with its reason."""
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
    """One result for each path. A bad file does not stop the rest."""
    # A later file may show whose MachineKey an earlier one has, so order must not matter.
    postponed: list[Imported] = []
    for path in paths:
        receipt = _import(store, path, origin)
        if any(refusal.error.code == "no_machine" for refusal in receipt.refused):
            postponed.append(Imported(path, receipt))
        else:
            yield Imported(path, receipt)
    for first in postponed:
        second = _import(store, first.path, origin)
        earlier = {report.id: report for report in reversed(first.receipt.accepted)}
        accepted = [earlier.pop(report.id, report) for report in second.accepted]
        yield Imported(first.path, Receipt(accepted, second.refused))


def _import(store: Store, path: Path, origin: Origin) -> Receipt:
    try:
        if path.exists() and not (path.is_file() or path.is_dir()):
            return _unreadable("it is not a regular file")
        file = path.open("rb")
    except OSError as error:
        return _unreadable(str(error.strerror))
    with file:
        return take_in(store, Upload(file, path.name), origin)


def _unreadable(reason: str) -> Receipt:
    error = InvalidInput(f"Cannot be read: {reason}", code="unreadable")
    return Receipt(refused=[Refusal(None, error)])


def _is_wanted(name: str) -> bool:
    return not name.startswith(".") and name.lower() not in _LITTER
