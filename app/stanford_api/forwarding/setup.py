"""Finds what is wrong in forwarding's set-up and would otherwise only show as silence."""

import difflib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

from sqlalchemy import Connection, select

from stanford_api.access.actors import User, manages
from stanford_api.access.identifiers import folded
from stanford_api.errors import InvalidInput
from stanford_api.storage.store import Store
from stanford_api.storage.tables.access import machines, users

if TYPE_CHECKING:
    from stanford_api.forwarding.config import Routes
    from stanford_api.forwarding.recipients import Recipients


@dataclass(frozen=True)
class SetupProblem:
    kind: Literal["unmatched_table", "no_table", "stopped", "doubtful_setting"]
    machine_id: str | None
    message: str


def setup_problems(store: Store, actor: User) -> list[SetupProblem]:
    """Compare the settings with the machines and users. An owner is told of their machines only."""
    if not store.settings.forwarding:
        return []
    # These load the clients, which an installation without forwarding never needs.
    from stanford_api.forwarding.config import Routes
    from stanford_api.forwarding.recipients import Recipients

    try:
        routes = Routes(store.settings)
    except InvalidInput as error:
        return [SetupProblem("doubtful_setting", None, str(error))] if actor.is_admin else []
    with store.database.read() as connection:
        recipients = Recipients(connection)
        problems = list(_of_machines(connection, routes, recipients, actor))
        if actor.is_admin:
            problems += _of_webhooks(connection, routes, recipients)
            problems += (
                SetupProblem("doubtful_setting", *each) for each in routes.doubtful_settings()
            )
    return problems


def summarised(problems: list[SetupProblem]) -> list[str]:
    """Return the messages, with a single one for all machines that have no table."""
    lines = [each.message for each in problems if each.kind != "no_table"]
    without = [str(each.machine_id) for each in problems if each.kind == "no_table"]
    if without:
        lines.append(f"Machines with no table under [forwarding.machines]: {', '.join(without)}.")
    return lines


def _of_machines(
    connection: Connection, routes: "Routes", recipients: "Recipients", actor: User
) -> Iterator[SetupProblem]:
    own = select(machines).where(manages(actor, machines.c.id)).order_by(machines.c.id)
    found = {row.id: row for row in connection.execute(own)}
    without = [row for row in found.values() if row.id not in routes.machines]
    # A table is often written under the name that people use, or the id in the files.
    ids_by_name = {
        name.casefold(): row.id
        for row in without
        for name in (row.name, row.reports_as, row.id)
        if name
    }
    for machine_id, machine in routes.machines.items():
        if machine_id in found:
            reason = recipients.why_stopped(machine_id, machine)
            if reason:
                yield SetupProblem("stopped", machine_id, reason)
        elif actor.is_admin:
            message = f"The table [forwarding.machines.{machine_id}] matches no machine."
            for meant in difflib.get_close_matches(machine_id.casefold(), ids_by_name, 1):
                message += f" Did you mean {ids_by_name[meant]}?"
            yield SetupProblem("unmatched_table", machine_id, message)
    if routes.machines:
        for row in without:
            message = f"Machine {row.id} has no table, so nothing of it goes to eMaint or TOA4."
            yield SetupProblem("no_table", row.id, message)


def _of_webhooks(
    connection: Connection, routes: "Routes", recipients: "Recipients"
) -> Iterator[SetupProblem]:
    working = recipients.working_webhooks(routes)
    for target, hook in routes.webhooks.items():
        if target not in working:
            message = (
                f"{target} announces nothing, since its user {hook.user} was removed. "
                "If its receiver is to hear of a new user's files, give its table another name."
            )
            yield SetupProblem("stopped", None, message)
        elif not connection.scalar(select(users.c.id).filter_by(folded_name=folded(hook.user))):
            message = f"{target} announces nothing until there is a user {hook.user}."
            yield SetupProblem("unmatched_table", None, message)
