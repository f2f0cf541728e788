"""A folder on a mail server, with imapclient's failures as errors that name their cause."""

import logging
import ssl
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass

from imapclient import IMAPClient
from imapclient.exceptions import IMAPClientError

from stanford_api.clients.errors import GiveUp, TryAgain
from stanford_api.clients.http import AccessDenied, Unreachable, UntrustedServer
from stanford_api.sources.locations import MailAccount

# Its debug log holds whole mails, and passwords that are not sent by LOGIN.
logging.getLogger("imapclient").setLevel(logging.WARNING)

_PIECE_BYTES = 1024 * 1024
_MAX_HEADER_BYTES = 256 * 1024
# imaplib takes no line over a megabyte, and a search answers in one.
_UIDS_AT_ONCE = 50_000


class MailUnreadable(TryAgain):
    """The server will not give out this one mail. Others may still come."""


@dataclass(frozen=True)
class MailSummary:
    header: bytes
    size: int


class MailFolder:
    """An open folder. Nothing here deletes a mail, and only `mark_read` changes one."""

    def __init__(self, client: IMAPClient, account: MailAccount) -> None:
        self._client = client
        self._account = account
        with self._errors(f"open the folder {account.folder}", GiveUp):
            status = client.select_folder(account.folder)
        self._count: int = status.get(b"EXISTS", 0)
        # A mail keeps its UID for as long as this stays the same.
        self.validity = str(status.get(b"UIDVALIDITY", 0))

    def uids(self) -> list[str]:
        found: list[int] = []
        with self._errors("list the mails"):
            for first in range(1, self._count + 1, _UIDS_AT_ONCE):
                last = first + _UIDS_AT_ONCE - 1
                found += self._client.search(f"{first}:{last if last < self._count else '*'}")
        return [str(uid) for uid in sorted(found)]

    def summary(self, uid: str) -> MailSummary:
        reply = self._fetch(uid, "RFC822.SIZE", f"BODY.PEEK[HEADER]<0.{_MAX_HEADER_BYTES}>")
        header, size = _text_in(reply), reply.get(b"RFC822.SIZE")
        if not header and size != 0:
            raise MailUnreadable(f"{self._account.host} gave no header for mail {uid}")
        return MailSummary(header, size if isinstance(size, int) else 0)

    def pieces(self, uid: str, size: int) -> Iterator[bytes]:
        """Yield the whole mail. Its stated `size` may be an estimate, and a piece may be short."""
        offset = 0
        while True:
            reply = self._fetch(uid, f"BODY.PEEK[]<{offset}.{_PIECE_BYTES}>")
            piece = _text_in(reply)
            yield piece
            offset += len(piece)
            if not piece or (offset >= size and len(piece) != _PIECE_BYTES):
                return

    def mark_read(self, uid: str) -> None:
        with self._errors("mark a mail as read", MailUnreadable):
            self._client.add_flags([int(uid)], [b"\\Seen"], silent=True)

    def percent_full(self) -> int:
        """Return how much of the tightest quota is used, or 0 if the server does not say."""
        # imapclient raises IndexError for an account that has no quota.
        with suppress(OSError, IMAPClientError, IndexError, ValueError, TypeError):
            _, quotas = self._client.get_quota_root("INBOX")
            return max((100 * each.usage // each.limit for each in quotas if each.limit), default=0)
        return 0

    def _fetch(self, uid: str, *parts: str) -> dict[bytes, object]:
        with self._errors(f"give out mail {uid}", MailUnreadable):
            reply: dict[bytes, object] = self._client.fetch([int(uid)], parts).get(int(uid), {})
        if not any(key.startswith(b"BODY[") for key in reply):
            raise MailUnreadable(f"{self._account.host} did not give out mail {uid}")
        return reply

    @contextmanager
    def _errors(self, doing: str, kind: type[GiveUp | TryAgain] = TryAgain) -> Iterator[None]:
        host = self._account.host
        try:
            yield
        except (OSError, IMAPClient.AbortError) as error:
            raise TryAgain(f"The connection to {host} broke: {error}", code="cut_off") from None
        except IMAPClientError as error:
            raise kind(f"{host} would not {doing}: {error}") from None


@contextmanager
def open_folder(
    account: MailAccount, password: str, tls: ssl.SSLContext, timeout: float
) -> Iterator[MailFolder]:
    client = _connect(account, tls, timeout)
    try:
        _sign_in(client, account, password)
        yield MailFolder(client, account)
        # Not CLOSE, which would remove the mails that somebody has flagged as deleted.
        with suppress(OSError, IMAPClientError):
            client.logout()
    finally:
        with suppress(OSError):
            client.shutdown()


def _connect(account: MailAccount, tls: ssl.SSLContext, timeout: float) -> IMAPClient:
    where = f"{account.host}:{account.port}"
    try:
        return IMAPClient(account.host, account.port, ssl_context=tls, timeout=timeout)
    except ssl.SSLCertVerificationError as error:
        raise UntrustedServer(
            f"The certificate of {where} is not trusted: {error.verify_message}. If a private "
            "authority issued it, name that authority's CA file"
        ) from None
    except ssl.SSLError:
        raise GiveUp(f"{where} does not speak TLS. IMAP with TLS is usually on port 993") from None
    except OSError as error:
        raise Unreachable(f"Cannot reach {where}: {error.strerror or error}") from None
    except IMAPClientError:
        raise GiveUp(f"{where} does not answer as an IMAP server") from None


def _sign_in(client: IMAPClient, account: MailAccount, password: str) -> None:
    try:
        # LOGIN takes only ASCII, and imaplib does not quote its user name.
        if client.has_capability("AUTH=PLAIN") or not (account.user + password).isascii():
            client.plain_login(account.user, password)
        else:
            client.login(account.user, password)
    except OSError as error:
        raise TryAgain(f"The connection to {account.host} broke: {error}") from None
    except IMAPClientError as error:
        raise AccessDenied(
            f"{account.host} did not let {account.user} in: {error}. Check the password. Some "
            "providers need an app password, and those that demand OAuth are not supported"
        ) from None


def _text_in(reply: dict[bytes, object]) -> bytes:
    texts = (value for key, value in reply.items() if key.startswith(b"BODY["))
    return next((each for each in texts if isinstance(each, bytes)), b"")
