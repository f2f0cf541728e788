"""Tells a user of each file that they can newly fetch, and of nothing else."""

import json
from collections.abc import Iterator

from sqlalchemy import ColumnElement, Connection, exists, func, select

from stanford_api.access.identifiers import folded
from stanford_api.access.rights import opens, sees_file
from stanford_api.common.times import format_instant
from stanford_api.forwarding.attempts import Attempt
from stanford_api.forwarding.config import Webhook
from stanford_api.forwarding.leases import SendResult
from stanford_api.forwarding.new_forwards import NewForward, SourceReport, digest
from stanford_api.storage.tables.access import users
from stanford_api.storage.tables.forwarding import SKIPPED, forwards
from stanford_api.storage.tables.reports import files, shares

KIND = "webhook"


def plan(
    connection: Connection, hooks: dict[str, Webhook], source: SourceReport, assigned_to: str | None
) -> Iterator[NewForward]:
    """Yield an event for each webhook whose user can now fetch the file, and was not told of it."""
    wanted = {target: hook for target, hook in hooks.items() if source.type in hook.types}
    if not wanted:
        return
    # As in the File API, a file reaches a user once: with the first share that opens it to them.
    first_shared_at = func.min(shares.c.shared_at)
    audience = (
        select(users.c.folded_name, users.c.id, first_shared_at)
        .join_from(users, shares, shares.c.file_number == source.number)
        .where(users.c.folded_name.in_({folded(hook.user) for hook in wanted.values()}))
        .where(opens(users.c.id, shares))
        .group_by(users.c.folded_name, users.c.id)
    )
    if assigned_to is not None:
        assigned = shares.alias().c
        at = select(assigned.shared_at).where(
            assigned.file_number == source.number, assigned.business_id == assigned_to
        )
        audience = audience.having(first_shared_at == at.scalar_subquery())
    reached = {name: (user_id, at) for name, user_id, at in connection.execute(audience)}
    told = select(forwards.c.target).where(
        forwards.c.file_number == source.number, forwards.c.state != SKIPPED
    )
    already = set(connection.scalars(told))
    for target, hook in wanted.items():
        if folded(hook.user) in reached and target not in already:
            user_id, shared_at = reached[folded(hook.user)]
            yield announcement(target, hook, source, user_id, format_instant(shared_at))


def announcement(
    target: str, hook: Webhook, source: SourceReport, user_id: int, timestamp: str
) -> NewForward:
    event = {
        "type": "file.available",
        "timestamp": timestamp,
        "data": {
            "id": source.id,
            "file_type": source.type,
            "machine_id": source.machine_id,
            "path": f"/File/v0.1/{source.type.upper()}/{source.id}",
        },
    }
    payload = {
        "user_id": user_id,
        "event_id": f"evt_{digest(target, folded(hook.user), source.id)}",
        "body": json.dumps(event),
    }
    return NewForward(target, KIND, f"Tell {hook.user} of {source.id}", payload)


def send(attempt: Attempt) -> SendResult:
    claim = attempt.claim
    hook = attempt.routes.webhooks[claim.target]
    # A right can be revoked, and a webhook given to another user, while an event waits.
    user_id = claim.payload["user_id"]
    same_user = exists().where(users.c.id == user_id, belongs_to(hook))
    visible = exists().where(files.c.number == claim.file_number, sees_file(user_id))
    with attempt.store.database.read() as connection:
        if not connection.scalar(select(same_user & visible)):
            return SendResult(SKIPPED, "The webhook's user may no longer see the file.")
    client = attempt.targets.webhook(claim.target)
    client.post(claim.payload["event_id"], claim.payload["body"].encode())
    return SendResult()


def belongs_to(hook: Webhook) -> ColumnElement[bool]:
    """Select the webhook's user, in a query on `users`."""
    return users.c.folded_name == folded(hook.user)
