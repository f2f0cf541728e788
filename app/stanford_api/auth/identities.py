"""Maps identities that another system vouches for to users."""

from dataclasses import dataclass

from sqlalchemy import ColumnElement, Connection, bindparam, delete, insert, select, true

from stanford_api.access import identifiers
from stanford_api.access.actors import User, require_admin
from stanford_api.access.users import find_user, record_change
from stanford_api.auth.authenticators import Identity
from stanford_api.errors import Conflict, NotFound
from stanford_api.storage.store import Store
from stanford_api.storage.tables.access import identities, users

# Built once: every request with a token runs it.
_LINKED_USER = (
    select(users.c.id, users.c.name, users.c.is_admin)
    .join(identities)
    .filter_by(issuer=bindparam("issuer"), subject=bindparam("subject"))
)


@dataclass(frozen=True)
class Link:
    """An issuer's subject, and the user whom it acts as."""

    user: str
    issuer: str
    subject: str


def link_identity(store: Store, actor: User, name: str, issuer: str, subject: str) -> None:
    """Let whoever `issuer` vouches for as `subject` act as this user."""
    require_admin(actor, "link an identity")
    issuer = identifiers.identifier(issuer, "An issuer", 255)
    subject = identifiers.identifier(subject, "A subject", 255)
    with store.database.write() as connection:
        user = find_user(connection, name, true())
        linked = connection.scalar(select(identities.c.user_id).where(*_identity(issuer, subject)))
        if linked not in (None, user.id):
            raise Conflict("That identity is linked to another user", code="identity_in_use")
        if linked is None:
            row = {"issuer": issuer, "subject": subject, "user_id": user.id}
            connection.execute(insert(identities), row)
            record_change(connection, "user.link", actor, user, f"{subject} at {issuer}")


def unlink_identity(store: Store, actor: User, name: str, issuer: str, subject: str) -> None:
    require_admin(actor, "unlink an identity")
    with store.database.write() as connection:
        user = find_user(connection, name, true())
        link = delete(identities).where(
            identities.c.user_id == user.id, *_identity(issuer, subject)
        )
        if not connection.execute(link).rowcount:
            raise NotFound(f"That identity is not linked to {user.name}", code="unknown_identity")
        record_change(connection, "user.unlink", actor, user, f"{subject} at {issuer}")


def linked_user(connection: Connection, identity: Identity) -> User | None:
    """Return the user whom this identity acts as."""
    row = connection.execute(_LINKED_USER, vars(identity)).first()
    return User(*row) if row else None


def list_identities(store: Store, actor: User) -> list[Link]:
    require_admin(actor, "list identities")
    columns = (users.c.name, identities.c.issuer, identities.c.subject)
    statement = select(*columns).join_from(identities, users).order_by(*columns)
    with store.database.read() as connection:
        return [Link(*row) for row in connection.execute(statement)]


def _identity(issuer: str, subject: str) -> tuple[ColumnElement[bool], ...]:
    return identities.c.issuer == issuer, identities.c.subject == subject
