"""Users. A machine owner manages only those that they made."""

from dataclasses import dataclass
from datetime import datetime

from sqlalchemy import ColumnElement, Connection, case, delete, insert, or_, select, true, update

from stanford_api import audit
from stanford_api.access import credentials, identifiers
from stanford_api.access.actors import OPERATOR, User, manages, require_admin
from stanford_api.access.credentials import FOR_EVER, Hashed, Lifetime
from stanford_api.common.times import now
from stanford_api.errors import Conflict, InvalidInput, NotFound
from stanford_api.storage.store import Store
from stanford_api.storage.tables import access as tables
from stanford_api.storage.tables.access import former_guests, grants, machines, users
from stanford_api.storage.tables.forwarding import forward_recipients
from stanford_api.storage.tables.sources import sources
from stanford_api.storage.tables.system import installation

FIRST_USER = "owner"


@dataclass(frozen=True)
class Account(User):
    created_by: int | None


@dataclass(frozen=True)
class UserSummary:
    name: str
    is_admin: bool
    created_by: str | None
    created_at: datetime
    is_managed: bool
    """Whether whoever asked may rotate and remove this user."""
    has_password: bool | None
    """None, like the key's expiry, for a guest: they may be another owner."""
    key_expires_at: datetime | None

    @property
    def can_own_machines(self) -> bool:
        """Whether the user can own a machine.

        An owner's user cannot, since that owner can replace its key.
        """
        return self.created_by is None


def add_user(
    store: Store,
    actor: User,
    name: str,
    *,
    is_admin: bool = False,
    password: str | None = None,
    expires_at: datetime | None = None,
) -> tuple[str, str]:
    """Return the user's full name and a new key, which cannot be shown again."""
    if is_admin:
        require_admin(actor, "add an admin")
    key, secrets = _new_secrets(store, actor, password)
    with store.database.write() as connection:
        user = create_user(connection, actor, name, is_admin=is_admin)
        for secret in secrets:
            credentials.add(connection, user.id, secret, expires_at)
    return user.name, key


def create_user(
    connection: Connection, actor: User, name: str, *, is_admin: bool, maker: User | None = None
) -> Account:
    """Add a user with no secret. It belongs to `maker`, or else to the actor, unless an admin."""
    maker = maker or actor
    name = full_name(maker, name)
    folded = identifiers.folded(name)
    if connection.scalar(select(users.c.id).where(users.c.folded_name == folded)) is not None:
        raise Conflict(f"There is already a user {name}", code="user_exists")
    created_by = None if maker.is_admin else maker.id
    row = {"name": name, "folded_name": folded, "is_admin": is_admin, "created_by": created_by}
    added = insert(users).values(**row, created_at=now()).returning(users.c.id)
    user = Account(connection.execute(added).scalar_one(), name, is_admin, created_by)
    record_change(connection, "user.add", actor, user, "admin" if is_admin else None)
    return user


def full_name(actor: User, name: str) -> str:
    """Return `name@owner` for an owner's user, so that no clash tells of another owner's."""
    if actor.is_admin:
        return identifiers.user_name(name)
    short = identifiers.user_name(name.strip().removesuffix(f"@{actor.name}"))
    if "@" in short:
        raise InvalidInput("A user name cannot hold @", code="bad_identifier")
    return f"{short}@{actor.name}"


def rotate_user(
    store: Store,
    actor: User,
    name: str,
    *,
    password: str | None = None,
    lifetime: Lifetime = FOR_EVER,
) -> str:
    """Replace every secret of the user, the password too, and return the new key."""
    key, secrets = _new_secrets(store, actor, password)
    with store.database.write() as connection:
        user = find_user(connection, name, or_(_managed_by(actor), users.c.id == actor.id))
        expires_at = lifetime.expires_at
        # Nobody outlives the limit that an admin set by replacing their own key.
        if user.id == actor.id and (limit := credentials.last_expiry(connection, user.id)):
            expires_at = min(expires_at or limit, limit)
        credentials.retire_all(connection, user.id, lifetime.overlap)
        for secret in secrets:
            credentials.add(connection, user.id, secret, expires_at)
        record_change(connection, "user.rotate", actor, user)
    return key


def remove_user(store: Store, actor: User, name: str) -> None:
    """Remove a user with their grants, their secrets and the users that they made."""
    with store.database.write() as connection:
        user = find_user(connection, name, _managed_by(actor))
        if user.id == actor.id:
            raise Conflict("You cannot remove yourself", code="own_user")
        if owned := connection.scalar(select(machines.c.id).where(machines.c.owner_id == user.id)):
            raise Conflict(
                f"{user.name} owns machine {owned}. Give it another owner first",
                code="owns_machines",
            )
        if source := connection.scalar(select(sources.c.name).filter_by(owner_id=user.id)):
            message = f"{user.name} owns the source {source}. Remove that first"
            raise Conflict(message, code="owns_sources")
        # Webhooks are set up by name, and must not go on for the next user of that name.
        gone = select(users.c.folded_name).where(
            or_(users.c.id == user.id, users.c.created_by == user.id)
        )
        ending = update(forward_recipients).where(forward_recipients.c.folded_name.in_(gone))
        connection.execute(ending.values(has_ended=True))
        connection.execute(delete(users).where(users.c.id == user.id))
        record_change(connection, "user.remove", actor, user)


def list_users(store: Store, actor: User) -> list[UserSummary]:
    return _summaries(store, actor, true())


def describe_user(store: Store, actor: User, name: str) -> UserSummary:
    for summary in _summaries(store, actor, users.c.folded_name == identifiers.folded(name)):
        return summary
    raise NotFound(f"There is no user {name}", code="unknown_user")


def _summaries(store: Store, actor: User, which: ColumnElement[bool]) -> list[UserSummary]:
    is_own = or_(_managed_by(actor), users.c.id == actor.id)
    creator, secret = users.alias(), tables.credentials.c
    own = secret.user_id == users.c.id
    newest_key = select(secret.expires_at).where(own, secret.kind == credentials.KEY)
    password = select(secret.id).where(own, secret.kind == credentials.PASSWORD)
    statement = (
        select(
            users.c.name,
            users.c.is_admin,
            creator.c.name,
            users.c.created_at,
            _managed_by(actor).is_(true()),
            case((is_own, password.where(credentials.unexpired()).exists())),
            case((is_own, newest_key.order_by(secret.id.desc()).limit(1).scalar_subquery())),
        )
        .outerjoin_from(users, creator, creator.c.id == users.c.created_by)
        .where(known_to(actor), which)
        .order_by(users.c.folded_name)
    )
    with store.database.read() as connection:
        return [UserSummary(*row) for row in connection.execute(statement)]


def create_first_user(store: Store) -> str | None:
    """Add the admin `owner` on the first start. Returns the key to show, if one had to be made."""
    with store.database.read() as connection:
        if connection.scalar(select(installation.c.has_started)):
            return None
    key: str | None = None
    if chosen := store.settings.owner_key:
        secret = credentials.chosen_key(store, chosen.get_secret_value().strip())
    else:
        key, secret = credentials.new_key()
    with store.database.write() as connection:
        start = update(installation).where(~installation.c.has_started).values(has_started=True)
        if not connection.execute(start).rowcount:
            return None
        if connection.scalar(select(users.c.id).where(users.c.folded_name == FIRST_USER)):
            return None
        user = create_user(connection, OPERATOR, FIRST_USER, is_admin=True)
        credentials.add(connection, user.id, secret)
    return key


def find_user(connection: Connection, name: str, among: ColumnElement[bool]) -> Account:
    """Return the user of this name. One outside `among` looks like one that does not exist."""
    statement = select(users.c.id, users.c.name, users.c.is_admin, users.c.created_by).where(
        users.c.folded_name == identifiers.folded(name), among
    )
    row = connection.execute(statement).first()
    if row is None:
        raise NotFound(f"There is no user {name}", code="unknown_user")
    return Account(*row)


def known_to(actor: User) -> ColumnElement[bool]:
    """Select the actor, the users that they made, and their guests, past and present.

    A guest is a user whom an admin let onto the actor's machines.
    """
    grant = grants.alias()
    guests = select(grant.c.user_id).where(manages(actor, grant.c.machine_id))
    former = select(former_guests.c.user_id).where(former_guests.c.owner_id == actor.id)
    return or_(
        _managed_by(actor), users.c.id == actor.id, users.c.id.in_(guests), users.c.id.in_(former)
    )


def _managed_by(actor: User) -> ColumnElement[bool]:
    return true() if actor.is_admin else users.c.created_by == actor.id


def _new_secrets(store: Store, actor: User, password: str | None) -> tuple[str, list[Hashed]]:
    key, secret = credentials.new_key()
    if password is None:
        return key, [secret]
    # Secrets are unique, so a clash would tell an owner somebody else's password.
    require_admin(actor, "choose a password")
    return key, [secret, credentials.chosen_password(store, password)]


def record_change(
    connection: Connection, event: str, actor: User, user: Account, detail: str | None = None
) -> None:
    """Audit a change to a user, for the owner who made them or else for themselves to read."""
    reader = user.created_by or user.id
    audit.record(connection, audit.Event(event, actor.name, None, user.name, detail, reader))
