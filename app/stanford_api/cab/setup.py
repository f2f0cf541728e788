"""Sets a cab up while it runs: checks its folders and its link, and saves its settings."""

import hashlib
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Self

from stanford_api.access import credentials, identifiers
from stanford_api.cab import status_store
from stanford_api.cab.folder_checks import check_export_folders, check_import_folder
from stanford_api.clients.http import AccessDenied, UntrustedServer, tls_context
from stanford_api.clients.machine import MachineClient, NoPairing, is_usable_key, service_url
from stanford_api.common import durable
from stanford_api.errors import InvalidInput, StanfordError
from stanford_api.settings import Settings
from stanford_api.storage.store import Store

_TIMEOUT_SECONDS = 30
_NO_PAIRING = (
    "This fleet service takes no pairing codes: it is an older version, or the address has a "
    "wrong path. Ask the machine's owner for the machine's key, and enter that instead"
)


@dataclass(frozen=True)
class SetupForm:
    """What the set-up page asks, as it was typed. An error's `entries` name the field at fault."""

    watch: str = ""
    """One folder to a line."""
    inbox_dir: str = ""
    machine: str = ""
    upstream: str = ""
    upstream_ca: str = ""
    code: str = field(default="", repr=False)
    key: str = field(default="", repr=False)

    @classmethod
    def of(cls, settings: Settings) -> Self:
        """Return the form as the present settings fill it in, without the key."""
        return cls(
            watch="\n".join(map(str, settings.watch)),
            inbox_dir=str(settings.inbox_dir or ""),
            machine=settings.machine or "",
            upstream=settings.upstream or "",
            upstream_ca=str(settings.upstream_ca or ""),
        )

    def export_folders(self) -> tuple[Path, ...]:
        return tuple(filter(None, map(_path, self.watch.splitlines())))


@dataclass(frozen=True)
class Findings:
    """What a look at the folders showed."""

    reports: int
    machines: tuple[str, ...]
    """The ids in the newest reports, newest first."""


class Setup:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._saving = threading.Lock()
        # The same key goes with the same code again, in case only the reply was lost.
        self._offered_keys: dict[tuple[str, str, str], str] = {}

    def check_folders(self, form: SetupForm) -> Findings:
        """Check that reports can be read and instructions written, and see whose they are."""
        with _blaming("watch"):
            findings = Findings(*check_export_folders(self._store, form.export_folders()))
        with _blaming("inbox_dir"):
            check_import_folder(self._store, _path(form.inbox_dir))
        return findings

    def save(self, form: SetupForm) -> None:
        """Check the form, pair with the fleet service, and have the cab go on with the result."""
        with self._saving:
            self._save(form)

    def _save(self, form: SetupForm) -> None:
        # Imported here to spare the memory of a cab that nobody sets up.
        from stanford_api.cab.settings_file import SettingsFile

        store, before = self._store, self._store.settings
        watch, inbox_dir = form.export_folders(), _path(form.inbox_dir)
        # A key can be replaced while a drive is away.
        if not before.machine or (watch, inbox_dir) != (before.watch, before.inbox_dir):
            machines = self.check_folders(form).machines
            if len(machines) == 1 and not form.machine.strip():
                form = replace(form, machine=machines[0])
        with _blaming("machine"):
            if not form.machine.strip():
                raise InvalidInput("Type the machine's id, as its reports state it")
            machine_id = identifiers.machine_id(form.machine)
        with _blaming("upstream"):
            upstream = _address(form.upstream)
        with _blaming("upstream_ca"):
            authority = _path(form.upstream_ca)
            if authority and authority != before.upstream_ca:
                authority = _keep_certificate(authority, before.data_dir)
        wanted = {
            "machine": machine_id,
            "watch": watch,
            "inbox_dir": inbox_dir,
            "upstream": upstream,
            "upstream_ca": authority,
        }
        changes = {name: value for name, value in wanted.items() if value != getattr(before, name)}
        has_secret = bool(form.code.strip() or form.key.strip())
        # All that can fail comes before the code is used up.
        file = SettingsFile(before.data_dir)
        file.require_in_charge_of([*changes, *(["upstream_key"] if has_secret else [])])
        if has_secret or changes.keys() & {"machine", "upstream", "upstream_ca"}:
            changes["upstream_key"] = self._working_key(before.model_copy(update=changes), form)
        file.save({"mode": "local", **changes})
        if changes:
            status_store.StatusEntry(store, status_store.LINK).set()
            store.settings = Settings.model_validate(dict(before) | changes)

    def _working_key(self, settings: Settings, form: SetupForm) -> str | None:
        """Return a key that the fleet service has just accepted, or None if there is no service."""
        code, key = form.code.strip(), form.key.strip()
        if settings.upstream is None:
            if code or key:
                raise InvalidInput("Type the fleet service's address", entries=["upstream"])
            return None
        # The key in hand must never go to another address.
        present = self._store.settings
        if not key and present.upstream_key and present.upstream == settings.upstream:
            key = present.upstream_key.get_secret_value().strip()
        if code and not form.key.strip():
            attempt = settings.upstream, str(settings.machine), code
            key = self._offered_keys.setdefault(attempt, credentials.new_key()[0])
            with _client(settings, key, "code") as client:
                client.pair(code, key)
        elif not key:
            raise InvalidInput("Type the code from the fleet service's console", entries=["code"])
        elif not is_usable_key(key):
            raise InvalidInput("A key is one word. Paste it alone", entries=["key"])
        else:
            with _client(settings, key, "key") as client:
                client.inbox()
        return key


@contextmanager
def _client(settings: Settings, key: str, secret_field: str) -> Iterator[MachineClient]:
    """Yield a client whose failures name the field to correct."""
    url, machine_id = service_url(str(settings.upstream)), str(settings.machine)
    with _blaming("upstream_ca"):
        client = MachineClient(
            url, machine_id, key, timeout=_TIMEOUT_SECONDS, ca_file=settings.upstream_ca
        )
    try:
        with client:
            yield client
    except NoPairing:
        raise InvalidInput(_NO_PAIRING, code=NoPairing.code, entries=["key"]) from None
    except AccessDenied:
        message = f"The fleet service does not accept this key for machine {machine_id}"
        raise InvalidInput(message, entries=["key"]) from None
    except UntrustedServer:
        raise InvalidInput(
            "The fleet service's certificate is not trusted. Check the address and this "
            "computer's date. If the service made its own certificate, name a copy of that file",
            entries=["upstream_ca"],
        ) from None
    except StanfordError as error:
        fields = {"bad_code": secret_field, "other_machine": "machine", "machine_exists": "machine"}
        raise InvalidInput(error.message, entries=[fields.get(error.code, "upstream")]) from None


@contextmanager
def _blaming(name: str) -> Iterator[None]:
    try:
        yield
    except InvalidInput as error:
        raise InvalidInput(error.message, code=error.code, entries=[name]) from None


def _path(text: str) -> Path | None:
    # Windows' "Copy as path" adds quotes.
    bare = text.strip().strip('"').strip()
    return Path(os.path.expanduser(bare)) if bare else None  # noqa: PTH111 - it never raises


def _address(text: str) -> str | None:
    text = text.strip()
    return str(service_url(text if "://" in text else f"https://{text}")) if text else None


def _keep_certificate(path: Path, data_dir: Path) -> Path:
    """Copy a certificate to the data folder. It may have come on a stick, which will go again."""
    if not os.path.isfile(path):  # noqa: PTH113 - it never raises
        raise InvalidInput(f"There is no file {path}")
    tls_context(path)
    content = path.read_bytes()
    kept = data_dir / f"upstream-{hashlib.sha256(content).hexdigest()[:8]}.pem"
    durable.write_file(kept, [content], overwrite=True)
    return kept
