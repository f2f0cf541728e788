"""`stanford status` and `stanford upstream`: the cab, in an operator's words."""

from datetime import datetime
from typing import TYPE_CHECKING, Annotated

import typer

from stanford_api.cli.common import open_store
from stanford_api.cli.output import AsJson, note, print_json, result
from stanford_api.common.text import counted
from stanford_api.common.times import format_instant, now
from stanford_api.errors import NotFound

if TYPE_CHECKING:
    from stanford_api.cab.status import CabStatus

commands = typer.Typer()
upstream = typer.Typer(help="Cab: what is owed to the fleet service.", no_args_is_help=True)
commands.add_typer(upstream, name="upstream")

_UNITS = (("day", 86400), ("hour", 3600), ("minute", 60))


@commands.command()
def status(as_json: AsJson = False) -> None:
    """Cab: say what is waiting, when the last contact was, and why anything is stuck."""
    from stanford_api.cab.status import cab_status

    with open_store() as store:
        found = cab_status(store)
    if found.machine_id is None:
        raise NotFound(
            f"No cab has run on {store.settings.data_dir}. Name the cab's folder with --data-dir, "
            "or see a fleet with `stanford machine list`"
        )
    if as_json:
        print_json(found)
        return
    for label, value in _facts(found).items():
        result(f"{label + ':':<26}{value}")
    result("")
    for file in found.waiting_files:
        result(f"{file.name}: {file.reason}")
    unnamed = found.files_to_take_in - len(found.waiting_files)
    if found.waiting_files:
        result(f"And {unnamed} more.\n" if unnamed else "")
    for problem in found.problems:
        result(f"! {problem}")
    if not found.problems:
        result("Nothing is stuck.")
    if found.refused_here:
        note("`stanford files refused` says why the cab refused a file.")
    if found.refused_upstream:
        note("`stanford upstream retry` offers the refused reports again now.")


@upstream.command()
def retry(
    every: Annotated[
        bool, typer.Option("--all", help="Also those it accepted, if it has lost them or is new.")
    ] = False,
) -> None:
    """Offer the fleet service the reports that it refused, again."""
    from stanford_api.cab import queue

    with open_store() as store:
        count = queue.retry(store, accepted_too=every)
    note(f"{counted(count, 'report')} will be offered again.")


@upstream.command()
def forget() -> None:
    """Stop keeping reports for a fleet service. Unsent ones then expire like any other."""
    from stanford_api.cab import queue

    with open_store() as store:
        queue.disconnect(store)
    note("No report is owed to a fleet service now.")


def _facts(found: "CabStatus") -> dict[str, object]:
    facts: dict[str, object] = {
        "Machine": found.machine_id,
        "Server": "running" if found.is_running else "not running",
        "Fleet service": found.upstream or "none",
    }
    if found.upstream:
        facts["Last contact"] = _when(found.last_contact_at)
    facts["Last complete sync"] = _when(found.synchronized_at)
    facts["Files to take in"] = found.files_to_take_in
    if found.upstream:
        facts["Reports to send"] = found.reports_to_send
    facts["Instructions to deliver"] = found.instructions_to_deliver
    if found.files_ignored:
        facts["Ignored, not reports"] = found.files_ignored
    return facts | {"Free disk space": f"{found.free_bytes // 2**20:,} MiB"}


def _when(moment: datetime | None) -> str:
    if moment is None:
        return "never"
    seconds = (now() - moment).total_seconds()
    if seconds < -60:
        return f"{format_instant(moment)} (this computer's clock has gone back since)"
    ages = (
        f"{counted(int(seconds // size), unit)} ago" for unit, size in _UNITS if seconds >= size
    )
    return f"{next(ages, 'just now')} ({format_instant(moment)})"
