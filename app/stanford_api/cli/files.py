"""`stanford files …`."""

from collections import Counter
from typing import Annotated

import typer

from stanford_api.cli.common import open_store
from stanford_api.cli.importing import finish, show_receipt
from stanford_api.cli.output import AsJson, fields_of, note, print_json, print_listing, result
from stanford_api.common.times import format_instant

commands = typer.Typer(name="files", help="Stored and refused reports.", no_args_is_help=True)

OnlyMachine = Annotated[str | None, typer.Option("--machine", help="Only this machine.")]
OnlyObject = Annotated[str | None, typer.Option("--object", help="Only this ObjectUserID.")]
FileId = Annotated[str, typer.Argument(metavar="ID", help="From `files list`.")]
RefusedIds = Annotated[list[str] | None, typer.Argument(help="Ids from `files refused`.")]
Every = Annotated[bool, typer.Option("--all", help="Every refused file.")]


@commands.command("list")
def list_(
    file_type: Annotated[str | None, typer.Option("--type", help="Only this type.")] = None,
    machine: OnlyMachine = None,
    object_user_id: OnlyObject = None,
    business_id: Annotated[str | None, typer.Option(help="Only this organisation's.")] = None,
    unassigned: Annotated[
        bool, typer.Option("--unassigned", help="Only those that lack an organisation.")
    ] = False,
    user: Annotated[str | None, typer.Option(help="Only what this user may see.")] = None,
    limit: Annotated[int | None, typer.Option(min=1, help="Only the newest so many.")] = None,
    as_json: AsJson = False,
) -> None:
    """List the reports, oldest first."""
    from stanford_api.access.actors import OPERATOR
    from stanford_api.cab.queue import sending_states
    from stanford_api.reports.catalog import FileQuery, list_files

    query = FileQuery(
        type=file_type,
        machine_id=machine,
        object_user_id=object_user_id,
        business_id=business_id,
        only_unassigned=unassigned,
        seen_by=user,
    )
    with open_store() as store:
        found = list_files(store, OPERATOR, query, limit=limit)[::-1]
        states = sending_states(store, [each.id for each in found])
    columns = {
        "id": "id",
        "machine": "machine_id",
        "received": "received_at",
        "organisations": "business_ids",
        "objects": "object_user_ids",
        "name": "name",
    }
    if states:
        columns["fleet service"] = "sending"
    rows = [fields_of(each) | {"sending": states.get(each.id)} for each in found]
    print_listing(rows, columns, as_json=as_json, empty="No files.")


@commands.command()
def why(file_id: FileId, as_json: AsJson = False) -> None:
    """Say who can see a file, and why."""
    from stanford_api.access.actors import OPERATOR
    from stanford_api.cab.status import has_fleet_service
    from stanford_api.reports.visibility import explain

    with open_store() as store:
        found = explain(store, OPERATOR, file_id)
        is_assigned_here = not has_fleet_service(store)
    if as_json:
        return print_json(found)
    file = found.file
    result(
        f"{file.name}: {file.type}{' delta' * file.is_delta} {file.version} from {file.machine_id}"
    )
    created = format_instant(file.created_at) if file.created_at else "at an unknown time"
    result(
        f"Created {created}, received {format_instant(file.received_at)}, "
        f"kept until {format_instant(file.expires_at)}"
    )
    for each in found.objects:
        source = f"by rule {each.rule_id}" if each.rule_id else "named in the file"
        belongs = f"{each.business_id}, {source}" if each.business_id else "no organisation"
        result(f"Object {each.user_id or '(no ObjectUserID)'}: {belongs}")
    result("Who can see it:" if found.viewers else "Nobody can see it.")
    for viewer in found.viewers:
        result(f"  {viewer.user} {viewer.reason}")
    for line in found.notes:
        result(line)
    for warning in file.warnings:
        result(f"Warning: {warning}")
    if file.is_unassigned and found.objects and is_assigned_here:
        note("`stanford assign` gives an object to an organisation.")
    return None


@commands.command()
def move(
    file_id: FileId, machine: Annotated[str, typer.Option(help="The machine that wrote it.")]
) -> None:
    """Move a report that was stored under the wrong machine, and print its id there."""
    from stanford_api.access.actors import OPERATOR
    from stanford_api.maintenance.corrections import move_file

    with open_store() as store:
        moved = move_file(store, OPERATOR, file_id, machine)
    result(moved.file_id)
    _note_sent(moved.already_sent)


@commands.command()
def delete(file_id: FileId) -> None:
    """Delete a report for good, with its part in totals and figures."""
    from stanford_api.access.actors import OPERATOR
    from stanford_api.maintenance.corrections import delete_file

    with open_store() as store:
        deleted = delete_file(store, OPERATOR, file_id)
    note(f"Deleted {file_id}.")
    _note_sent(deleted.already_sent)


@commands.command("rejected", hidden=True)
@commands.command()
def refused(machine: OnlyMachine = None, as_json: AsJson = False) -> None:
    """List the uploads that were refused, with the reason for each."""
    from stanford_api.access.actors import OPERATOR
    from stanford_api.reports.refusals import list_refused

    with open_store() as store:
        found = list_refused(store, OPERATOR, machine_id=machine)[::-1]
    columns = {
        "id": "id",
        "machine": "machine_id",
        "refused": "rejected_at",
        "kept": "is_kept",
        "name": "name",
        "reason": "reason",
    }
    print_listing(found, columns, as_json=as_json, empty="Nothing has been refused.")


@commands.command()
def retry(
    ids: RefusedIds = None,
    every: Every = False,
    machine: Annotated[str | None, typer.Option(help="For files that name no machine.")] = None,
) -> None:
    """Take refused files in again, after changing what stood in their way."""
    from stanford_api.access.actors import OPERATOR
    from stanford_api.reports import intake, refusals

    _require_choice(ids, every)
    counts: Counter[str] = Counter()
    with open_store() as store:
        chosen = [refusals.find_refused(store, OPERATOR, key) for key in ids or []]
        kept = (each for each in refusals.list_refused(store, OPERATOR) if each.is_kept)
        for upload in chosen or kept:
            stand_in = None if every and upload.machine_is_certain else machine
            receipt = intake.retry(store, upload, upload.origin(OPERATOR, stand_in))
            counts += show_receipt(upload.name or upload.id, receipt)
    finish(counts)


@commands.command()
def dismiss(ids: RefusedIds = None, every: Every = False) -> None:
    """Delete refused files and take them off the list."""
    from stanford_api.access.actors import OPERATOR
    from stanford_api.reports import refusals

    _require_choice(ids, every)
    with open_store() as store:
        keys = ids or [each.id for each in refusals.list_refused(store, OPERATOR)]
        for key in keys:
            refusals.dismiss(store, OPERATOR, key)
    note(f"Dismissed {len(keys)}.")


def _note_sent(forwarded: list[str]) -> None:
    for line in forwarded:
        note(f"Already sent, and not undone: {line}")


def _require_choice(ids: list[str] | None, every: bool) -> None:
    if bool(ids) == every:
        raise typer.BadParameter("give ids, or --all")
