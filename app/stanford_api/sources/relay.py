"""Passes the instructions in machines' inboxes on to the server that the machines talk to.

The File API has no way to ask whether a POST arrived, and a repeat could undo a newer
instruction. So an item is marked uncertain before it is posted, and is never posted twice.
"""

from contextlib import suppress
from datetime import timedelta

from sqlalchemy import func, select

from stanford_api.clients.errors import ClientError, GiveUp
from stanford_api.clients.http import Busy
from stanford_api.clients.stanford import StanfordClient
from stanford_api.clients.stanford.listing import OUT_OF_REACH
from stanford_api.common.text import printable
from stanford_api.common.times import now
from stanford_api.errors import NotFound
from stanford_api.inbox import delivery, handover
from stanford_api.sources.machines import RemoteMachine, reached_machines
from stanford_api.sources.rounds import Round
from stanford_api.storage.store import Store
from stanford_api.storage.tables.inbox import (
    HANDED_OVER,
    REFUSED,
    UNCERTAIN,
    WAITING,
    inbox_items,
    instructions,
)
from stanford_api.storage.tables.system import contents

# With these a server turns a request away before it acts on it.
_NOT_NOW = (408, 425, 429, 503, 507)
# The File API cannot mark an instruction as passed on, so only its return shows a loop.
_MAX_REPEATS, _REPEATS_WITHIN = 5, timedelta(hours=1)
_IN_A_LOOP = (
    f"The same file has been passed on {_MAX_REPEATS} times within an hour. This source may "
    "lead back to this server."
)


def pass_on(round_: Round, client: StanfordClient) -> None:
    """Post each machine's waiting instructions in order, until one has no clear answer."""
    for machine in reached_machines(round_):
        for item_id in delivery.waiting_ids(round_.store, machine.id):
            # The machine may have been sold since the round began.
            if round_.stopping.is_set() or machine not in reached_machines(round_):
                break
            if _post(round_, client, machine, item_id) in (WAITING, UNCERTAIN):
                break


def _post(
    round_: Round, client: StanfordClient, machine: RemoteMachine, item_id: str
) -> str | None:
    """Return the item's new state, or None if it was withdrawn in time."""
    store = round_.store
    try:
        item = delivery.open_item(store, machine.id, item_id)
    except NotFound:
        return None
    with store.contents.spooled(item.content) as file:
        content = file.read()
    if not handover.begin_handover(store, machine.id, item_id):
        return None
    state, reason = HANDED_OVER, None
    try:
        if _recent_handovers(store, machine.id, item.content.sha256) >= _MAX_REPEATS:
            raise GiveUp(_IN_A_LOOP)
        client.send(item_id.rpartition(".")[2], content, name=item.name, machine=machine.remote_id)
    except ClientError as error:
        state, reason = _state_after(error), printable(round_.secrets.hidden_in(str(error)))
        lines = round_.notes if state == REFUSED else round_.problems
        lines.append(f"Instruction {item_id} for {machine.id} is {state}. {reason}")
    # The machine may have been removed or sold, and its inbox with it.
    with suppress(NotFound):
        handover.end_handover(store, machine.id, item_id, state, reason, actor=round_.actor)
    return state


def _recent_handovers(store: Store, machine_id: str, sha256: str) -> int:
    """Count how often these bytes have lately been handed over for this machine."""
    item, moment = inbox_items.c, now()
    statement = (
        select(func.count())
        .select_from(inbox_items.join(instructions).join(contents))
        .where(item.machine_id == machine_id, item.state == HANDED_OVER)
        .where(item.settled_at.between(moment - _REPEATS_WITHIN, moment))
        .where(contents.c.sha256 == sha256)
    )
    with store.database.read() as connection:
        return connection.execute(statement).scalar_one()


def _state_after(error: ClientError) -> str:
    if isinstance(error, OUT_OF_REACH) or (isinstance(error, Busy) and error.status in _NOT_NOW):
        return WAITING
    # The key has just listed reports, so a 401 is about this type or this machine.
    return REFUSED if isinstance(error, GiveUp) and error.code != "too_large" else UNCERTAIN
