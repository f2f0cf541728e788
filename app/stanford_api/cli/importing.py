"""`stanford import`."""

import sys
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from stanford_api.cli.common import expanded, open_store
from stanford_api.cli.output import note, result

if TYPE_CHECKING:
    from stanford_api.reports.intake import Receipt
    from stanford_api.reports.read_ahead import ReadFile
    from stanford_api.settings import Settings

commands = typer.Typer()


@commands.command("import")
def import_(
    paths: Annotated[list[Path], typer.Argument(help="Files, folders, zips and saved mails.")],
    machine: Annotated[str | None, typer.Option(help="For files that name no machine.")] = None,
) -> None:
    """Take in reports, register the machines that they name, and print each file's id."""
    from stanford_api.common.folder_walk import files_under
    from stanford_api.reports.read_ahead import ReadAhead
    from stanford_api.reports.staging import Stager
    from stanford_api.settings import load_settings
    from stanford_api.storage.scratch import open_scratch

    settings, found = load_settings(), files_under(expanded(paths))
    # Reading begins here, while the database's code is still to be loaded.
    with ReadAhead(Stager.of(settings, open_scratch(settings)), found) as files:
        counts = _take_in(settings, files, len(found), machine)
    finish(counts)


def _take_in(
    settings: "Settings", files: Iterator["ReadFile"], total: int, machine: str | None
) -> Counter[str]:
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    from stanford_api.access import identifiers
    from stanford_api.access.actors import OPERATOR
    from stanford_api.reports.importing import import_files
    from stanford_api.reports.origin import Origin

    origin = Origin(OPERATOR.name, None if machine is None else identifiers.machine_id(machine))
    counts: Counter[str] = Counter()
    console = Console(stderr=True)
    bar = Progress(
        *Progress.get_default_columns(),
        MofNCompleteColumn(),
        console=console,
        transient=True,
        redirect_stdout=sys.stdout.isatty(),
        disable=not console.is_terminal,
    )
    with open_store(settings) as store, bar:
        results = bar.track(import_files(store, files, origin), total, description="Importing")
        for number, imported in enumerate(results, 1):
            counts += show_receipt(f"[{number}/{total}] {imported.path}", imported.receipt)
    return counts


def show_receipt(source: str, receipt: "Receipt") -> Counter[str]:
    counts = Counter(refused=len(receipt.refused))
    for report in receipt.accepted:
        outcome = "new" if report.is_new else "repeated"
        counts[outcome] += 1
        note(f"{source}: {outcome}")
        for warning in report.warnings:
            note(f"  warning: {warning}")
        result(report.id)
    for refusal in receipt.refused:
        member = f" ({refusal.name})" if refusal.name and not source.endswith(refusal.name) else ""
        note(f"{source}{member}: refused: {refusal.error}")
        if refusal.is_instruction:
            note("  This takes reports. `stanford send` posts an instruction to a machine.")
        elif refusal.error.code == "no_machine":
            note("  Give --machine ID.")
    return counts


def finish(counts: Counter[str]) -> None:
    note(f"{counts['new']} new, {counts['repeated']} repeated, {counts['refused']} refused")
    if counts["refused"]:
        raise typer.Exit(1)
