"""`stanford toa4`: a connection check, the everyday calls, and a laboratory's file."""

from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from stanford_api.cli.output import AsJson, note, print_json, result
from stanford_api.cli.records import print_records, save_new_file
from stanford_api.common.times import parse_instant
from stanford_api.errors import InvalidInput

if TYPE_CHECKING:
    from stanford_api.clients.accounts import Toa4Account
    from stanford_api.clients.toa4 import Selection, Table
    from stanford_api.clients.toa4.imports import UploadResult

commands = typer.Typer(
    name="toa4", help="Call TOA4 with the account in [toa4].", no_args_is_help=True
)

Equipnum = Annotated[str | None, typer.Option(help="Only this equipment. * is a wildcard.")]
OnlyType = Annotated[str | None, typer.Option(help="Only this apparatus type.")]
ChangedSince = Annotated[
    str | None, typer.Option(help="A date or time, such as 2024-05-02T06:00Z.")
]
SampledAfter = Annotated[
    datetime | None, typer.Option(formats=["%Y-%m-%d"], help="Only samples after this day.")
]


def _configured_account() -> "Toa4Account | None":
    from stanford_api.settings import load_settings

    return load_settings().toa4


def _account() -> "Toa4Account":
    account = _configured_account()
    if account is None:
        raise InvalidInput(
            "No TOA4 account is set. Give url, username and password_file under [toa4] in the "
            "settings file, or set STANFORD_TOA4__URL, __USERNAME and __PASSWORD."
        )
    return account


@commands.command()
def check(
    ping: Annotated[
        bool, typer.Option("--ping", help="Skip the login. Only this form may be run often.")
    ] = False,
) -> None:
    """See that the server answers and accepts the login."""
    with _account().client() as client:
        client.ping()
        result("TOA4 answers." if ping else client.welcome())


@commands.command()
def equipment(
    equipnum: Equipnum = None,
    apprtype: OnlyType = None,
    changed_since: ChangedSince = None,
    as_json: AsJson = False,
) -> None:
    """List equipment."""
    with _account().client() as client:
        table = client.export_eqp(_selection(equipnum, apprtype, changed_since))
    _print(table, as_json, empty="No equipment.")


@commands.command()
def samples(
    equipnum: Equipnum = None,
    apprtype: OnlyType = None,
    changed_since: ChangedSince = None,
    sampled_after: SampledAfter = None,
    as_json: AsJson = False,
) -> None:
    """List oil samples and their measured values."""
    selection = _selection(equipnum, apprtype, changed_since)
    with _account().client() as client:
        table = client.export_test_data(selection, sampled_after=sampled_after)
    _print(table, as_json, empty="No samples.")


@commands.command()
def results(
    equipnum: Equipnum = None,
    apprtype: OnlyType = None,
    changed_since: ChangedSince = None,
    sampled_after: SampledAfter = None,
    as_json: AsJson = False,
) -> None:
    """List the latest analysis of each tank."""
    selection = _selection(equipnum, apprtype, changed_since)
    with _account().client() as client:
        table = client.results(selection, sampled_after=sampled_after)
    _print(table, as_json, empty="No results.")


@commands.command()
def analyze() -> None:
    """Analyse every new sample in the whole database, not only those uploaded from here."""
    with _account().client() as client:
        for line in client.analyze_new().splitlines():
            result(line)


@commands.command()
def report(
    equipnum: Annotated[str, typer.Argument(help="The equipment's number.")],
    file: Annotated[Path, typer.Argument(help="A PDF file that does not exist yet.")],
    apprtype: Annotated[str | None, typer.Option(help="Default: the account's.")] = None,
    tank: Annotated[str | None, typer.Option(help="Default: the account's.")] = None,
) -> None:
    """Save a tank's latest analysis report."""
    from stanford_api.clients.toa4 import EquipmentId

    account = _account()
    apprtype = apprtype or account.apprtype
    if not apprtype:
        raise InvalidInput("Give the apparatus type with --apprtype, or as apprtype in [toa4].")
    with account.client() as client:
        save_new_file(file, client.report(EquipmentId(apprtype, equipnum), tank or account.tank))


@commands.command()
def upload(
    file: Annotated[Path, typer.Argument(help="A laboratory's CSV, one sample a row.")],
    column: Annotated[
        list[str] | None,
        typer.Option(help="'HEADING=NAME' maps a column to TOA4; 'HEADING=' leaves it out."),
    ] = None,
    apprtype: Annotated[str | None, typer.Option(help="For rows that name none.")] = None,
    tank: Annotated[str | None, typer.Option(help="For rows that name none.")] = None,
    date_order: Annotated[
        Literal["dmy", "mdy", "ymd"] | None, typer.Option(help="How to read 01/02/2024.")
    ] = None,
    decimal_mark: Annotated[
        Literal["point", "comma"] | None, typer.Option(help="How to read 1.234 and 1,234.")
    ] = None,
    encoding: Annotated[
        str | None,
        typer.Option(help="The code page of a file that is not Unicode, such as cp1257."),
    ] = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Correct values that TOA4 has already.")
    ] = False,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Show the samples as read, and send nothing.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Send a laboratory's oil samples. Exits with 1 if any row is rejected."""
    from stanford_api.clients.toa4 import read_lab_file
    from stanford_api.clients.toa4.imports import RefusedLine, upload_samples
    from stanford_api.clients.toa4.lab_columns import METALS_BY_ALIAS

    account = _configured_account() if dry_run else _account()
    columns = (account.lab_columns if account else {}) | dict(map(_mapping, column or []))
    lab_file = read_lab_file(
        file.read_bytes(),
        columns=columns,
        apprtype=apprtype or (account.apprtype if account else None),
        tank=tank or (account.tank if account else "MAIN"),
        date_order=date_order,
        decimal_mark=decimal_mark,
        encoding=encoding,
    )
    if not lab_file.samples and not lab_file.rejected:
        raise InvalidInput("The file has a header, but no samples.")
    for heading in lab_file.unknown_columns:
        note(f"Left out {heading!r}, which has no TOA4 name. Give it one with --column.")
    for name in sorted(set(columns.values()) & METALS_BY_ALIAS.keys()):
        note(f"TOA4 is not known to have a column {name}. Its name is {METALS_BY_ALIAS[name]}.")
    if account is None or dry_run:
        print_records(list(lab_file.samples.values()), as_json, empty="No samples.")
        refused = [RefusedLine(*each) for each in lab_file.rejected.items()]
    else:
        with account.client() as client:
            sent = upload_samples(client, lab_file, overwrite=overwrite)
        _print_upload(sent, as_json)
        refused = sent.rejected
    for each in refused:
        note(
            f"Rejected line {each.line}: {each.reason}" if each.line else f"Rejected: {each.reason}"
        )
    if refused:
        raise typer.Exit(1)


def _print_upload(sent: "UploadResult", as_json: bool) -> None:
    if as_json:
        print_json(sent)
        return
    counts = ", ".join(f"{name} {count}" for name, count in sent.counts.items())
    counted = f" TOA4 counts: {counts}." if counts else ""
    result(f"{sent.accepted} accepted, {len(sent.rejected)} rejected.{counted}")


def _mapping(text: str) -> tuple[str, str]:
    heading, _, name = text.rpartition("=")
    if not heading.strip():
        raise InvalidInput(f"Write --column as 'Heading=name', not {text!r}.")
    return heading, name


def _selection(equipnum: str | None, apprtype: str | None, changed: str | None) -> "Selection":
    from stanford_api.clients.toa4 import Selection

    try:
        since = parse_instant(changed) if changed else None
    except ValueError as error:
        raise InvalidInput(f"--changed-since: {error}.") from None
    return Selection(equipnum=equipnum, apprtype=apprtype, changed_since=since)


def _print(table: "Table", as_json: bool, *, empty: str) -> None:
    print_records(table.rows, as_json, empty=empty)
    for cells in table.ragged:
        note(f"This row from TOA4 does not fit its header: {','.join(cells)}")
    if table.ragged:
        raise typer.Exit(1)
