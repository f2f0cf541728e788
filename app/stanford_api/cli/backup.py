"""`stanford verify`, `backup` and `restore`."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from stanford_api.cli.output import AsJson, note, print_json, result
from stanford_api.common.text import counted
from stanford_api.common.times import format_instant
from stanford_api.errors import NotFound

if TYPE_CHECKING:
    from stanford_api.storage.inventory import Damage, Progress
    from stanford_api.storage.store import Store

commands = typer.Typer()

Folder = Annotated[Path, typer.Argument(metavar="DIR", help="The backup's folder.")]


@commands.command()
def verify(
    backup: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Check this backup instead.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Check every stored file against its hash, and the index against itself."""
    from stanford_api.maintenance.backup.restore import check_backup
    from stanford_api.maintenance.verify import Verdict, verify_store
    from stanford_api.storage.migrate import migrate

    with _progress("Checking") as progress:
        if backup is not None:
            checked = check_backup(backup, progress)
            verdict = Verdict(checked.manifest.contents, checked.damage)
        else:
            with _existing_store() as store:
                migrate(store.database)
                verdict = verify_store(store, progress)
    summary = f"Checked {counted(verdict.checked, 'stored file')}"
    if as_json:
        print_json(verdict)
    _finish(summary, verdict.damage, listing=not as_json)


@commands.command()
def backup(folder: Folder) -> None:
    """Copy the installation while it runs. Repeat into the same folder to copy only what is new."""
    from stanford_api.maintenance.backup.create import take_backup

    with _existing_store() as store, _progress("Copying") as progress:
        taken = take_backup(store, folder, progress)
    held = counted(taken.manifest.contents, "stored file")
    _finish(f"Backed up {held} to {folder}, {taken.copied:,} newly copied", taken.damage)


@commands.command()
def restore(
    folder: Folder,
    skip_damaged: Annotated[
        bool, typer.Option("--skip-damaged", help="Go on without files that the backup has lost.")
    ] = False,
) -> None:
    """Bring a backup into an empty installation, on either storage stack."""
    from stanford_api.maintenance.backup.restore import restore_backup
    from stanford_api.settings import load_settings
    from stanford_api.storage.store import Store

    with Store(load_settings(), migrating=False) as store, _progress("Restoring") as progress:
        checked = restore_backup(store, folder, progress, skip_damaged=skip_damaged)
    held, moment = counted(checked.manifest.contents, "stored file"), checked.manifest.taken_at
    _finish(f"Restored {held} as of {format_instant(moment)}", checked.damage)


@contextmanager
def _existing_store() -> Iterator["Store"]:
    """Open the store without migrating it.

    The backup before an upgrade must suit the version before it too.
    """
    from stanford_api.settings import load_settings
    from stanford_api.storage.migrate import current_revision, require_known
    from stanford_api.storage.store import DATABASE_NAME, Store

    settings = load_settings()
    if settings.database_url is None and not (settings.data_dir / DATABASE_NAME).exists():
        raise NotFound(f"There is no installation in {settings.data_dir}", code="no_installation")
    with Store(settings, migrating=False) as store:
        with store.database.read() as connection:
            require_known(current_revision(connection))
        yield store


@contextmanager
def _progress(doing: str) -> Iterator["Progress"]:
    from rich.console import Console
    from rich.progress import Progress as Bar

    console = Console(stderr=True)
    with Bar(console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task(doing, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)


def _finish(summary: str, damage: Sequence["Damage"], *, listing: bool = True) -> None:
    for entry in damage if listing else ():
        result(str(entry))
    note(f"{summary}: {counted(len(damage), 'fault') if damage else 'no faults'}.")
    if damage:
        raise typer.Exit(1)
