"""Pairing, on the fleet service: a short code that gives a cab its key.

The cab makes the key and sends it with the code, so a lost reply costs nothing: it asks again.
"""

import secrets
from dataclasses import dataclass
from datetime import datetime, timedelta

from sqlalchemy import Connection, delete, insert, or_, select

from stanford_api import audit
from stanford_api.access import credentials, identifiers
from stanford_api.access.actors import OPERATOR, User, is_manager, manages, require_machine
from stanford_api.access.machines import register
from stanford_api.access.transfer import may_take_id
from stanford_api.auth.throttle import Throttle
from stanford_api.common.times import now
from stanford_api.errors import Conflict, Forbidden, InvalidInput, Throttled
from stanford_api.storage.store import Store
from stanford_api.storage.tables import access as tables
from stanford_api.storage.tables.access import machines, users
from stanford_api.storage.tables.cab import pairing_codes

CODE_MINUTES = 15

# Crockford's alphabet, which has no letters that look like digits. Eight of them are 40 bits.
_ALPHABET = "0123456789ABCDEFGHJKMNPQRSTVWXYZ"
_CODE_LENGTH = 8
_MISREAD = str.maketrans("OIL", "011")
_GUESSES_PER_ADDRESS, _GUESSES_IN_ALL = 5, 200


@dataclass(frozen=True)
class PairingCode:
    code: str
    """Such as 7KQ2-M9XD. Only its hash is stored, so it can be shown just this once."""
    expires_at: datetime


def create_code(store: Store, actor: User, machine_id: str | None = None) -> PairingCode:
    """Make a code for one machine, or for one of the actor's that has no cab yet or is new.

    A machine's present key goes on working until the code is used.
    """
    code = "".join(secrets.choice(_ALPHABET) for _ in range(_CODE_LENGTH))
    expires_at = now() + timedelta(minutes=CODE_MINUTES)
    with store.database.write() as connection:
        if machine_id is not None:
            require_machine(connection, actor, machine_id)
            connection.execute(delete(pairing_codes).filter_by(machine_id=machine_id))
        elif not (store.settings.owners_add_machines or is_manager(connection, actor)):
            raise Forbidden("Only an admin or a machine's owner may pair a cab")
        connection.execute(delete(pairing_codes).where(pairing_codes.c.expires_at <= now()))
        connection.execute(
            insert(pairing_codes).values(
                digest=_digest(code),
                machine_id=machine_id,
                user_id=None if actor == OPERATOR else actor.id,
                expires_at=expires_at,
            )
        )
    return PairingCode(f"{code[:4]}-{code[4:]}", expires_at)


class Pairing:
    """Takes codes from cabs, and counts the wrong ones."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._by_address = Throttle(_GUESSES_PER_ADDRESS)
        self._in_all = Throttle(_GUESSES_IN_ALL)

    def pair(self, called_as: str, code: str, key: str, address: str) -> str:
        """Use up a code, make `key` the machine's only key, and return the machine's id here."""
        called_as, digest = identifiers.machine_id(called_as), _digest(code)
        if not credentials.looks_generated(key):
            raise InvalidInput("The key must be sfk_ and 48 hex digits", code="bad_parameter")
        if self._by_address.is_blocked(address) or self._in_all.is_blocked(""):
            raise Throttled("Too many wrong codes. Wait a minute, and try again")
        secret = credentials.Hashed(credentials.KEY, credentials.fast_digest(key))
        with self._store.database.write() as connection:
            machine_id = self._use_code(connection, digest, called_as, secret)
            # The reply to an earlier try may have been lost.
            machine_id = machine_id or _holder_of(connection, secret)
        if machine_id is None:
            self._by_address.note_guess(address, digest)
            self._in_all.note_guess("", digest)
            raise Forbidden(
                f"The code is wrong, has been used, or is over {CODE_MINUTES} minutes old",
                code="bad_code",
            )
        return machine_id

    def _use_code(
        self, connection: Connection, digest: str, called_as: str, secret: credentials.Hashed
    ) -> str | None:
        """Return the paired machine, or None for a bad code. An error leaves the code unused."""
        used = connection.execute(
            delete(pairing_codes)
            .where(pairing_codes.c.digest == digest, pairing_codes.c.expires_at > now())
            .returning(pairing_codes.c.machine_id, pairing_codes.c.user_id)
        ).first()
        if used is None:
            return None
        actor = _user(connection, used.user_id)
        if used.machine_id is None:
            machine_id = self._machine_without_cab(connection, actor, called_as)
        else:
            # The machine may have been sold since.
            still_theirs = machines.c.id == used.machine_id, manages(actor, machines.c.id)
            machine = connection.execute(select(machines).where(*still_theirs)).first()
            if machine is None:
                return None
            if called_as not in (machine.id, machine.reports_as):
                raise Conflict(
                    f"The code is for machine {machine.reports_as or machine.id}, not {called_as}",
                    code="other_machine",
                )
            machine_id = machine.id
        credentials.retire_all(connection, machine_id, timedelta(0))
        credentials.add(connection, machine_id, secret)
        audit.record(
            connection, audit.Event("machine.rotate", actor.name, machine_id, detail="by pairing")
        )
        return machine_id

    def _machine_without_cab(self, connection: Connection, actor: User, called_as: str) -> str:
        """Find or add the machine for a code that names none. It never replaces a working key."""
        has_key = select(tables.credentials.c.id).where(
            tables.credentials.c.machine_id == machines.c.id, credentials.unexpired()
        )
        answering = connection.execute(
            select(machines.c.id, machines.c.owner_id, has_key.exists().label("has_key")).where(
                or_(machines.c.id == called_as, machines.c.reports_as == called_as)
            )
        ).all()
        owners = (actor.id, None) if actor.is_admin else (actor.id,)
        own = [each for each in answering if each.owner_id in owners]
        if len(own) == 1 and not own[0].has_key:
            return str(own[0].id)
        if not own and not (actor.is_admin or self._store.settings.owners_add_machines):
            raise Conflict(
                f"Machine {called_as} is not yours. Ask an admin to add it", code="unknown_machine"
            )
        if answering or not may_take_id(connection, called_as, actor.id):
            raise Conflict(
                f"There is already a machine {called_as}. If it is this one, use a code from its "
                "own page in the console. If not, ask an admin to add yours under another id",
                code="machine_exists",
            )
        register(connection, actor.name, called_as, None if actor.is_admin else actor.id)
        return called_as


def _digest(code: str) -> str:
    """Hash a code however it was typed."""
    return credentials.fast_digest("".join(filter(str.isalnum, code)).upper().translate(_MISREAD))


def _user(connection: Connection, user_id: int | None) -> User:
    if user_id is None:
        return OPERATOR
    found = select(users.c.id, users.c.name, users.c.is_admin).filter_by(id=user_id)
    return User(*connection.execute(found).one())


def _holder_of(connection: Connection, secret: credentials.Hashed) -> str | None:
    holder = select(tables.credentials.c.machine_id).filter_by(digest=secret.digest)
    machine_id: str | None = connection.scalar(holder.where(credentials.unexpired()))
    return machine_id
