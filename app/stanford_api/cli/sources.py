"""`stanford source …`."""

import getpass
import os
import sys
from datetime import timedelta
from pathlib import Path
from typing import Annotated, Literal

import typer

from stanford_api.cli.common import duration_option, open_store
from stanford_api.cli.output import AsJson, note, print_listing, result
from stanford_api.common.text import counted
from stanford_api.errors import InvalidInput, StanfordError

commands = typer.Typer(
    name="source", help="Collect from a maker's cloud, a mailbox or a folder.", no_args_is_help=True
)

_Name = Annotated[str, typer.Argument(help="The source's name.")]
_Text = str | None
_WAIT_SECONDS = 3600


@commands.command()
def add(
    name: _Name,
    location: Annotated[
        str, typer.Argument(help="A File API's URL, imaps://USER@HOST/FOLDER, or a folder.")
    ],
    owner: Annotated[
        _Text, typer.Option(metavar="USER", help="Whose machines it delivers to.")
    ] = None,
    every: Annotated[
        timedelta | None, duration_option(help="Between rounds: 15m, or 1m for a folder.")
    ] = None,
    machine: Annotated[_Text, typer.Option(help="For files that name no machine.")] = None,
    auth: Annotated[
        Literal["basic", "api-key", "bearer"] | None,
        typer.Option(help="How a File API's key is sent. By default, basic."),
    ] = None,
    allow_http: Annotated[
        bool, typer.Option("--allow-http", help="Send a File API's key unencrypted.")
    ] = False,
    ca_file: Annotated[Path | None, typer.Option(help="A private authority to trust.")] = None,
    sender: Annotated[
        list[str] | None,
        typer.Option(help="Take mail only from this address or @DOMAIN. Repeatable."),
    ] = None,
    secret_address: Annotated[_Text, typer.Option(help="Take only mail to this address.")] = None,
    replace: Annotated[
        bool, typer.Option("--replace", help="Change a source. Options left out stay as they are.")
    ] = False,
) -> None:
    """Add a place to collect reports from.

    The key or password comes from STANFORD_KEY or a prompt, and a user id for Basic from
    STANFORD_USER.
    """
    from stanford_api.access.actors import OPERATOR
    from stanford_api.sources.adding import NewSource, add_source, replace_source
    from stanford_api.sources.locations import Options, kind_of

    kind = kind_of(location)
    options = Options(
        machine=machine,
        auth=auth,
        user=os.environ.get("STANFORD_USER", "").strip() or None if kind == "file-api" else None,
        allow_http=allow_http or None,
        ca_certificate=ca_file.read_text("latin-1") if ca_file else None,
        senders=sender and [word for each in sender for word in each.split(",")],
    )
    secret = None if kind == "folder" else _read_secret()
    new = NewSource(name, location, owner, every, options, secret, secret_address)
    with open_store() as store:
        source = (replace_source if replace else add_source)(store, OPERATOR, new)
    whose = f"{source.owner}'s machines" if source.owner else "the machines that have no owner"
    note(f"{source.name} delivers to {whose}. Try it now with `stanford source run`.")


@commands.command("list")
def list_(as_json: AsJson = False) -> None:
    """List the sources, with how each is doing."""
    from stanford_api.access.actors import OPERATOR
    from stanford_api.sources.registry import list_sources

    with open_store() as store:
        found = list_sources(store, OPERATOR)
    columns = {
        "source": "name",
        "owner": "owner",
        "state": "state",
        "last success": "last_success_at",
        "last error": "last_error_at",
        "reports": "reports",
        "refused": "refused",
        "waiting": "waiting",
        "location": "location",
    }
    print_listing(found, columns, as_json=as_json, empty="There are no sources.")
    for source in () if as_json else found:
        for line in (source.state == "failing" and source.last_error, source.note):
            if line:
                note(f"{source.name}: {line}")


@commands.command()
def run(name: _Name) -> None:
    """Do one round now, and wait for it."""
    from stanford_api.access.actors import OPERATOR
    from stanford_api.sources.locking import SourceBusy
    from stanford_api.sources.running import run_source

    with open_store() as store:
        try:
            done = run_source(store, OPERATOR, name)
        except SourceBusy:
            note("Waiting for the round that is under way.")
            done = run_source(store, OPERATOR, name, wait_seconds=_WAIT_SECONDS)
    result(f"{counted(done.reports, 'new report')}, {done.refused:,} refused")
    if done.refused:
        note("`stanford files refused` says why.")
    if done.note:
        note(done.note)
    if done.error:
        raise StanfordError(done.error)


@commands.command()
def pause(name: _Name) -> None:
    """Stop a source's rounds until it is resumed."""
    from stanford_api.access.actors import OPERATOR
    from stanford_api.sources.registry import pause_source

    with open_store() as store:
        pause_source(store, OPERATOR, name)


@commands.command()
def resume(name: _Name) -> None:
    """Start a paused source's rounds again."""
    from stanford_api.access.actors import OPERATOR
    from stanford_api.sources.registry import resume_source

    with open_store() as store:
        resume_source(store, OPERATOR, name)


@commands.command()
def remove(name: _Name) -> None:
    """Remove a source and its secret. The reports that it brought stay."""
    from stanford_api.access.actors import OPERATOR
    from stanford_api.sources.registry import remove_source

    with open_store() as store:
        remove_source(store, OPERATOR, name)


def _read_secret() -> str:
    secret = os.environ.get("STANFORD_KEY", "").strip()
    if not secret:
        secret = (
            getpass.getpass("Key or password: ") if sys.stdin.isatty() else sys.stdin.readline()
        )
    if not secret.strip():
        raise InvalidInput("Put the source's key or password in the variable STANFORD_KEY.")
    # PowerShell can put a byte-order mark before what it pipes.
    return secret.removeprefix("\ufeff").strip()
