"""`stanford emaint`: a connection check and the everyday calls."""

import itertools
import operator
import shlex
from datetime import datetime
from functools import reduce
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from stanford_api.cli.output import AsJson, note, print_json, print_table, result
from stanford_api.cli.records import print_records, save_new_file
from stanford_api.common.times import now
from stanford_api.errors import InvalidInput

if TYPE_CHECKING:
    from stanford_api.clients.emaint import EmaintClient, Filter

commands = typer.Typer(
    name="emaint", help="Call eMaint with the account in [emaint].", no_args_is_help=True
)

AssetId = Annotated[str, typer.Argument(metavar="ASSET", help="The asset's id in eMaint.")]
Limit = Annotated[int | None, typer.Option(min=1, help="Stop after this many rows.")]


def _client() -> "EmaintClient":
    from stanford_api.settings import load_settings

    account = load_settings().emaint
    if account is None:
        raise InvalidInput(
            "No eMaint account is set. Give url, username and password_file under [emaint] in the "
            "settings file, or set STANFORD_EMAINT__URL, __USERNAME and __PASSWORD."
        )
    return account.client()


@commands.command()
def check() -> None:
    """Log in, and try the two kinds of access that forwarding needs. Changes nothing."""
    with _client() as client:
        result(f"Logged in. The account is on {client.login()}")
        first = client.page("COMPINFO", ["compid"], size=1)
        if not first:
            note("The login sees no assets, so monitoring points were not tried.")
            return
        result("Assets can be read.")
        client.monitoring_points(first[0]["compid"])
        result("Monitoring points can be read.")


@commands.command()
def assets(as_json: AsJson = False) -> None:
    """List the assets."""
    with _client() as client:
        found = client.assets()
    if as_json:
        print_json(found)
    else:
        rows = [(asset.id, asset.description, asset.status) for asset in found]
        print_table(("id", "description", "status"), rows, empty="No assets.")


@commands.command()
def points(asset: AssetId, as_json: AsJson = False) -> None:
    """List an asset's monitoring points."""
    with _client() as client:
        found = client.monitoring_points(asset)
    if as_json:
        print_json(found)
    else:
        rows = [(point.id, point.name, point.unit, point.low, point.high) for point in found]
        print_table(("id", "name", "unit", "low", "high"), rows, empty="No monitoring points.")


@commands.command()
def reading(
    asset: AssetId,
    point: Annotated[str, typer.Argument(help="A monitoring point's id or name.")],
    value: Annotated[float, typer.Argument(help="In the point's unit.")],
    date: Annotated[
        datetime | None, typer.Option(formats=["%Y-%m-%d"], help="The day. Default: today.")
    ] = None,
) -> None:
    """Record a meter reading. It cannot be lower than the last."""
    with _client() as client:
        meter = client.monitoring_point(asset, point)
        client.add_reading(asset, meter, value, (date or now().astimezone()).date())
    note(f"Saved {value:.15g} {meter.unit} on {meter.name} of {asset}.")


@commands.command()
def orders(
    asset: Annotated[str | None, typer.Option(help="Only this asset's.")] = None,
    limit: Limit = None,
    as_json: AsJson = False,
) -> None:
    """List work orders, newest first."""
    from stanford_api.clients.emaint import where

    columns = ["wo", "compid", "date_wo", "workstatus", "brief_desc"]
    only = None if asset is None else where("compid", "eq", asset)
    _print_query("WORK", columns, only, ["-date_wo", "-wo"], limit, as_json)


@commands.command("open-order")
def open_order(
    asset: AssetId, summary: Annotated[str, typer.Argument(help="What is to be done.")]
) -> None:
    """Create a work order, and print its number."""
    from stanford_api.clients.emaint.assets import require_asset

    with _client() as client:
        require_asset(client, asset)
        number = client.create_work_order(asset, summary)
    if number:
        result(number)
    else:
        note("The order was created, but eMaint did not tell its number.")


@commands.command("close-order")
def close_order(number: Annotated[str, typer.Argument(help="The order's number.")]) -> None:
    """Close a work order."""
    with _client() as client:
        client.close_work_order(number)
    note(f"Closed work order {number}.")


@commands.command()
def query(
    table: Annotated[str, typer.Argument(help="Such as WORK or COMPINFO.")],
    columns: Annotated[str, typer.Option(help="Comma-separated. Default: all.")] = "",
    where: Annotated[
        list[str] | None, typer.Option(help="'COLUMN OPERATOR VALUE'. Repeat it for AND.")
    ] = None,
    sort: Annotated[str, typer.Option(help="Comma-separated; -COLUMN sorts downwards.")] = "",
    limit: Limit = None,
    as_json: AsJson = False,
) -> None:
    """Read rows from any table."""
    only = reduce(operator.and_, map(_condition, where)) if where else None
    _print_query(table, _names(columns), only, _names(sort), limit, as_json)


@commands.command()
def upload(
    file: Annotated[Path, typer.Argument(help="Just under 12 MB at most.")],
    folder: Annotated[str | None, typer.Option(help="eMaint's default is MOBILE.")] = None,
    description: Annotated[str | None, typer.Option(help="Shown with the document.")] = None,
) -> None:
    """Store a file as a document, and print its id."""
    data = file.read_bytes()
    with _client() as client:
        result(client.upload_document(file.name, data, description=description, folder=folder))


@commands.command()
def download(
    document: Annotated[str, typer.Argument(help="The document's id.")],
    file: Annotated[Path, typer.Argument(help="A file that does not exist yet.")],
) -> None:
    """Save a document."""
    with _client() as client:
        save_new_file(file, client.download_document(document))


def _names(text: str) -> list[str]:
    return text.replace(",", " ").split()


def _condition(text: str) -> "Filter":
    from stanford_api.clients.emaint import where

    words: list[Any] = text.split(maxsplit=2)
    try:
        column, comparison, *values = words
        if values and (comparison.lower().endswith("between") or values[0][0] in "'\""):
            values = shlex.split(values[0])
    except ValueError:
        raise InvalidInput(f"Write --where as 'compid eq H17', not {text!r}.") from None
    return where(column, comparison.lower(), *values)


def _print_query(
    table: str,
    columns: list[str],
    only: "Filter | None",
    sort: list[str],
    limit: int | None,
    as_json: bool,
) -> None:
    with _client() as client:
        rows = client.query(table, columns, where=only, sort=sort, page_size=min(limit or 500, 500))
        print_records(list(itertools.islice(rows, limit)), as_json, empty="No rows.")
