"""Credentials, from variables and from a keys file. They never come as flags, which others see."""

import json
import os
from base64 import b64encode
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal
from urllib.parse import quote
from xml.sax.saxutils import escape

from stanford_api.common.text_files import decode_text
from stanford_api.conformance.standard import ALL_TYPES
from stanford_api.errors import InvalidInput

Scheme = Literal["basic", "api-key", "bearer"]


@dataclass(frozen=True)
class Credential:
    label: str
    secret: str = field(repr=False)
    scheme: Scheme = "basic"
    user_id: str = ""

    def headers(self) -> dict[str, str]:
        if self.scheme == "api-key":
            return {"X-Api-Key": self.secret}
        if self.scheme == "bearer":
            return {"Authorization": f"Bearer {self.secret}"}
        return {"Authorization": f"Basic {self._token(self.user_id)}"}

    def forms(self) -> set[str]:
        """Return the ways in which a server might repeat the secret."""
        secret = self.secret
        escaped = {escape(secret), quote(secret, safe=""), json.dumps(secret)[1:-1]}
        return {secret, self._token(self.user_id), self._token(""), *escaped}

    def _token(self, user_id: str) -> str:
        return b64encode(f"{user_id}:{self.secret}".encode()).decode()


@dataclass(frozen=True)
class Organisation:
    """A user who may see the data of these BusinessIDs and of no others."""

    credential: Credential
    business_ids: frozenset[str]


@dataclass(frozen=True)
class Reach:
    """The machines and types that a user should reach, whatever the server says."""

    machines: frozenset[str]
    types: frozenset[str] | None
    """In capitals. None means every type."""

    def has_type(self, file_type: str) -> bool:
        return self.types is None or file_type in self.types


@dataclass(frozen=True)
class Keys:
    main: Credential
    users: tuple[Credential, ...] = ()
    organisations: tuple[Organisation, ...] = ()
    machines: dict[str, Credential] = field(default_factory=dict)
    url: str | None = None
    certificate: Path | None = None
    reach: dict[Credential, Reach] = field(default_factory=dict)

    def hide(self, text: str) -> str:
        """Return the text without any secret."""
        everyone = [self.main, *self.machines.values(), *self.users]
        forms = {form for credential in everyone for form in credential.forms()}
        for form in sorted(forms, key=len, reverse=True):
            text = text.replace(form, "[secret]")
        return text


def load_keys(path: Path | None, scheme: Scheme) -> Keys:
    given = _read(path) if path else {}
    user_id = os.environ.get("STANFORD_USER", "").strip()
    secret = _text(given, "admin") or os.environ.get("STANFORD_KEY", "").strip()
    if not secret:
        raise InvalidInput("Set STANFORD_KEY to a key, ideally of a user who sees every file.")
    users = {
        name: _credential(name, key, scheme, name if user_id else "")
        for name, key in _table(given, "users").items()
    }
    business_ids: dict[str, set[str]] = {}
    for business_id, name in _table(given, "organisations").items():
        if name not in users:
            raise InvalidInput(f'In the keys file, "users" lacks the user of {business_id}.')
        business_ids.setdefault(name, set()).add(business_id)
    machines = {
        machine: _credential(f"machine {machine}", key, "bearer")
        for machine, key in _table(given, "machines").items()
    }
    certificate = _text(given, "certificate")
    return Keys(
        _credential("the main user", secret, scheme, user_id),
        tuple(users.values()),
        tuple(Organisation(users[name], frozenset(ids)) for name, ids in business_ids.items()),
        machines,
        _text(given, "url"),
        path.parent / certificate if path and certificate else None,
        _reach(given.get("reach") or {}, users),
    )


def _reach(table: object, users: dict[str, Credential]) -> dict[Credential, Reach]:
    if not isinstance(table, dict) or not all(name.strip() in users for name in table):
        raise InvalidInput(
            'In the keys file, "reach" must be an object whose names are in "users".'
        )
    return {users[name.strip()]: _reach_of(name, entry) for name, entry in table.items()}


def _reach_of(name: str, entry: object) -> Reach:
    place = f'In the keys file, the "reach" of {name}'
    if not isinstance(entry, dict) or set(entry) - {"types"} != {"machines"}:
        raise InvalidInput(f'{place} takes "machines", and may take "types".')
    for words in entry.values():
        if not isinstance(words, list) or not all(isinstance(word, str) for word in words):
            raise InvalidInput(f"{place} must hold lists of strings.")
    types = frozenset(word.strip().upper() for word in entry.get("types", ["*"]))
    unknown = types - {"*", *ALL_TYPES}
    if unknown:
        raise InvalidInput(f"{place} names {min(unknown)}, which is no file type.")
    return Reach(frozenset(map(str.strip, entry["machines"])), None if "*" in types else types)


def _credential(label: str, secret: str, scheme: Scheme, user_id: str = "") -> Credential:
    if not secret.isprintable() or (scheme != "basic" and not secret.isascii()):
        raise InvalidInput(f"The key of {label} holds a character that HTTP cannot carry.")
    return Credential(label, secret, scheme, user_id)


def _read(path: Path) -> dict[str, Any]:
    try:
        given = json.loads(decode_text(path.read_bytes()))
    except json.JSONDecodeError as error:
        raise InvalidInput(f"{path} is not JSON: {error.msg} on line {error.lineno}.") from None
    if not isinstance(given, dict):
        raise InvalidInput(f"{path} must hold a JSON object.")
    return given


def _text(given: dict[str, Any], name: str) -> str | None:
    value = given.get(name)
    if value is not None and not isinstance(value, str):
        raise InvalidInput(f'In the keys file, "{name}" must be a string.')
    return value.strip() if value else None


def _table(given: dict[str, Any], name: str) -> dict[str, str]:
    table = given.get(name) or {}
    if isinstance(table, dict) and all(isinstance(v, str) and v.strip() for v in table.values()):
        return {key.strip(): value.strip() for key, value in table.items()}
    raise InvalidInput(f'In the keys file, "{name}" must be an object of non-empty strings.')
