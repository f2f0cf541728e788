"""`stanford user …`."""

import sys
from datetime import datetime, timedelta
from typing import Annotated

import typer

from stanford_api.cli.common import duration_option, end_option, open_store
from stanford_api.cli.output import AsJson, note, print_listing, result
from stanford_api.common.text import utf8_or_latin1

commands = typer.Typer(name="user", help="Users and their keys.", no_args_is_help=True)

Name = Annotated[str, typer.Argument(help="The user's name.")]
PasswordStdin = Annotated[
    bool, typer.Option("--password-stdin", help="Also set a password, read from standard input.")
]
Expires = Annotated[datetime | None, end_option(help="When the new key stops working.")]
Overlap = Annotated[
    timedelta | None, duration_option(help="Let the old key work this much longer, such as 7d.")
]
Issuer = Annotated[str, typer.Option(help="Who vouches for the identity.")]
Subject = Annotated[str, typer.Option(help="The identity, as the issuer knows it.")]


@commands.command()
def add(
    name: Name,
    password_stdin: PasswordStdin = False,
    admin: Annotated[bool, typer.Option("--admin", help="Every right on every machine.")] = False,
    expires: Expires = None,
) -> None:
    """Add a user and print its key, which is not shown again."""
    from stanford_api.access.actors import OPERATOR
    from stanford_api.access.users import add_user

    password = _read_password() if password_stdin else None
    with open_store() as store:
        _, key = add_user(
            store, OPERATOR, name, is_admin=admin, password=password, expires_at=expires
        )
    result(key)


@commands.command("list")
def list_(as_json: AsJson = False) -> None:
    """List the users."""
    from stanford_api.access.actors import OPERATOR
    from stanford_api.access.users import list_users

    with open_store() as store:
        found = list_users(store, OPERATOR)
    columns = {
        "user": "name",
        "admin": "is_admin",
        "made by": "created_by",
        "password": "has_password",
        "key expires": "key_expires_at",
    }
    print_listing(found, columns, as_json=as_json, empty="No users yet. Try `stanford user add`.")


@commands.command()
def rotate(
    name: Name,
    password_stdin: PasswordStdin = False,
    overlap: Overlap = None,
    expires: Expires = None,
) -> None:
    """Replace the user's key and password, and print the new key."""
    from stanford_api.access.actors import OPERATOR
    from stanford_api.access.credentials import Lifetime
    from stanford_api.access.users import rotate_user

    password = _read_password() if password_stdin else None
    lifetime = Lifetime(expires, overlap or timedelta(0))
    with open_store() as store:
        result(rotate_user(store, OPERATOR, name, password=password, lifetime=lifetime))


@commands.command()
def remove(name: Name) -> None:
    """Remove a user, with its grants and the users that it made."""
    from stanford_api.access.actors import OPERATOR
    from stanford_api.access.users import list_users, remove_user

    with open_store() as store:
        remove_user(store, OPERATOR, name)
        has_admin = any(user.is_admin for user in list_users(store, OPERATOR))
    note(f"Removed {name}.")
    if not has_admin:
        note("There is no admin. `stanford user add NAME --admin` makes one.")


@commands.command()
def link(name: Name, issuer: Issuer, subject: Subject) -> None:
    """Let an identity from OpenID Connect or another authenticator act as this user."""
    from stanford_api.access.actors import OPERATOR
    from stanford_api.auth.identities import link_identity

    with open_store() as store:
        link_identity(store, OPERATOR, name, issuer, subject)
    note(f"{subject} at {issuer} now signs in as {name}.")


@commands.command()
def unlink(name: Name, issuer: Issuer, subject: Subject) -> None:
    """Undo `link`."""
    from stanford_api.access.actors import OPERATOR
    from stanford_api.auth.identities import unlink_identity

    with open_store() as store:
        unlink_identity(store, OPERATOR, name, issuer, subject)
    note(f"{subject} at {issuer} no longer signs in.")


@commands.command()
def links(as_json: AsJson = False) -> None:
    """List the linked identities."""
    from stanford_api.access.actors import OPERATOR
    from stanford_api.auth.identities import list_identities

    with open_store() as store:
        found = list_identities(store, OPERATOR)
    columns = {name: name for name in ("user", "issuer", "subject")}
    print_listing(found, columns, as_json=as_json, empty="No identity is linked.")


def _read_password() -> str:
    if sys.stdin.isatty():
        return str(typer.prompt("Password", hide_input=True, confirmation_prompt=True, err=True))
    # PowerShell puts a byte-order mark before what it pipes.
    return utf8_or_latin1(sys.stdin.buffer.readline()).removeprefix("\ufeff").rstrip("\r\n")
