"""What a source's location and options may be."""

import re
import ssl
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Literal
from urllib.parse import unquote, urlsplit

from stanford_api.errors import InvalidInput

Kind = Literal["file-api", "mailbox", "folder"]

_SCHEME = re.compile(r"([a-z][a-z0-9+.-]+):/", re.IGNORECASE)
_KIND_OF_SCHEME: dict[str, Kind] = {"http": "file-api", "https": "file-api", "imaps": "mailbox"}
_ADDRESS = re.compile(r"[^\s@<>,;]*@[^\s@<>,;]+\.[^\s@<>,;.]+")
_CERTIFICATE = re.compile(r"-----BEGIN CERTIFICATE-----[\w+/=\s]+-----END CERTIFICATE-----")
_OPTIONS_OF: dict[Kind, tuple[str, ...]] = {
    "file-api": ("machine", "auth", "user", "allow_http", "ca_certificate"),
    "mailbox": ("machine", "senders", "ca_certificate"),
    "folder": ("machine",),
}


@dataclass(frozen=True)
class Options:
    """What a source needs besides its location and secrets. None means not given."""

    machine: str | None = None
    """Stands in for files that name no machine."""
    auth: Literal["basic", "api-key", "bearer"] | None = None
    user: str | None = None
    """The user id, for Basic."""
    allow_http: bool | None = None
    ca_certificate: str | None = None
    """A private authority to trust, as PEM."""
    senders: list[str] | None = None
    """Addresses, and domains as `@example.com`."""


@dataclass(frozen=True)
class MailAccount:
    user: str
    host: str
    port: int
    folder: str


def kind_of(location: str) -> Kind:
    scheme = _SCHEME.match(location.strip())
    if scheme is None:
        return "folder"
    if scheme[1].lower() not in _KIND_OF_SCHEME:
        raise InvalidInput(
            "A source is https://HOST/PATH, imaps://USER@HOST/FOLDER or a folder. "
            "Mail is read over TLS only",
            code="invalid_url",
        )
    return _KIND_OF_SCHEME[scheme[1].lower()]


def mail_account(location: str) -> MailAccount:
    """Read `imaps://USER@HOST[:PORT]/FOLDER`. Errors never repeat it, as it may hold a password."""
    try:
        url = urlsplit(location)
        user, host, port = unquote(url.username or ""), url.hostname or "", url.port or 993
        host.encode("idna")
    except ValueError:
        user = host = ""
    if not (user and host and (user + host + unquote(location)).isprintable()):
        message = "A mailbox has the form imaps://USER@HOST/FOLDER"
    elif url.password is not None:
        message = "The URL must not hold the password"
    elif url.query or url.fragment:
        message = "In a mailbox's URL, write ? as %3F and # as %23"
    else:
        return MailAccount(user, host, port, unquote(url.path).strip("/") or "INBOX")
    raise InvalidInput(message, code="invalid_url")


def checked_folder(location: str, data_dir: Path) -> str:
    """Return the folder's whole path, since the server starts in another folder."""
    folder = Path(location).expanduser().absolute()
    if not (location and location.isprintable() and folder.is_dir()):
        raise InvalidInput(
            "There is no such folder. A server's URL starts with https://, and a mailbox's "
            "with imaps://",
            code="no_folder",
        )
    if folder.resolve().is_relative_to(data_dir.resolve()):
        raise InvalidInput("A source cannot lie inside the data folder", code="no_folder")
    return str(folder)


def checked_address(text: str, *, may_be_domain: bool) -> str:
    """Return a mail address, or `@domain`, as it is compared."""
    address = text.strip().lower()
    if may_be_domain:
        address = address.removeprefix("*") if "@" in address else f"@{address}"
    is_whole = may_be_domain or not address.startswith("@")
    if not (is_whole and address.isprintable() and _ADDRESS.fullmatch(address)):
        what = (
            "An allowed sender is an address or @DOMAIN"
            if may_be_domain
            else "The secret address must be a whole address"
        )
        raise InvalidInput(f"{what}, such as reports@example.com", code="bad_address")
    return address


def check_options(kind: Kind, options: Options) -> None:
    for name in (each.name for each in fields(options)):
        if getattr(options, name) and name not in _OPTIONS_OF[kind]:
            raise InvalidInput(f"A {kind} source takes no {name}", entries=[name])
    if options.ca_certificate:
        try:
            ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).load_verify_locations(
                cadata=options.ca_certificate
            )
        except (ssl.SSLError, TypeError, ValueError):
            raise InvalidInput("The CA file holds no PEM certificate") from None


def certificates_in(pem: str) -> str:
    """Return only the certificates, since such a file often holds a private key or comments too."""
    # Without its zero bytes, the UTF-16 that PowerShell writes reads as ASCII.
    found = _CERTIFICATE.findall(pem.replace("\0", ""))
    if pem and not found:
        raise InvalidInput("The CA file holds no PEM certificate")
    return re.sub(r"\s*\n\s*", "\n", "\n".join(found))
