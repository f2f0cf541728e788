"""`stanford grant`, `revoke` and `acl …`."""

import codecs
import sys
from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer

from stanford_api.cli.common import end_option, open_store, time_option
from stanford_api.cli.output import AsJson, note, print_listing
from stanford_api.common.text import counted
from stanford_api.errors import Conflict

commands = typer.Typer()
acl = typer.Typer(name="acl", help="The access list as a whole.", no_args_is_help=True)
commands.add_typer(acl)

User = Annotated[str, typer.Argument(help="The user's name.")]


def _unquoted(text: str) -> str:
    """Take the quotes off '*', since cmd.exe passes them on."""
    return "*" if text == "'*'" else text


Machine = Annotated[str, typer.Option(callback=_unquoted, help="A machine id, or '*' for all.")]
BusinessId = Annotated[
    str, typer.Option(callback=_unquoted, help="An organisation's BusinessID, or '*' for all.")
]
Types = Annotated[
    str, typer.Option(callback=_unquoted, help="File types, such as hpr,pin, or '*' for all.")
]

_COLUMNS = {
    "user": "user",
    "machine": "machine_id",
    "business id": "business_id",
    "types": "types",
    "from": "valid_from",
    "until": "valid_until",
    "figures only": "figures_only",
}


@commands.command()
def grant(
    user: User,
    machine: Machine,
    business_id: BusinessId,
    types: Types,
    valid_from: Annotated[datetime | None, time_option(help="When the grant begins.")] = None,
    valid_until: Annotated[
        datetime | None, end_option(help="When it ends. A bare date includes its day.")
    ] = None,
    figures_only: Annotated[
        bool, typer.Option("--figures-only", help="Open the production figures, and no file.")
    ] = False,
) -> None:
    """Let a user fetch or send file types of one organisation on a machine."""
    from stanford_api.access import grants
    from stanford_api.access.actors import OPERATOR

    period = valid_from, valid_until
    wanted = grants.Grant(user, machine, business_id, types.split(","), *period, figures_only)
    with open_store() as store:
        given = grants.grant(store, OPERATOR, wanted)
    note(f"{given.user} now holds {given.describe()}.")


@commands.command()
def revoke(
    user: User,
    machine: Machine = "*",
    business_id: BusinessId = "*",
    types: Types = "*",
    exact: Annotated[
        bool, typer.Option("--exact", help="Let '*' match only a grant that has '*' there.")
    ] = False,
) -> None:
    """Take rights away. Fails if a wider grant still gives some of them."""
    from stanford_api.access import grants
    from stanford_api.access.actors import OPERATOR

    unwanted = grants.Grant(user, machine, business_id, types.split(","))
    with open_store() as store:
        remaining = grants.revoke(store, OPERATOR, unwanted, exact=exact)
    kept = "; ".join(each.describe() for each in remaining)
    if remaining and not exact:
        raise Conflict(
            f"{user} still holds {kept}. A wildcard cannot be cut: revoke that grant too, "
            "and grant again what should stay"
        )
    note(f"Revoked. {user} still holds {kept}." if remaining else "Revoked.")


@acl.command("list")
def list_(
    user: Annotated[str | None, typer.Option(help="Only this user's grants.")] = None,
    machine: Annotated[str | None, typer.Option(help="Only those that reach this machine.")] = None,
    as_json: AsJson = False,
) -> None:
    """List the grants. Admins and owners have their rights without any."""
    from stanford_api.access.actors import OPERATOR
    from stanford_api.access.grants import list_grants

    with open_store() as store:
        found = list_grants(store, OPERATOR, user=user, machine_id=machine)
    print_listing(found, _COLUMNS, as_json=as_json, empty="No grants. Try `stanford grant`.")


@acl.command("import")
def import_(
    file: Annotated[Path, typer.Argument(help="The standard's access table, as CSV.")],
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Check it; change nothing.")] = False,
    as_json: AsJson = False,
) -> None:
    """Add a table's users, machines and grants: all of them, or none."""
    from stanford_api.access.acl_import import import_table

    data = file.read_bytes()
    with open_store() as store:
        changes = import_table(store, data, dry_run=dry_run)
    print_listing(changes.grants, _COLUMNS, as_json=as_json, empty="")
    for name in changes.ignored_columns:
        note(f"The column {name} means nothing here, and was ignored.")
    for name in changes.users_without_secret:
        note(f"{name} has no password. `stanford user rotate` gives it a key.")
    for name in changes.passwords_ignored:
        note(f"{name} keeps the secret it has. `stanford user rotate --password-stdin` changes it.")
    note(
        f"{'Would import' if dry_run else 'Imported'} {counted(len(changes.grants), 'row')}, with "
        f"{counted(len(changes.new_users), 'new user')} and "
        f"{counted(len(changes.new_machines), 'new machine')}."
    )


@acl.command()
def export() -> None:
    """Print the grants as CSV, without any secret."""
    from stanford_api.access.acl_import import export_table

    with open_store() as store:
        text = export_table(store)
    # Without the mark, Excel reads å in the local code page.
    mark = b"" if text.isascii() else codecs.BOM_UTF8
    sys.stdout.buffer.write(mark + text.encode())
