"""Accepts `X-Partner-Token: TOKEN` when another system has listed the token's hash in a file.

Each line of the file is the SHA-256 of a token in hex, a space, and the subject it stands for.
Tokens must be random and long, such as `secrets.token_urlsafe(32)`: the server throttles only
guesses at its own secrets, and a plain hash does not protect a password.
"""

import hashlib
import hmac
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from stanford_api.authentication import Identity, Unavailable

# Fixed here, never read from the request: an authenticator can speak for any issuer that it names.
ISSUER = "token-file"
MIN_TOKEN_LENGTH = 32


class TokenFile:
    def __init__(self, options: Mapping[str, Any]) -> None:
        # An error here stops the server's start, and its message is shown.
        if set(options) != {"path"}:
            raise ValueError("it takes one option, `path`")
        self._path = Path(options["path"])

    def identify(self, headers: Mapping[str, str]) -> Identity | None:
        token = headers.get("x-partner-token", "")
        if len(token) < MIN_TOKEN_LENGTH:
            return None
        digest = hashlib.sha256(token.encode("latin-1")).hexdigest()
        for line in self._lines():
            listed, _, subject = line.strip().partition(" ")
            if subject and hmac.compare_digest(listed.lower().encode(), digest.encode()):
                return Identity(ISSUER, subject.strip())
        return None

    def _lines(self) -> list[str]:
        # Read for each request, so that a removed token stops working at once.
        try:
            return self._path.read_text("utf-8-sig").splitlines()
        except (OSError, UnicodeError) as error:
            # The caller sees this message, so it names no path.
            raise Unavailable("The list of partner tokens cannot be read just now") from error
