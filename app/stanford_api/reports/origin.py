"""Where a report came from, and so which machine it belongs to."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

from sqlalchemy import Connection, bindparam, or_, select

from stanford_api.access import identifiers
from stanford_api.access.actors import (
    OPERATOR,
    User,
    is_manager,
    owner_of,
    require_machine,
    unknown_machine,
)
from stanford_api.access.credentials import REVOKED
from stanford_api.access.transfer import find_owner, may_take_id
from stanford_api.errors import Forbidden, InvalidInput, Unauthorized
from stanford_api.messages.facts import MessageFacts
from stanford_api.storage.store import Store
from stanford_api.storage.tables.access import credentials, machines, users
from stanford_api.storage.tables.reports import machine_keys

_ANSWERING_TO = select(machines.c.id, machines.c.owner_id).where(
    or_(machines.c.id == bindparam("id"), machines.c.reports_as == bindparam("id"))
)
# It does not say which machine, since that may be another owner's.
_KEY_SEEN_ELSEWHERE = (
    "Its MachineKey has only been seen on another machine. "
    "If the file is from that machine, move it there or delete it"
)

_MACHINE = select(machines.c.id).where(machines.c.id == bindparam("id"))
_KIND_OF_KEY = select(credentials.c.kind).where(credentials.c.id == bindparam("id"))
_SEEN_WITH = select(machine_keys.c.machine_id).where(
    machine_keys.c.key.in_(bindparam("keys", expanding=True))
)


@dataclass(frozen=True)
class Origin:
    actor: str
    machine_id: str | None = None
    """Stands in when a file names no machine."""
    is_certain: bool = False
    """The file came from that machine, or from its owner: it must not name another."""
    owner_id: int | None = None
    """Only this owner's machines are delivered to, and a new one becomes theirs.

    For an admin, the machines that have no owner count too. OPERATOR's id means those alone.
    """
    adds_machines: bool = True
    """Whether an id that nobody has is registered to that owner, or refused."""
    is_correction: bool = False
    """The owner is moving the file here, so its MachineKey was seen elsewhere by mistake."""
    credential_id: int | None = None
    """The key that the upload began with. It must still exist when the file is stored."""


def origin_of_upload(store: Store, actor: User, machine_id: str | None) -> Origin:
    """Return the origin of files that a person brings, for a machine of theirs or for any."""
    if machine_id:
        with store.database.read() as connection:
            require_machine(connection, actor, machine_id)
        return Origin(actor.name, machine_id, is_certain=True)
    if actor.is_admin:
        return Origin(actor.name)
    adds_machines = store.settings.owners_add_machines
    with store.database.read() as connection:
        if not (adds_machines or is_manager(connection, actor)):
            raise Forbidden("Only a machine's owner may upload reports. Ask an admin for yours")
        find_owner(connection, actor.name)
    return Origin(actor.name, owner_id=actor.id, adds_machines=adds_machines)


def machine_of(connection: Connection, facts: MessageFacts, origin: Origin) -> str:
    """Return the id of the machine that a file is stored under, or refuse the file."""
    if facts.machine_id is None and len(facts.machine_keys) > 1:
        raise InvalidInput(
            "The file names several machines: it has more than one MachineKey",
            code="several_machines",
        )
    if facts.machine_id is not None:
        return _named_machine(connection, facts, identifiers.machine_id(facts.machine_id), origin)
    if origin.machine_id is None:
        return _machine_by_key(connection, facts, origin)
    stand_in = identifiers.machine_id(origin.machine_id)
    if origin.owner_id is None:
        return stand_in
    # A subfolder called "New" must not become a machine when the file's key is known.
    if connection.execute(_ANSWERING_TO, {"id": stand_in}).first() is None:
        with suppress(InvalidInput):
            return _machine_by_key(connection, facts, origin)
    return _owners_machine(connection, facts, stand_in, origin)


def require_sender(connection: Connection, origin: Origin) -> None:
    """Refuse an upload whose machine or key was taken away while it was on its way."""
    if origin.credential_id is not None:
        if connection.scalar(_KIND_OF_KEY, {"id": origin.credential_id}) in (None, REVOKED):
            raise Unauthorized("The key was revoked while the file was on its way")
    elif origin.is_certain and origin.owner_id is None:
        machine_id = str(origin.machine_id)
        if connection.scalar(_MACHINE, {"id": machine_id}) is None:
            raise unknown_machine(machine_id)


class MachineFinder:
    """Finds the machines of many files, asking once for all that name theirs alike."""

    def __init__(self, connection: Connection, origin: Origin) -> None:
        self._connection = connection
        self._origin = origin
        self._found: dict[object, tuple[str, tuple[str, ...]]] = {}

    def find(self, facts: MessageFacts) -> tuple[str, tuple[str, ...]]:
        """Return the file's machine, with a warning if its MachineKey speaks against that."""
        names = facts.machine_id, facts.machine_keys
        if names not in self._found:
            machine_id = machine_of(self._connection, facts, self._origin)
            seen_with = [] if self._origin.is_correction else _seen_with(self._connection, facts)
            is_doubtful = seen_with and machine_id not in seen_with
            self._found[names] = machine_id, (_KEY_SEEN_ELSEWHERE,) if is_doubtful else ()
        return self._found[names]


def _named_machine(connection: Connection, facts: MessageFacts, named: str, origin: Origin) -> str:
    answering: dict[str, int | None] = dict(connection.execute(_ANSWERING_TO, {"id": named}).all())
    sender = origin.machine_id
    if origin.owner_id is not None:
        machine_id = _owners_machine(connection, facts, named, origin)
        if origin.is_certain and sender not in (named, machine_id):
            raise _other_machine(named, sender)
        return machine_id
    if sender is not None and (sender == named or sender in answering):
        return sender
    if origin.is_certain:
        raise _other_machine(named, sender)
    owner_id = None if sender is None else owner_of(connection, sender)
    # An id such as 12345-south, not added yet or mistyped, is meant for another 12345.
    if sender and _is_word_in(named, sender) and owner_id is None and any(answering.values()):
        raise InvalidInput(
            f"The file names machine {named}, which has an owner, and {sender} has none. "
            f"If it is from {sender}, add that machine, and say that it reports as {named}",
            code="other_owner",
        )
    if owner_id is None or not answering:
        return _one_of(connection, facts, list(answering) or [named], named)
    own = [each for each, its_owner in answering.items() if its_owner == owner_id]
    if not own:
        raise InvalidInput(
            f"The file names machine {named}, which has another owner than {sender}. "
            f"If it is from {sender}, say that {sender} reports as {named}",
            code="other_owner",
        )
    return _one_of(connection, facts, own, named)


def _owners_machine(connection: Connection, facts: MessageFacts, named: str, origin: Origin) -> str:
    """Return the origin's owner's machine that answers to this id, or the id if it is free."""
    assert origin.owner_id is not None
    owners = _owner_ids(connection, origin.owner_id)
    answering = connection.execute(_ANSWERING_TO, {"id": named}).all()
    own = [machine_id for machine_id, owner_id in answering if owner_id in owners]
    if origin.machine_id is not None and origin.machine_id in own:
        return origin.machine_id
    if own:
        return _one_of(connection, facts, own, named)
    if origin.adds_machines and not answering and may_take_id(connection, named, origin.owner_id):
        return named
    raise InvalidInput(
        f"The file is from machine {named}, which is not one of this owner's. An admin can give "
        f"the machine to the owner, or add theirs under another id that reports as {named}",
        code="other_owner",
    )


def _machine_by_key(connection: Connection, facts: MessageFacts, origin: Origin) -> str:
    candidates = _seen_with(connection, facts)
    if origin.owner_id is not None:
        owners = _owner_ids(connection, origin.owner_id)
        candidates = [each for each in candidates if owner_of(connection, each) in owners]
    if len(candidates) == 1:
        return candidates[0]
    history = "has been seen with several machines" if candidates else "has not been seen before"
    raise InvalidInput(
        f"The file has no BaseMachineManufacturerID, and its MachineKey {history}. "
        "Say which machine it is from",
        code="no_machine",
    )


def _one_of(
    connection: Connection, facts: MessageFacts, candidates: Sequence[str], named: str
) -> str:
    """Choose among machines that write the same id, by the file's MachineKey."""
    if len(candidates) > 1:
        candidates = [each for each in _seen_with(connection, facts) if each in candidates]
    if len(candidates) != 1:
        raise InvalidInput(
            f"Several machines write the id {named}. Say which machine the file is from",
            code="no_machine",
        )
    return candidates[0]


def _is_word_in(word: str, text: str) -> bool:
    return re.search(rf"(?<![^\W_]){re.escape(word)}(?![^\W_])", text) is not None


def _seen_with(connection: Connection, facts: MessageFacts) -> list[str]:
    return list(connection.scalars(_SEEN_WITH, {"keys": facts.machine_keys}))


def _owner_ids(connection: Connection, owner_id: int) -> tuple[int | None, ...]:
    is_admin = connection.scalar(select(users.c.is_admin).filter_by(id=owner_id))
    return (owner_id, None) if is_admin or owner_id == OPERATOR.id else (owner_id,)


def _other_machine(named: str, sender: str | None) -> InvalidInput:
    return InvalidInput(f"The file is from machine {named}, not {sender}", code="other_machine")
