"""`stanford objects` and `stanford assign`."""

from typing import TYPE_CHECKING, Annotated

import typer

from stanford_api.cli.common import open_store
from stanford_api.cli.files import OnlyMachine, OnlyObject
from stanford_api.cli.output import AsJson, note, print_json, print_listing, print_table, result
from stanford_api.common.text import counted

if TYPE_CHECKING:
    from stanford_api.access.assignment import Field
    from stanford_api.reports.assignments import AssignResult
    from stanford_api.reports.objects import ObjectSummary

commands = typer.Typer()


@commands.command()
def objects(
    machine: OnlyMachine = None,
    object_user_id: OnlyObject = None,
    gaps: Annotated[bool, typer.Option("--gaps", help="Only objects with gaps.")] = False,
    as_json: AsJson = False,
) -> None:
    """Show the stem and load numbers received for each object, and those that are missing."""
    from stanford_api.access.actors import OPERATOR
    from stanford_api.reports.objects import ObjectQuery, list_objects

    query = ObjectQuery(machine_id=machine, user_id=object_user_id, only_gaps=gaps)
    with open_store() as store:
        found = list_objects(store, OPERATOR, query)
    found.sort(key=lambda each: (each.machine_id, each.last_received_at))
    if as_json:
        print_json(found)
    else:
        headers = ("machine", "object", "contract", "organisation", "received", "missing", "state")
        print_table(headers, map(_row, found), empty="No objects.")


@commands.command()
def assign(
    business_id: Annotated[str | None, typer.Option(help="The organisation that gets it.")] = None,
    machine: Annotated[str | None, typer.Option(help="The machine.")] = None,
    object_user_id: Annotated[str | None, typer.Option("--object", help="An ObjectUserID.")] = None,
    contract: Annotated[str | None, typer.Option(help="Or a ContractNumber.")] = None,
    calibrations: Annotated[
        bool, typer.Option("--calibrations", help="Or its calibrations, which have no object.")
    ] = False,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Say what it would share.")] = False,
    show: Annotated[bool, typer.Option("--list", help="List the rules instead.")] = False,
    remove: Annotated[
        int | None, typer.Option(metavar="RULE", help="Remove a rule instead.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Give past and future files that name no organisation to one."""
    from stanford_api.access.actors import OPERATOR
    from stanford_api.cab.status import ASSIGNING_HERE, has_fleet_service
    from stanford_api.reports import assignments

    given: dict[Field, str | None] = {"object": object_user_id, "contract": contract}
    given["calibrations"] = "" if calibrations else None
    values = [(field, value) for field, value in given.items() if value is not None]
    if show + (remove is not None) + bool(values or business_id or dry_run) > 1:
        raise typer.BadParameter("add a rule, --list or --remove: one at a time")
    with open_store() as store:
        if show:
            rules = assignments.list_rules(store, OPERATOR, machine)
            columns = {"rule": "id", "machine": "machine_id", "by": "field", "value": "value"}
            columns |= {"organisation": "business_id", "ended": "ended_at"}
            print_listing(rules, columns, as_json=as_json, empty="No rules.")
        elif remove is not None:
            rule = assignments.remove_rule(store, OPERATOR, remove)
            note(f"Removed the rule that {rule.describe()}.")
        elif business_id is None or machine is None or len(values) != 1:
            raise typer.BadParameter(
                "give --business-id, --machine, and --object or --contract or --calibrations"
            )
        else:
            outcome = assignments.assign(
                store,
                OPERATOR,
                machine_id=machine,
                field=values[0][0],
                value=values[0][1],
                business_id=business_id,
                dry_run=dry_run,
            )
            print_json(outcome) if as_json else _report(outcome, dry_run=dry_run)
            if has_fleet_service(store):
                note(ASSIGNING_HERE)


def _report(outcome: "AssignResult", *, dry_run: bool) -> None:
    rule = outcome.rule
    result(f"{'Would add the rule' if dry_run else f'Rule {rule.id}'}: {rule.describe()}.")
    for business_id, count in outcome.files_shared.items():
        result(f"{business_id} {'would get' if dry_run else 'gets'} {counted(count, 'more file')}.")
    if outcome.files_shared:
        result(f"Users reached: {', '.join(outcome.users) or 'none yet. Try `stanford grant`'}.")
    if not outcome.files_matched:
        result("No stored file matches it yet.")
    if outcome.files_held_back:
        result(
            f"Held back: {counted(outcome.files_held_back, 'file')} with another object that has "
            "no organisation. See `stanford files list --unassigned`."
        )
    for each in outcome.files_left_out:
        result(f"{rule.business_id} does not get {each.describe()}.")
    for warning in outcome.warnings:
        result(warning)


def _row(found: "ObjectSummary") -> tuple[object, ...]:
    from stanford_api.messages.numbering import format_ranges

    series = (
        ("stems", found.stems, found.missing_stems),
        ("loads", found.loads, found.missing_loads),
    )
    return (
        found.machine_id,
        found.user_id or f"(key {found.key})",
        found.contract_number,
        found.business_id,
        [f"{noun} {format_ranges(received)}" for noun, received, _ in series if received],
        [f"{noun} {format_ranges(missing)}" for noun, _, missing in series if missing],
        "closed" if found.is_closed else "open",
    )
