"""Keeps sources' secrets unreadable in the database and in backups."""

import base64
import hashlib
import json
import secrets
from contextlib import suppress
from dataclasses import asdict, dataclass, field

from cryptography.fernet import Fernet, InvalidToken

from stanford_api.common import durable
from stanford_api.errors import InvalidInput
from stanford_api.storage.store import Store

KEY_FILE = "secrets.key"


@dataclass(frozen=True)
class Secrets:
    secret: str = field(default="", repr=False)
    """The key or password."""
    address: str = field(default="", repr=False)
    """A mailbox's secret address."""

    def hidden_in(self, text: str) -> str:
        """Return the text without these secrets, which a server may quote in its errors."""
        for value in filter(None, (self.secret, self.address)):
            text = text.replace(value, "***")
        return text


def encrypt(store: Store, plain: Secrets) -> str:
    """Encrypt with the `secrets_key` setting, or else with the data folder's key."""
    keys = _keys(store)
    if store.settings.secrets_key is None and not store.database.is_sqlite:
        # A file made by one replica would be missing on the others.
        raise InvalidInput(
            "With PostgreSQL, a source's secret needs the setting secrets_key: at least 32 random "
            "characters, the same on every replica",
            code="no_secrets_key",
        )
    if not keys:
        with suppress(FileExistsError):
            new_key = secrets.token_urlsafe(32).encode() + b"\n"
            durable.write_file(store.settings.data_dir / KEY_FILE, [new_key], mode=0o600)
        keys = _keys(store)
    return keys[0].encrypt(json.dumps(asdict(plain)).encode()).decode()


def decrypt(store: Store, encrypted: str | None) -> Secrets:
    if encrypted is None:
        return Secrets()
    for key in _keys(store):
        with suppress(InvalidToken):
            return Secrets(**json.loads(key.decrypt(encrypted)))
    raise InvalidInput(
        f"Its secret was encrypted with a key that is not here. Bring back {KEY_FILE} or the "
        "setting secrets_key, or give the secret again with `stanford source add --replace`",
        code="no_secrets_key",
    )


def _keys(store: Store) -> list[Fernet]:
    """Return the setting's key and then the file's, so that older secrets stay readable."""
    setting, texts = store.settings.secrets_key, []
    if setting is not None:
        texts.append(setting.get_secret_value().encode())
    with suppress(FileNotFoundError):
        texts.append((store.settings.data_dir / KEY_FILE).read_bytes())
    digests = (hashlib.sha256(text.strip()).digest() for text in texts)
    return [Fernet(base64.urlsafe_b64encode(digest)) for digest in digests]
