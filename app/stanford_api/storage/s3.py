"""Blobs in any S3 store."""

import re
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from datetime import timedelta
from pathlib import Path
from typing import TYPE_CHECKING

import obstore
from obstore.exceptions import BaseError
from obstore.store import S3Store

from stanford_api.clients.http import parse_url
from stanford_api.errors import InvalidInput, Unavailable
from stanford_api.settings import Settings
from stanford_api.storage.blobs import PIECE_BYTES, DamagedBlob, side_by_side

if TYPE_CHECKING:
    from obstore.store import S3Config, S3Credential

# One request for each window: a slow reader never holds a connection to the store open.
_WINDOW_BYTES = 8 * PIECE_BYTES
_REQUEST_SECONDS, _PROBE_SECONDS = 30, 5


class S3Blobs:
    """Blobs as objects under a bucket's prefix.

    While the store is down, one caller at a time probes it and the others fail at once. Otherwise
    a silent store would take every worker thread, and with them the listings, which do not need it.
    """

    def __init__(self, url: str, settings: Settings) -> None:
        self._store = _connect(url, settings, _REQUEST_SECONDS, retries=2)
        self._probe = _connect(url, settings, _PROBE_SECONDS, retries=0)
        self._probing = threading.Lock()
        self._is_down = False

    def put(self, sources: Mapping[str, Path]) -> None:
        def upload(name: str) -> None:
            with self._attempt():
                obstore.put(self._store, name, sources[name], max_concurrency=2)

        side_by_side(upload, sources)

    def read(self, name: str, start: int, stop: int) -> Iterator[bytes]:
        for offset in range(start, stop, _WINDOW_BYTES):
            end = min(offset + _WINDOW_BYTES, stop)
            with self._attempt():
                window = self._window(name, offset, end)
            if len(window) != end - offset:
                raise DamagedBlob
            for at in range(0, len(window), PIECE_BYTES):
                yield bytes(window[at : at + PIECE_BYTES])

    def delete(self, name: str) -> None:
        with self._attempt(), suppress(FileNotFoundError):
            obstore.delete(self._store, name)

    def check(self) -> None:
        is_first = self._probing.acquire(blocking=False)
        if self._is_down and not is_first:
            raise _unavailable()
        try:
            obstore.list_with_delimiter(self._probe, "readiness")
            self._is_down = False
        except (BaseError, OSError) as error:
            self._is_down = True
            raise _unavailable(error) from error
        finally:
            if is_first:
                self._probing.release()

    @contextmanager
    def _attempt(self) -> Iterator[None]:
        if self._is_down:
            self.check()
        try:
            yield
        except (BaseError, OSError) as error:
            # Only the probe can tell a store that is down from one bad object.
            with suppress(Unavailable):
                self.check()
            raise _unavailable(error) from error

    def _window(self, name: str, start: int, stop: int) -> memoryview:
        try:
            return memoryview(obstore.get_range(self._store, name, start=start, end=stop))
        except FileNotFoundError:
            raise DamagedBlob from None
        except BaseError as error:
            # An object that was cut short. obstore has no type for this answer.
            if "416 Range Not Satisfiable" in str(error):
                raise DamagedBlob from None
            raise


def _connect(url: str, settings: Settings, seconds: float, *, retries: int) -> S3Store:
    """Make a client. obstore reads AWS_* variables too, which must not beat our settings."""
    bucket, _, prefix = url.removeprefix("s3://").partition("/")
    endpoint, credential = _endpoint(settings), _credential(settings)
    config: S3Config = {
        "endpoint": endpoint,
        "region": settings.s3_region,
        "skip_signature": False,
        # Some stores lack the bulk call.
        "disable_bulk_delete": True,
    }
    if settings.s3_endpoint:
        config["aws_endpoint_url_s3"] = endpoint
    return S3Store(
        bucket,
        prefix=prefix.strip("/") or None,
        config=config,
        # Keys given any other way are joined by AWS_SESSION_TOKEN, which belongs to other keys.
        credential_provider=lambda: credential,
        client_options={
            "allow_http": endpoint.startswith("http://"),
            "connect_timeout": timedelta(seconds=3),
            "timeout": timedelta(seconds=seconds),
        },
        # Callers get a quick 503 and try again themselves.
        retry_config={"max_retries": retries, "retry_timeout": timedelta(seconds=5)},
    )


def _endpoint(settings: Settings) -> str:
    """Return the store's checked URL. obstore would panic at a bad one, on the first request."""
    if not re.fullmatch(r"[\w.-]+", settings.s3_region, re.ASCII):
        raise InvalidInput("s3_region must be a name such as eu-north-1", code="bad_setting")
    if not settings.s3_endpoint:
        return f"https://s3.{settings.s3_region}.amazonaws.com"
    try:
        url = parse_url(settings.s3_endpoint)
    except InvalidInput as error:
        raise InvalidInput(f"Bad setting. s3_endpoint: {error}", code="bad_setting") from None
    return str(url.copy_with(query=None, fragment=None))


def _credential(settings: Settings) -> "S3Credential":
    # Without keys, obstore would go and ask a cloud metadata address for some.
    if not settings.s3_access_key_id or not settings.s3_secret_access_key:
        raise InvalidInput(
            "An S3 store needs s3_access_key_id and s3_secret_access_key", code="bad_setting"
        )
    # A key that was read from a file often ends in a line break.
    key_id = settings.s3_access_key_id.strip()
    if not (key_id.isascii() and key_id.isprintable()):
        message = "s3_access_key_id holds a character that HTTP cannot carry"
        raise InvalidInput(message, code="bad_setting")
    secret = settings.s3_secret_access_key.get_secret_value().strip("\r\n")
    return {"access_key_id": key_id, "secret_access_key": secret, "expires_at": None}


def _unavailable(cause: Exception | None = None) -> Unavailable:
    # S3's own code tells wrong keys from a missing bucket. The rest names addresses, for the log.
    code = re.search(r"<Code>(\w{1,64})</Code>", str(cause))
    return Unavailable(f"The file store cannot be used just now{f' ({code[1]})' if code else ''}")
