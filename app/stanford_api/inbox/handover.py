"""The states of an instruction that is passed on to another server, which then delivers it."""

from stanford_api import audit
from stanford_api.inbox.delivery import settle
from stanford_api.storage.store import Store
from stanford_api.storage.tables.inbox import UNCERTAIN, WAITING, inbox_items

_NO_ANSWER = "It was being passed on, and no answer has been recorded."
_MAX_REASON_CHARS = 500


def begin_handover(store: Store, machine_id: str, item_id: str) -> bool:
    """Mark a waiting item as uncertain, and return whether it still waited.

    Call this before sending: after a crash nobody knows whether the other server got it.
    """
    with store.database.write() as connection:
        is_waiting = inbox_items.c.state == WAITING
        return settle(connection, machine_id, item_id, UNCERTAIN, is_waiting, _NO_ANSWER)


def end_handover(
    store: Store, machine_id: str, item_id: str, state: str, reason: str | None, *, actor: str
) -> None:
    """Record the other server's answer. An item that surely did not arrive waits in its place."""
    reason = reason and reason[:_MAX_REASON_CHARS]
    with store.database.write() as connection:
        is_begun = inbox_items.c.state == UNCERTAIN
        if settle(connection, machine_id, item_id, state, is_begun, reason) and state != WAITING:
            detail = ": ".join(filter(None, (state.replace("_", " "), reason)))
            audit.record(connection, audit.Event("pass-on", actor, machine_id, item_id, detail))
