"""Finds the files in folders that a person has named."""

import os
from collections.abc import Sequence
from pathlib import Path

_LITTER = ("thumbs.db", "desktop.ini", "__macosx")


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


def _is_wanted(name: str) -> bool:
    return not name.startswith(".") and name.lower() not in _LITTER
