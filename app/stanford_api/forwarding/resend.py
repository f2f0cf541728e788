"""Plans forwards again from stored reports, as after a setting has been corrected."""

from datetime import datetime

from sqlalchemy import ColumnElement, Connection, exists, func, insert, literal, select

from stanford_api import audit
from stanford_api.access.actors import User, manages, require_machine
from stanford_api.common.text import counted
from stanford_api.common.times import now
from stanford_api.errors import Conflict
from stanford_api.storage.store import Store
from stanford_api.storage.tables.base import Instant
from stanford_api.storage.tables.reports import files, outbox


def resend_forwards(
    store: Store, actor: User, *, machine_id: str | None = None, since: datetime | None = None
) -> int:
    """Have the server plan the actor's reports again, and return how many there are.

    The planner leaves out whatever was sent, is waiting or was dropped, so nothing is doubled.
    """
    # These load the clients, which an installation without forwarding never needs.
    from stanford_api.forwarding.config import Routes
    from stanford_api.forwarding.recipients import Recipients

    routes = Routes(store.settings)
    conditions = [manages(actor, files.c.machine_id)]
    if since is not None:
        conditions.append(files.c.received_at >= since)
    with store.database.write() as connection:
        recipients = Recipients(connection)
        tables = recipients.working_machines(routes)
        hooks = recipients.working_webhooks(routes).values()
        if machine_id is not None:
            require_machine(connection, actor, machine_id)
            conditions.append(files.c.machine_id == machine_id)
            if machine_id in routes.machines and machine_id not in tables:
                raise _nothing_to_forward(
                    str(recipients.why_stopped(machine_id, routes.machines[machine_id]))
                )
            if machine_id not in tables and not hooks:
                raise _nothing_to_forward(
                    f"Machine {machine_id} has no table under [forwarding.machines]"
                )
        if not tables and not hooks:
            raise _nothing_to_forward("No machine and no webhook is set up under [forwarding]")
        announced = {file_type for hook in hooks for file_type in hook.types}
        conditions.append(files.c.machine_id.in_(tables) | files.c.type.in_(announced))
        count = plan_again(connection, *conditions)
        detail = counted(count, "report")
        audit.record(
            connection,
            audit.Event("forward.resend", actor.name, machine_id, None, detail, actor.id),
        )
    return count


def plan_again(connection: Connection, *conditions: ColumnElement[bool]) -> int:
    """Put the `files` that match into the outbox, and return how many of them are there."""
    is_there = exists().where(
        outbox.c.file_number == files.c.number, outbox.c.business_id.is_(None)
    )
    chosen = select(files.c.number, literal(now(), Instant)).where(*conditions)
    # Oldest first, since a meter in eMaint cannot run backwards.
    missing = chosen.where(~is_there).order_by(files.c.created_at, files.c.number)
    connection.execute(insert(outbox).from_select(["file_number", "at"], missing))
    return connection.execute(select(func.count()).select_from(chosen.subquery())).scalar_one()


def _nothing_to_forward(message: str) -> Conflict:
    return Conflict(message, code="nothing_to_forward")
