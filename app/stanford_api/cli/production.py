"""`stanford production`."""

import json
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from stanford_api.cli.common import expanded, open_store
from stanford_api.cli.output import AsJson, note, print_json, print_table
from stanford_api.common.text import counted
from stanford_api.errors import InvalidInput

if TYPE_CHECKING:
    from stanford_api.production.exports import Export
    from stanford_api.production.fields import Rows
    from stanford_api.production.selection import Selection
    from stanford_api.storage.store import Store

commands = typer.Typer()
production = typer.Typer(
    help="What was cut, forwarded and worked: from the stored reports, or from given files.",
    no_args_is_help=True,
)
commands.add_typer(production, name="production")

_NOTHING = "There are no such figures."
# To fit a screen, a table leaves out the ids and the parts of G15 time and down time.
_NOT_IN_TABLES = (
    *("id", "stem_id", "load_id", "first_day", "last_day", "processing_s", "terrain_travel_s"),
    *("other_work_s", "repair_s", "maintenance_s", "disturbance_s", "other_down_s"),
)


def _day(text: str) -> date:
    try:
        return date.fromisoformat(text.strip())
    except ValueError:
        raise typer.BadParameter("give a day as YYYY-MM-DD") from None


Paths = Annotated[
    list[Path] | None,
    typer.Argument(help="Files, folders and zips to read instead of the stored reports."),
]
Machine = Annotated[str | None, typer.Option("--machine", help="Only this machine.")]
Business = Annotated[str | None, typer.Option("--business-id", help="Only this organisation.")]
Object = Annotated[
    str | None, typer.Option("--object", "--object-user-id", help="Only this ObjectUserID.")
]
Contract = Annotated[
    str | None, typer.Option("--contract", "--contract-number", help="Only this ContractNumber.")
]
From = Annotated[
    date | None, typer.Option("--from", parser=_day, metavar="DAY", help="The first day.")
]
Until = Annotated[
    date | None, typer.Option("--until", parser=_day, metavar="DAY", help="The last day.")
]
Form = Annotated[
    Literal["table", "json", "csv", "xlsx", "geojson"],
    typer.Option("--format", help="GeoJSON is for stems only."),
]
Output = Annotated[
    Path | None, typer.Option("--output", "-o", help="Write csv, xlsx or geojson to this file.")
]


@production.command()
def summary(
    paths: Paths = None,
    by: Annotated[
        str,
        typer.Option(
            help="Any of machine, organisation, object, day, week, month, species, product "
            "and operator, with commas between. Without it, there is one total."
        ),
    ] = "",
    machine: Machine = None,
    business_id: Business = None,
    object_user_id: Object = None,
    contract: Contract = None,
    first_day: From = None,
    last_day: Until = None,
    form: Form = "table",
    output: Output = None,
    as_json: AsJson = False,
) -> None:
    """Add up stems, volumes, loads, hours and fuel."""
    from stanford_api.access.actors import OPERATOR
    from stanford_api.production.exports import export_summary
    from stanford_api.production.selection import Selection
    from stanford_api.production.summary import parse_groupings, summarise, summary_fields

    groupings = parse_groupings(by)
    selection = Selection(machine, business_id, object_user_id, contract, first_day, last_day)
    export = _export_format(form, output, as_json)
    with _figures(paths) as store:
        if export:
            _write(export_summary(store, OPERATOR, groupings, export, selection), output)
            return
        items = summarise(store, OPERATOR, groupings, selection)
        if as_json or form == "json":
            print_json(items)
        else:
            _print_table(summary_fields(groupings), [list(item.values()) for item in items])


def _add_listing(rows: "Rows", help: str) -> None:
    @production.command(rows, help=help)
    def listing(
        paths: Paths = None,
        machine: Machine = None,
        business_id: Business = None,
        object_user_id: Object = None,
        contract: Contract = None,
        first_day: From = None,
        last_day: Until = None,
        after: Annotated[
            str | None, typer.Option(help="Only what changed since the export with this token.")
        ] = None,
        form: Form = "table",
        output: Output = None,
        as_json: AsJson = False,
    ) -> None:
        from stanford_api.access.actors import OPERATOR
        from stanford_api.production.exports import export_rows
        from stanford_api.production.selection import Selection

        selection = Selection(machine, business_id, object_user_id, contract, first_day, last_day)
        export = _export_format(form, output, as_json)
        if paths and after:
            raise InvalidInput("--after is for the stored reports, and not for given files")
        with _figures(paths) as store:
            if export:
                exported = export_rows(store, OPERATOR, rows, export, selection, after)
                _write(exported, output)
                resume = exported.resume
            else:
                resume = _print_rows(store, rows, selection, after, as_json or form == "json")
            if not paths and (export or after or as_json or form == "json"):
                note(f"For what changes from now on: --after {resume}")


_add_listing("stems", "List the stems, with their positions and volumes.")
_add_listing("logs", "List the logs, with their products, sizes and volumes.")
_add_listing("loads", "List the partial loads of forwarders, skidders and yarders.")
_add_listing("work", "List the spells of work, with their hours, fuel and stops.")


@production.command()
def rebuild() -> None:
    """Read all stored reports again, and mend the figures where they differ."""
    from stanford_api.access.actors import OPERATOR
    from stanford_api.production import checks

    with open_store() as store:
        checks.rebuild(store, OPERATOR)
        _catch_up(store)


@contextmanager
def _figures(paths: list[Path] | None) -> Iterator["Store"]:
    """Open the installation, or a temporary one with the figures of the given files."""
    if not paths:
        with open_store() as store:
            _catch_up(store)
            yield store
        return
    from stanford_api.production.loose_files import read_loose_files

    with read_loose_files(expanded(paths)) as (store, remarks):
        for remark in remarks:
            note(f"{remark.source}: {remark.text}")
        yield store
    if faults := sum(remark.is_fault for remark in remarks):
        raise InvalidInput(f"The figures lack {counted(faults, 'file')} that could not be read")


def _catch_up(store: "Store") -> None:
    """Read what no server has read yet, so that the figures are whole without one."""
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    from stanford_api.access.actors import OPERATOR
    from stanford_api.production.queue import count_pending
    from stanford_api.production.reading import read_pending

    waiting = count_pending(store, OPERATOR)
    if not waiting:
        return
    console = Console(stderr=True)
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(
        *columns, console=console, transient=True, disable=not console.is_terminal
    ) as bar:
        task = bar.add_task("Reading reports", total=waiting)
        read_pending(store, on_read=lambda: bar.advance(task))
    if left := count_pending(store, OPERATOR):
        note(f"The figures lack {counted(left, 'report')} that the server has yet to read.")


def _export_format(
    form: str, output: Path | None, as_json: bool
) -> Literal["csv", "xlsx", "geojson"] | None:
    """Return the format of the file to write, if one is wanted. A file's name can give it."""
    if as_json and form not in ("table", "json"):
        raise InvalidInput("Give either --json or --format")
    if output and form == "table" and not as_json:
        form = output.suffix.lower().removeprefix(".")
    if form == "xlsx" and output is None and sys.stdout.isatty():
        raise InvalidInput("A workbook cannot be shown here. Give --output FILE")
    for export in ("csv", "xlsx", "geojson"):
        if form == export:
            return export
    if output:
        raise InvalidInput("--output needs --format csv, xlsx or geojson")
    return None


def _write(export: "Export", output: Path | None) -> None:
    if output is None:
        sys.stdout.flush()
        sys.stdout.buffer.writelines(export.chunks)
        sys.stdout.buffer.flush()
    else:
        with output.open("wb") as file:
            file.writelines(export.chunks)


def _print_rows(
    store: "Store", rows: "Rows", selection: "Selection", after: str | None, as_json: bool
) -> str:
    from stanford_api.access.actors import OPERATOR
    from stanford_api.production.rounds import Round

    listed = Round(store, OPERATOR, rows, selection, after)
    items = (item for chunk in listed.chunks() for item in listed.as_items(chunk))
    if as_json:
        _print_json_items(items)
    else:
        fields = listed.fields if listed.is_first else [*listed.fields, "withdrawn"]
        cells = [[item.get(field) for field in fields] for item in items]
        _print_table(fields, cells, hidden=_NOT_IN_TABLES if listed.is_first else ())
    return listed.resume


def _print_json_items(items: Iterable[dict[str, Any]]) -> None:
    """Print a JSON list without holding it whole."""
    separator = "\n"
    sys.stdout.write("[")
    for item in items:
        sys.stdout.write(separator + json.dumps(item))
        separator = ",\n"
    print("\n]")


def _print_table(
    fields: Sequence[str], rows: list[list[Any]], hidden: Sequence[str] = _NOT_IN_TABLES
) -> None:
    """Print the columns that hold something, and no UserID beside a name, except an object's."""

    def is_full(field: str) -> bool:
        return field in fields and all(row[fields.index(field)] is not None for row in rows)

    shown = [
        place
        for place, field in enumerate(fields)
        if field not in hidden
        and any(row[place] is not None for row in rows)
        and not (field.endswith("_user_id") and is_full(field.removesuffix("_user_id")))
    ]
    cells = ([row[place] for place in shown] for row in rows)
    print_table([fields[place] for place in shown], cells, empty=_NOTHING)
