"""`stanford machine …`."""

from datetime import timedelta
from typing import Annotated

import typer

from stanford_api.cli.common import open_store
from stanford_api.cli.output import AsJson, note, print_listing, result
from stanford_api.cli.users import Expires, Overlap
from stanford_api.common.text import counted

commands = typer.Typer(name="machine", help="Machines and their keys.", no_args_is_help=True)

MachineId = Annotated[str, typer.Argument(metavar="ID", help="Its BaseMachineManufacturerID.")]
Force = Annotated[bool, typer.Option("--force", help="Drop undelivered instructions.")]


@commands.command()
def add(
    machine_id: MachineId,
    owner: Annotated[
        str | None,
        typer.Option(help="The user who holds every right on it and manages its access."),
    ] = None,
    expires: Expires = None,
    name: Annotated[str | None, typer.Option(metavar="TEXT", help="A name for people.")] = None,
    reports_as: Annotated[
        str | None,
        typer.Option(metavar="ID", help="The id in its files, if another machine has that here."),
    ] = None,
) -> None:
    """Add a machine and print its key, which is not shown again."""
    from stanford_api.access.actors import OPERATOR
    from stanford_api.access.machines import add_machine
    from stanford_api.reports.catalog import FileQuery, count_files

    with open_store() as store:
        result(
            add_machine(
                store,
                OPERATOR,
                machine_id,
                owner=owner,
                expires_at=expires,
                name=name,
                reports_as=reports_as,
            )
        )
        stored = count_files(store, OPERATOR, FileQuery(machine_id=machine_id.strip()))
    if owner and stored:
        note(f"{owner} also gets the {counted(stored, 'report')} stored under this id.")


@commands.command("list")
def list_(as_json: AsJson = False) -> None:
    """List the machines."""
    from stanford_api.access.actors import OPERATOR
    from stanford_api.access.machines import list_machines

    with open_store() as store:
        found = list_machines(store, OPERATOR)
    columns = {
        "machine": "id",
        "name": "name",
        "owner": "owner",
        "key": "has_key",
        "last contact": "last_contact_at",
        "last sync": "synchronized_at",
        "waiting": "waiting_instructions",
    }
    print_listing(
        found, columns, as_json=as_json, empty="No machines yet. Try `stanford machine add`."
    )


@commands.command()
def name(
    machine_id: MachineId,
    text: Annotated[str, typer.Argument(help="With an empty one, its make and model stand in.")],
) -> None:
    """Give a machine a name for people."""
    from stanford_api.access.actors import OPERATOR
    from stanford_api.access.machines import name_machine

    with open_store() as store:
        name_machine(store, OPERATOR, machine_id, text)
    note(f"{machine_id} is now called {text}." if text.strip() else f"{machine_id} has no name.")


@commands.command("reports-as")
def reports_as_(
    machine_id: MachineId,
    maker_id: Annotated[str, typer.Argument(metavar="ID_IN_FILES", help="The id in its files.")],
) -> None:
    """Say which id a machine's files hold, where another machine has that id here."""
    from stanford_api.access.actors import OPERATOR
    from stanford_api.access.machines import set_reports_as

    with open_store() as store:
        set_reports_as(store, OPERATOR, machine_id, maker_id)
    note(f"{machine_id} now reports as {maker_id.strip() or machine_id}.")


@commands.command()
def rotate(machine_id: MachineId, overlap: Overlap = None, expires: Expires = None) -> None:
    """Replace the machine's key, and print the new one."""
    from stanford_api.access.actors import OPERATOR
    from stanford_api.access.credentials import Lifetime
    from stanford_api.access.machines import rotate_machine

    lifetime = Lifetime(expires, overlap or timedelta(0))
    with open_store() as store:
        result(rotate_machine(store, OPERATOR, machine_id, lifetime=lifetime))


@commands.command()
def owner(
    machine_id: MachineId,
    user: Annotated[str | None, typer.Argument(help="The new owner.")] = None,
    nobody: Annotated[bool, typer.Option("--nobody", help="Leave it to the admins.")] = False,
    force: Force = False,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Say what it would do.")] = False,
) -> None:
    """Give a machine, with its stored reports, to another owner."""
    from stanford_api.access.actors import OPERATOR
    from stanford_api.access.machines import set_owner

    if (user is None) != nobody:
        raise typer.BadParameter("name the new owner, or give --nobody")
    with open_store() as store:
        transfer = set_owner(store, OPERATOR, machine_id, user, force=force, dry_run=dry_run)
    note(f"{machine_id} {'would belong' if dry_run else 'now belongs'} to {user or 'nobody'}.")
    for line in transfer.describe():
        note(line)
    if transfer.loses_key and not dry_run:
        note("`stanford machine rotate` makes a new key.")


@commands.command()
def remove(
    machine_id: MachineId,
    force: Force = False,
) -> None:
    """Remove a machine with its key, grants and rules. Its reports stay until they expire."""
    from stanford_api.access.actors import OPERATOR
    from stanford_api.access.machines import remove_machine

    with open_store() as store:
        remove_machine(store, OPERATOR, machine_id, force=force)
    note(f"Removed {machine_id}.")
