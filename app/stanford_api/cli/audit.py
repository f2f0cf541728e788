"""`stanford audit`."""

from datetime import datetime
from typing import Annotated

import typer

from stanford_api.cli.common import open_store, time_option
from stanford_api.cli.files import OnlyMachine
from stanford_api.cli.output import AsJson, print_listing

commands = typer.Typer()


@commands.command()
def audit(
    machine: OnlyMachine = None,
    user: Annotated[str | None, typer.Option(help="Only what this user did.")] = None,
    event: Annotated[str | None, typer.Option(help="Only this event, such as download.")] = None,
    file: Annotated[str | None, typer.Option(help="Only this file or inbox item.")] = None,
    search: Annotated[str | None, typer.Option(help="Only entries with this text.")] = None,
    since: Annotated[datetime | None, time_option(help="Only from this time on.")] = None,
    limit: Annotated[int, typer.Option(min=1, help="Only the newest so many.")] = 200,
    as_json: AsJson = False,
) -> None:
    """Show uploads, downloads, sends, deliveries, refusals and changes of access."""
    from stanford_api import audit as trail
    from stanford_api.access.actors import OPERATOR

    query = trail.Query(machine, user, event, file, search, since)
    with open_store() as store:
        found = trail.search(store, OPERATOR, query, limit=limit)
    # Downloads are written in batches, so the order of writing is not quite that of time.
    found.sort(key=lambda entry: (entry.at, entry.id))
    columns = {"time": "at", "event": "event", "by": "actor", "machine": "machine_id"}
    columns |= {"subject": "subject", "detail": "detail"}
    print_listing(found, columns, as_json=as_json, empty="No entries.")
