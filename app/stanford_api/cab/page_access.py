"""Lets only whoever can open the data folder into the cab's own page.

The launcher leaves a ticket there and hands it to the browser. Other users may see a browser's
command line, so a ticket works once. It buys the lasting secret in the page's address.
"""

import hmac
import secrets
from pathlib import Path

from stanford_api.common import durable

_TICKET, _SECRET = "page-ticket", "page-secret"


def issue_ticket(data_dir: Path) -> str:
    return _write_new(data_dir / _TICKET)


def redeem_ticket(data_dir: Path, ticket: str) -> str | None:
    """Use up a ticket and return the page's secret, or None if it is not the ticket."""
    if not _matches(data_dir / _TICKET, ticket):
        return None
    (data_dir / _TICKET).unlink(missing_ok=True)
    return _read(data_dir / _SECRET) or _write_new(data_dir / _SECRET)


def is_page_secret(data_dir: Path, secret: str) -> bool:
    return _matches(data_dir / _SECRET, secret)


def _write_new(path: Path) -> str:
    secret = secrets.token_hex(16)
    durable.write_file(path, [secret.encode()], overwrite=True, mode=0o600)
    return secret


def _read(path: Path) -> str:
    try:
        return path.read_text("ascii", "replace")
    except OSError:
        return ""


def _matches(path: Path, given: str) -> bool:
    stored = _read(path)
    return bool(stored) and hmac.compare_digest(stored.encode(), given.encode(errors="replace"))
