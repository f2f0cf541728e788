"""What every client shares: checked URLs, TLS, and HTTP failures as "try again" or "give up"."""

import functools
import ssl
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Self

import httpx

from stanford_api import __version__
from stanford_api.clients.errors import GiveUp, TryAgain
from stanford_api.common.hosts import is_loopback_host
from stanford_api.errors import InvalidInput

_MAX_REPLY_BYTES = 256 * 1024 * 1024
# A reply that trickles in never trips the timeout for silence, so the whole has a limit too.
_TIMEOUTS_PER_REPLY = 10


class Unreachable(TryAgain):
    """No connection was made, so the call had no effect."""

    code = "unreachable"


class Busy(TryAgain):
    """A status that may pass. `retry_after` is the wait in seconds, if the service named one."""

    code = "busy"

    def __init__(
        self, message: str, *, retry_after: float | None = None, status: int | None = None
    ):
        super().__init__(message)
        self.retry_after = retry_after
        self.status = status


class UnexpectedReply(TryAgain):
    """Not what the service sends: a proxy's page, a maintenance notice, half a reply."""

    code = "unexpected_reply"


class AccessDenied(GiveUp):
    """The credentials are wrong, or lack the right."""

    code = "access_denied"


class UntrustedServer(GiveUp):
    """The server could not show that it is the right one, so it was sent nothing."""

    code = "untrusted_server"


class ServiceClient:
    """Holds connections open until it is closed, or its `with` block ends."""

    _http: httpx.Client

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._http.close()


def parse_url(text: str) -> httpx.URL:
    """Check an http or https URL, which must hold no credentials.

    Errors never repeat it, as it may hold some.
    """
    try:
        url = httpx.URL(text.strip())
        url.raw_host.decode("ascii").encode("idna")
        usable = url.scheme in ("http", "https") and url.host and "%" not in url.host
    except (httpx.InvalidURL, UnicodeError):
        usable = False
    if not usable or not 0 <= (url.port or 0) <= 65535:
        raise InvalidInput("The URL must have the form https://HOST.", code="invalid_url")
    if url.userinfo:
        raise InvalidInput("The URL must not hold a user name or password.", code="invalid_url")
    return url


def is_loopback(url: httpx.URL) -> bool:
    return is_loopback_host(url.host)


def force_https(url: httpx.URL) -> httpx.URL:
    """Turn http into https, unless the call never leaves this computer."""
    return url if is_loopback(url) else url.copy_with(scheme="https")


def tls_context(ca_file: Path | None = None) -> ssl.SSLContext:
    """Return a context that trusts the public authorities, and the private one in `ca_file`."""
    if ca_file is None:
        return _public_context()
    context = httpx.create_ssl_context()
    try:
        context.load_verify_locations(ca_file)
    except OSError as error:
        cause = "it holds no PEM certificate" if isinstance(error, ssl.SSLError) else error.strerror
        raise InvalidInput(f"Cannot use the CA file {ca_file}: {cause}.") from None
    return context


@functools.cache
def _public_context() -> ssl.SSLContext:
    return httpx.create_ssl_context()


def open_client(
    url: httpx.URL,
    *,
    timeout: float,
    ca_file: Path | None = None,
    transport: httpx.BaseTransport | None = None,
    keep_alive_seconds: float = 5,
) -> httpx.Client:
    """Return a client for `url`. It follows no redirect, which could carry secrets elsewhere."""
    return httpx.Client(
        timeout=timeout,
        verify=tls_context(ca_file),
        transport=transport,
        limits=httpx.Limits(
            max_connections=100, max_keepalive_connections=20, keepalive_expiry=keep_alive_seconds
        ),
        headers={"User-Agent": f"stanford-api/{__version__}"},
        # Loopback may be plain http, which must not be handed to a proxy.
        trust_env=not is_loopback(url),
    )


@contextmanager
def network_errors(service: str) -> Iterator[None]:
    """Turn httpx's failures inside the block into TryAgain or GiveUp."""
    try:
        yield
    except (httpx.ConnectError, httpx.ConnectTimeout, httpx.PoolTimeout, httpx.ProxyError) as error:
        if "CERTIFICATE_VERIFY_FAILED" in str(error):
            raise UntrustedServer(
                f"The certificate of {service} is not trusted. If a private authority issued it, "
                f"name that authority's CA file. {error}"
            ) from error
        raise Unreachable(f"Cannot reach {service}: {str(error) or 'timed out'}.") from error
    except httpx.TimeoutException as error:
        raise TryAgain(f"No answer from {service} in time.", code="timed_out") from error
    except (httpx.LocalProtocolError, httpx.UnsupportedProtocol, httpx.InvalidURL):
        # The cause quotes the offending header, which may be a secret.
        raise GiveUp(f"The URL or a credential for {service} cannot be sent over HTTP.") from None
    except httpx.RequestError as error:
        raise TryAgain(f"The connection to {service} broke: {error}", code="cut_off") from error


def raise_for_status(response: httpx.Response, service: str, detail: str = "") -> None:
    """Raise TryAgain or GiveUp unless the status is 2xx."""
    if response.is_success:
        return
    status = response.status_code
    message = f"{service} answered {status} {httpx.codes.get_reason_phrase(status)}".rstrip()
    message += f": {detail}" if detail else "."
    if status in (408, 425, 429) or (status >= 500 and status != 501):
        wait = response.headers.get("Retry-After", "")
        raise Busy(message, retry_after=float(wait) if wait.isdecimal() else None, status=status)
    if status in (401, 403):
        raise AccessDenied(message)
    raise GiveUp(message, code=f"http_{status}")


def fetch(
    client: httpx.Client, request: httpx.Request, service: str, *, max_bytes: int = _MAX_REPLY_BYTES
) -> tuple[httpx.Response, bytes]:
    """Send a request and read its reply, bounded in size and time. Any status is returned."""
    deadline = time.monotonic() + (client.timeout.read or float("inf")) * _TIMEOUTS_PER_REPLY
    body = bytearray()
    with network_errors(service):
        response = client.send(request, stream=True)
        try:
            for chunk in response.iter_bytes():
                body += chunk
                if len(body) > max_bytes:
                    raise GiveUp(
                        f"The reply from {service} is over {max_bytes} bytes.", code="too_large"
                    )
                if time.monotonic() > deadline:
                    raise httpx.ReadTimeout("the reply is too slow")
        finally:
            response.close()
    return response, bytes(body)
