"""Collects from a folder that many machines share, with the cab's watcher."""

import re
from contextlib import suppress
from pathlib import Path

from sqlalchemy import select

from stanford_api.access import identifiers
from stanford_api.cab.watcher import Watcher
from stanford_api.common.text import counted
from stanford_api.errors import InvalidInput
from stanford_api.messages.types import TYPES
from stanford_api.reports.intake import Receipt
from stanford_api.sources.machines import IS_OWNERS
from stanford_api.sources.registry import folder_scope
from stanford_api.sources.rounds import Round
from stanford_api.storage.tables.access import machines
from stanford_api.storage.tables.sources import sources

# A subfolder for a year, a month, a day or a type of file stands for no machine.
_NO_MACHINE = re.compile(rf"(19|20)\d\d([-_. ]?\d\d?){{0,2}}|{'|'.join(TYPES)}", re.IGNORECASE)


def collect(round_: Round) -> None:
    root = Path(round_.source.location)
    known = _machines_by_name(round_)

    def count(receipt: Receipt) -> None:
        with round_.write() as connection:
            round_.count(connection, receipt)

    watcher = Watcher(
        round_.store,
        [root],
        lambda path: round_.origin(
            _stand_in(path.relative_to(root), known, round_.options.machine)
        ),
        scope=folder_scope(round_.source.id),
        on_receipt=count,
    )
    state = watcher.run_once(round_.stopping)
    round_.problems += state.problems
    # Where a drive was mounted, an empty folder stays behind.
    if state.is_readable and _is_empty(root):
        if watcher.knows_files:
            round_.problems.append(
                f"The folder {root} is empty, though it held files. Is its drive connected? If it "
                "was emptied on purpose, this ends with the next file or subfolder"
            )
        else:
            round_.notes.append(f"The folder {root} is empty")
    if state.waiting:
        first = state.waiting[0]
        waiting = counted(len(state.waiting), "file")
        round_.notes.append(f"Waiting for {waiting}, such as {first.name}. {first.reason}")


def _is_empty(folder: Path) -> bool:
    """Whether it holds nothing at all, not even a subfolder or a hidden file."""
    with suppress(OSError):
        return not any(folder.iterdir())
    return True


def _machines_by_name(round_: Round) -> dict[str, str]:
    """Return the owner's machines by their folded ids, and by their names where those are clear."""
    owned = select(machines.c.id, machines.c.name).join_from(machines, sources, IS_OWNERS)
    with round_.store.database.read() as connection:
        rows = connection.execute(owned.where(sources.c.id == round_.source.id)).all()
    ids_of: dict[str, list[str]] = {}
    for machine_id, name in rows:
        if name:
            ids_of.setdefault(identifiers.folded(name), []).append(machine_id)
    by_name = {name: ids[0] for name, ids in ids_of.items() if len(ids) == 1}
    return by_name | {identifiers.folded(row.id): row.id for row in rows}


def _stand_in(path: Path, known: dict[str, str], otherwise: str | None) -> str | None:
    """Return the machine of a file that names none, by the subfolders that it lies in."""
    subfolders = path.parts[:-1]
    for name in reversed(subfolders):
        if identifiers.folded(name) in known:
            return known[identifiers.folded(name)]
    if otherwise is None:
        for name in subfolders:
            if not _NO_MACHINE.fullmatch(name):
                with suppress(InvalidInput):
                    return identifiers.machine_id(name)
    return otherwise
