"""Stops a table or a webhook once its machine or its user's name may be somebody else's.

The settings hold only ids and names. So each server notes at its start where they send whose data,
and a sale or a removal ends that row. Only a change of the settings makes a new one.
"""

from collections.abc import Iterator
from typing import NamedTuple

from sqlalchemy import Connection, exists, select

from stanford_api.access.identifiers import folded
from stanford_api.forwarding.config import Machine, Routes, Webhook
from stanford_api.forwarding.new_forwards import digest
from stanford_api.storage.database import upsert
from stanford_api.storage.store import Store
from stanford_api.storage.tables.access import machines, users
from stanford_api.storage.tables.forwarding import forward_recipients, forwards


class _Recipient(NamedTuple):
    machine_id: str
    folded_name: str
    destination: str


_KEYS = select(*(forward_recipients.c[name] for name in _Recipient._fields))


class Recipients:
    """Says which tables and webhooks still work, for as long as the connection is open."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._ended = set(map(tuple, connection.execute(_KEYS.filter_by(has_ended=True))))

    def why_stopped(self, machine_id: str, machine: Machine) -> str | None:
        """Return why the machine's table must not be used, and what to type, or else None."""
        has_ended = not self._ended.isdisjoint(_of_table(machine_id, machine))
        if machine.owner is None and not has_ended:
            return None
        owned = select(users.c.name).join_from(machines, users).where(machines.c.id == machine_id)
        owner = self._connection.scalar(owned) or ""
        if machine.owner is None:
            cause = "the machine was sold or removed after its table was written"
        elif folded(machine.owner) != folded(owner):
            cause = "its table names another owner"
        elif has_ended:
            return (
                f"Nothing is forwarded for machine {machine_id}: its table was written for an "
                f"earlier user {owner}. Give it an account of the present one."
            )
        else:
            return None
        return (
            f"Nothing is forwarded for machine {machine_id}: {cause}. See that the table names the "
            f'present owner\'s accounts, and set owner = "{owner}" in it.'
        )

    def working_machines(self, routes: Routes) -> dict[str, Machine]:
        tables = routes.machines.items()
        return {name: each for name, each in tables if not self.why_stopped(name, each)}

    def working_webhooks(self, routes: Routes) -> dict[str, Webhook]:
        return {
            target: hook
            for target, hook in routes.webhooks.items()
            if _of_webhook(target, hook) not in self._ended
        }


def record(store: Store, routes: Routes) -> None:
    """Note the recipients that are new in the settings. With none, nothing is written."""
    with store.database.read() as connection:
        known = {_Recipient(*row) for row in connection.execute(_KEYS)}
        known_names = {each.folded_name for each in known}
        has_ended = {
            each: False
            for name, machine in routes.machines.items()
            for each in _of_table(name, machine)
        }
        for target, hook in routes.webhooks.items():
            is_first = folded(hook.user) not in known_names
            has_ended[_of_webhook(target, hook)] = is_first and _told_a_removed_user(
                connection, target, hook
            )
    rows = [each._asdict() | {"has_ended": has_ended[each]} for each in has_ended.keys() - known]
    if rows:
        with store.database.write() as connection:
            added = upsert(connection, forward_recipients).on_conflict_do_nothing()
            connection.execute(added, rows)


def _of_table(machine_id: str, machine: Machine) -> Iterator[_Recipient]:
    """Yield a row for each service, so that changing one does not start the other again."""
    for destination in filter(None, (machine.emaint_destination, machine.toa4_destination)):
        if machine.owner is None:
            yield _Recipient(machine_id, "", destination)
        elif machine.owner:
            yield _Recipient("", folded(machine.owner), destination)


def _of_webhook(target: str, hook: Webhook) -> _Recipient:
    # The URL may hold a token, so only its hash is stored.
    return _Recipient("", folded(hook.user), f"{target} {digest(hook.url)}")


def _told_a_removed_user(connection: Connection, target: str, hook: Webhook) -> bool:
    """Whether the webhook's last event was for a user who was removed before rows were kept."""
    events = select(forwards.c.summary, forwards.c.payload).filter_by(target=target)
    last = connection.execute(events.order_by(forwards.c.id.desc()).limit(1)).first()
    if last is None or not last.summary.startswith(f"Tell {hook.user} of "):
        return False
    return not connection.scalar(select(exists().where(users.c.id == last.payload["user_id"])))
