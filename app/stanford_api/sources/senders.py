"""Decides from a mail's header whether its attachments may be taken in."""

import re
from collections.abc import Sequence
from email.parser import BytesHeaderParser
from email.utils import getaddresses

_RECIPIENT_FIELDS = ("to", "cc", "delivered-to", "x-original-to", "envelope-to", "resent-to")
# Real fields are far shorter. The address parser recurses into comments, and is slow on long lists.
_MAX_FIELD_CHARS = 20_000
_MAX_BRACKETS = 100


class MailHeader:
    def __init__(self, header: bytes) -> None:
        self._fields = BytesHeaderParser().parsebytes(header)

    @property
    def sender(self) -> str | None:
        """The address in From, in lower case. A mail with several has none that counts."""
        found = self._addresses("from")
        return found[0] if len(found) == 1 else None

    def is_allowed(self, senders: Sequence[str], secret_address: str) -> bool:
        """Whether the mail passes each check that the source has. With none, nothing passes."""
        checks = []
        if senders:
            sender = self.sender or ""
            checks.append("@" in sender and bool({sender, _domain(sender)} & set(senders)))
        if secret_address:
            checks.append(any(secret_address in self._addresses(f) for f in _RECIPIENT_FIELDS))
        return bool(checks) and all(checks)

    def _addresses(self, field: str) -> list[str]:
        # Raw values, since a display name that is decoded first could pose as the address.
        values = [value for name, value in self._fields.raw_items() if name.lower() == field]
        text = re.sub(r"[\r\n]", "", ", ".join(values))
        if len(text) > _MAX_FIELD_CHARS or text.count("(") + text.count(":") > _MAX_BRACKETS:
            return []
        return [address.lower() for _, address in getaddresses([text]) if "@" in address]


def _domain(address: str) -> str:
    return "@" + address.rpartition("@")[2]
