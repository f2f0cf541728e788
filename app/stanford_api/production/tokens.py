"""Where a client stands in a list of rows, as a token that only that user and list can use."""

import hashlib
import json
from base64 import urlsafe_b64decode, urlsafe_b64encode
from typing import NamedTuple

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESSIV

from stanford_api.access.credentials import password_salt
from stanford_api.errors import InvalidInput
from stanford_api.storage.store import Store


class Position(NamedTuple):
    """A round brings a client from one reading of the clock to another, object by object."""

    after: int | None = None
    """What the client has. None in its first round."""
    up_to: int | None = None
    """What it will have. None until the round has begun."""
    is_withdrawing: bool = False
    object: int = 0
    business_id: str = ""
    day: str = ""
    record: str = ""
    part: str = ""


class Tokens:
    """Encrypts positions, since the clock and the ids would tell how busy other owners are."""

    def __init__(self, store: Store, *scope: object) -> None:
        self._cipher = AESSIV(hashlib.sha256(b"resume" + password_salt(store)).digest())
        self._scope = [json.dumps(scope, default=str).encode()]

    def seal(self, position: Position) -> str:
        sealed = self._cipher.encrypt(json.dumps(position).encode(), self._scope)
        # The letter keeps a command line from taking a token for an option.
        return "r" + urlsafe_b64encode(sealed).decode().rstrip("=")

    def open(self, token: str, parameter: str) -> Position:
        try:
            sealed = urlsafe_b64decode(f"{token[1:]}==")
            return Position(*json.loads(self._cipher.decrypt(sealed, self._scope)))
        except (ValueError, InvalidTag):
            raise InvalidInput(
                f"`{parameter}` is not a token that this list gave you with these filters",
                code="bad_cursor",
                entries=[parameter],
            ) from None
