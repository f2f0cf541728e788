"""Adds a source, or gives one a new secret or new options."""

from dataclasses import asdict, dataclass, field, replace
from datetime import timedelta
from typing import Any

from sqlalchemy import Connection, Row, insert, select, update

from stanford_api.access import credentials, identifiers
from stanford_api.access.actors import OPERATOR, User, require_admin
from stanford_api.access.transfer import find_owner
from stanford_api.cab.export_reader import forget_scope
from stanford_api.clients.stanford import connection as file_api
from stanford_api.common.times import now
from stanford_api.errors import Conflict, Forbidden, InvalidInput
from stanford_api.sources import encryption, ledger, locations
from stanford_api.sources.encryption import Secrets
from stanford_api.sources.locations import Kind, Options
from stanford_api.sources.registry import (
    Source,
    describe_source,
    find_source,
    folder_scope,
    record_change,
)
from stanford_api.storage.store import Store
from stanford_api.storage.tables import access
from stanford_api.storage.tables.sources import sources

_DEFAULT_SECONDS: dict[Kind, int] = {"file-api": 900, "mailbox": 900, "folder": 60}
_SHORTEST, _LONGEST = timedelta(seconds=1), timedelta(days=30)
_NO_HISTORY = {"is_paused": False, "is_failing": False, "reports": 0, "refused": 0}


@dataclass(frozen=True)
class NewSource:
    """What an admin gives. None means the default, or in a replacement, as before."""

    name: str
    location: str = field(repr=False)
    owner: str | None = None
    every: timedelta | None = None
    options: Options = field(default_factory=Options)
    secret: str | None = field(default=None, repr=False)
    """The key or password. A replacement needs it too, so that it goes to no new location."""
    secret_address: str | None = field(default=None, repr=False)


def add_source(store: Store, actor: User, new: NewSource) -> Source:
    """Add a source. Its first round is due at once, and nothing is called before that."""
    require_admin(actor, "add a source")
    name = _checked_name(new.name)
    values = _checked(store, actor, new, None)
    with store.database.write() as connection:
        if connection.scalar(select(sources.c.id).filter_by(name=name)):
            raise Conflict(f"There is already a source {name}", code="source_exists")
        owner_id = _owner_id(connection, new.owner)
        row = {"name": name, "owner_id": owner_id, **values, **_NO_HISTORY}
        connection.execute(insert(sources).values(row))
        record_change(connection, "add", actor, name, owner_id)
    return describe_source(store, actor, name)


def replace_source(store: Store, actor: User, new: NewSource) -> Source:
    """Change a source. It remembers what it has fetched, and tries again what it refused."""
    require_admin(actor, "change a source")
    with store.database.read() as connection:
        old = find_source(connection, new.name)
        owner_id = old.owner_id if new.owner is None else _owner_id(connection, new.owner)
    if (locations.kind_of(new.location), owner_id) != (old.kind, old.owner_id):
        raise Conflict("A source keeps its kind and its owner. Add another", code="source_differs")
    values = _checked(store, actor, new, old)
    with store.database.write() as connection:
        connection.execute(update(sources).filter_by(id=old.id).values(values))
        # At another location, the same id may be another file.
        has_moved = values["location"] != old.location
        ledger.forget(connection, old.id, everything=has_moved)
        if has_moved:
            forget_scope(connection, folder_scope(old.id))
        record_change(connection, "change", actor, old.name, old.owner_id)
    return describe_source(store, actor, old.name)


def _checked_name(text: str) -> str:
    name = identifiers.identifier(text, "A source's name", 100)
    if "/" in name:
        raise InvalidInput("A source's name cannot hold /", code="bad_identifier")
    return name


def _owner_id(connection: Connection, name: str | None) -> int | None:
    return None if name is None else find_owner(connection, name).id


def _checked(store: Store, actor: User, new: NewSource, old: Row[Any] | None) -> dict[str, object]:
    """Return the columns that describe the source."""
    location = new.location.strip()
    kind = locations.kind_of(location)
    if kind == "folder":
        location = _checked_folder(store, actor, location)
    options = _checked_options(kind, new.options, old.options if old else {})
    if new.every is not None and not _SHORTEST <= new.every <= _LONGEST:
        raise InvalidInput("A source runs at most once a second, and at least every 30 days")
    if new.secret_address and kind != "mailbox":
        raise InvalidInput("Only a mailbox has a secret address")
    encrypted = None
    if kind != "folder":
        secrets = Secrets((new.secret or "").strip("\r\n"), _address(store, new, old))
        _check_access(kind, location, options, secrets)
        _require_other_server(store, secrets.secret)
        encrypted = encryption.encrypt(store, secrets)
    usual_seconds = old.every_seconds if old else _DEFAULT_SECONDS[kind]
    return {
        "kind": kind,
        "location": location,
        "options": {name: value for name, value in asdict(options).items() if value},
        "encrypted_secrets": encrypted,
        "every_seconds": int(new.every.total_seconds()) if new.every else usual_seconds,
        "next_round_at": now(),
        "file_api_url": None,
    }


def _checked_folder(store: Store, actor: User, location: str) -> str:
    # Whoever names a folder can read the server's disk through it.
    if actor != OPERATOR:
        raise Forbidden(
            "A location starts with https:// or imaps://. A folder is added only from the "
            "server's command line",
            code="folder_source",
        )
    return locations.checked_folder(location, store.settings.data_dir)


def _checked_options(kind: Kind, given: Options, before: dict[str, Any]) -> Options:
    changed = {name: value for name, value in asdict(given).items() if value is not None}
    options = Options(**before | changed)
    senders = filter(str.strip, options.senders or ())
    options = replace(
        options,
        machine=options.machine and identifiers.machine_id(options.machine),
        ca_certificate=locations.certificates_in(options.ca_certificate or ""),
        senders=[locations.checked_address(each, may_be_domain=True) for each in senders],
    )
    locations.check_options(kind, options)
    return options


def _address(store: Store, new: NewSource, old: Row[Any] | None) -> str:
    """Return the secret address. One that cannot be read is never dropped unasked."""
    if new.secret_address is not None:
        given = new.secret_address
        return given and locations.checked_address(given, may_be_domain=False)
    if old is None or old.kind != "mailbox":
        return ""
    try:
        return encryption.decrypt(store, old.encrypted_secrets).address
    except InvalidInput:
        raise InvalidInput(
            "The key of the old secrets is not here. Give the secret address again, or an empty "
            "one if there was none",
            code="no_secrets_key",
        ) from None


def _require_other_server(store: Store, key: str) -> None:
    """Refuse one of this server's own keys. An address cannot tell, as a server has many."""
    own = select(access.credentials.c.id).filter_by(digest=credentials.fast_digest(key))
    with store.database.read() as connection:
        if credentials.looks_generated(key) and connection.scalar(own):
            raise InvalidInput(
                "That key is one of this server's own, and a server cannot collect from itself. "
                "Give the other server's address, and a key that was made there",
                code="invalid_key",
            )


def _check_access(kind: Kind, location: str, options: Options, secrets: Secrets) -> None:
    if kind == "file-api":
        file_api.checked_url(location, allow_http=bool(options.allow_http))
        file_api.credentials(secrets.secret, options.user or "", options.auth or "basic")
        return
    locations.mail_account(location)
    if not (secrets.secret and secrets.secret.isprintable()):
        message = "The password is empty, or holds a control character"
        raise InvalidInput(message, code="invalid_key")
    if not (options.senders or secrets.address):
        raise InvalidInput(
            "Anybody can send mail, so a mailbox needs allowed senders or a secret address",
            code="open_mailbox",
        )
