"""`stanford forward …`."""

from collections.abc import Callable
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from stanford_api.cli.common import open_store, time_option
from stanford_api.cli.output import AsJson, note, print_listing
from stanford_api.common.text import counted
from stanford_api.errors import Conflict, InvalidInput, NotFound

if TYPE_CHECKING:
    from stanford_api.access.actors import User
    from stanford_api.forwarding.queue import Forward
    from stanford_api.storage.store import Store

commands = typer.Typer(
    name="forward", help="The queue to eMaint, TOA4 and webhooks.", no_args_is_help=True
)

Ids = Annotated[list[int] | None, typer.Argument(help="Ids from `forward list`.")]
Parked = Annotated[bool, typer.Option("--parked", help="Every parked forward.")]
OnlyMachine = Annotated[str | None, typer.Option("--machine", help="Only this machine's.")]


@commands.command("list")
def list_(
    state: Annotated[
        str | None, typer.Option(help="pending, held, parked, done, skipped or dropped.")
    ] = None,
    machine: OnlyMachine = None,
    limit: Annotated[int | None, typer.Option(min=1, help="Only the newest so many.")] = None,
    as_json: AsJson = False,
) -> None:
    """List the forwards, oldest first, and what is wrong in the set-up."""
    from stanford_api.access.actors import OPERATOR
    from stanford_api.forwarding.queue import list_forwards

    with open_store() as store:
        found = list_forwards(store, OPERATOR, state=state, machine_id=machine, limit=limit)
        _note_problems(store, machine)
    columns = {
        "id": "id",
        "machine": "machine_id",
        "target": "target",
        "kind": "kind",
        "state": "state",
        "tries": "attempts",
        "next try": "next_attempt_at",
        "what": "summary",
        "why": "last_error",
    }
    print_listing(found[::-1], columns, as_json=as_json, empty="No forwards.")


@commands.command()
def retry(ids: Ids = None, parked: Parked = False, machine: OnlyMachine = None) -> None:
    """Try forwards at once. A held one is sent as it is."""
    from stanford_api.forwarding.queue import retry_forward

    _change_each(retry_forward, ids, parked, machine)


@commands.command()
def drop(ids: Ids = None, parked: Parked = False, machine: OnlyMachine = None) -> None:
    """Give forwards up for good."""
    from stanford_api.forwarding.queue import drop_forward

    _change_each(drop_forward, ids, parked, machine)


@commands.command()
def resend(
    machine: OnlyMachine = None,
    since: Annotated[
        datetime | None, time_option("--since", help="Only reports received since then.")
    ] = None,
) -> None:
    """Plan forwards again from stored reports, as after a correction. Nothing is doubled."""
    from stanford_api.access.actors import OPERATOR
    from stanford_api.forwarding.resend import resend_forwards

    with open_store() as store:
        count = resend_forwards(store, OPERATOR, machine_id=machine, since=since)
        _note_problems(store, machine)
    note(f"The server will go through {counted(count, 'report')} again. See `forward list`.")
    note("It uses the settings that it started with. If they have changed, restart it and repeat.")


@commands.command()
def preview(
    file: Annotated[Path, typer.Argument(help="A report, plain or packed.")],
    machine: Annotated[str | None, typer.Option(help="For a file that names no machine.")] = None,
    as_json: AsJson = False,
) -> None:
    """Show what would be sent if this file arrived now. Nothing is stored or sent."""
    from stanford_api.access.actors import OPERATOR
    from stanford_api.forwarding.preview import preview
    from stanford_api.messages.archives.upload import Upload
    from stanford_api.reports.origin import Origin

    with file.open("rb") as opened, open_store() as store:
        found = preview(store, Upload(opened, file.name), Origin(OPERATOR.name, machine))
    for line in dict.fromkeys(found.notes):
        note(line)
    columns = {
        "action": "action",
        "target": "target",
        "kind": "kind",
        "what": "summary",
        "why": "reason",
    }
    print_listing(found.lines, columns, as_json=as_json, empty="Nothing would be sent.")


def _note_problems(store: "Store", machine: str | None) -> None:
    from stanford_api.access.actors import OPERATOR
    from stanford_api.forwarding.setup import setup_problems, summarised

    found = setup_problems(store, OPERATOR)
    # A table that matches no machine may be the one that was meant for this machine.
    shown = [
        each
        for each in found
        if machine in (None, each.machine_id) or each.kind == "unmatched_table"
    ]
    for line in summarised(shown):
        note(line)


def _change_each(
    change: "Callable[[Store, User, int], Forward]",
    ids: list[int] | None,
    parked: bool,
    machine: str | None,
) -> None:
    from stanford_api.access.actors import OPERATOR
    from stanford_api.forwarding.queue import list_forwards

    if bool(ids) == parked or (ids and machine):
        raise InvalidInput("Give either ids, or --parked with or without --machine")
    has_failed = False
    with open_store() as store:
        if parked:
            found = list_forwards(store, OPERATOR, state="parked", machine_id=machine)
            ids = [forward.id for forward in found]
        if not ids:
            note("No forward is parked.")
        # Oldest first, since a running server sends each as soon as it is pending.
        for forward_id in sorted(set(ids or ())):
            try:
                note(f"Forward {forward_id} is {change(store, OPERATOR, forward_id).state}.")
            except (NotFound, Conflict) as error:
                note(f"Error: {error}")
                has_failed = True
    if has_failed:
        raise typer.Exit(1)
