"""The cab's background jobs, and the check of its settings."""

import logging
import os
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict
from functools import partial

from sqlalchemy import ColumnElement, func, select

from stanford_api.access import identifiers, machines
from stanford_api.cab import instance_lock, queue, status_store
from stanford_api.cab.import_folder import ImportFolder
from stanford_api.cab.malloc_trim import memory_jobs
from stanford_api.cab.renaming import adopt_misnamed, own_origin
from stanford_api.cab.sync import Sync
from stanford_api.cab.upstream_state import UpstreamState
from stanford_api.cab.watcher import FolderState, Watcher
from stanford_api.clients.machine import MachineClient, is_usable_key, service_url
from stanford_api.common import durable
from stanford_api.common.jobs import Background, Job
from stanford_api.errors import InvalidInput
from stanford_api.inbox import delivery
from stanford_api.settings import Settings
from stanford_api.storage.store import Store
from stanford_api.storage.tables.inbox import instructions
from stanford_api.storage.tables.reports import files

log = logging.getLogger(__name__)

_IDLE_PASSES_PER_WRITE = 20
_MAX_WAITING_NAMED = 50


def jobs(store: Store) -> list[Job]:
    """Check the cab's settings, and return its jobs. A fleet service has none."""
    settings = store.settings
    if _checked_machine(settings) and instance_lock.is_running(settings.data_dir):
        raise _bad(f"A cab server is already running on {settings.data_dir}")
    if settings.mode != "local":
        return []
    return [Job("cab", _Supervisor(store).run), *memory_jobs()]


class _Supervisor:
    """Runs the cab's jobs, and makes them anew when the set-up page has changed the settings."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._settings = store.settings
        self._jobs = _jobs_for_settings(store)

    def run(self, stopping: threading.Event) -> float:
        settings = self._store.settings
        if settings is not self._settings:
            self._jobs, self._settings = _jobs_for_settings(self._store), settings
        background = Background(self._jobs)
        background.start()
        while self._store.settings is settings and not stopping.wait(0.25):
            pass
        # The next jobs use the same files, so even a request on a dead link must end first.
        background.stop(patience_seconds=3600)
        return 0


def _jobs_for_settings(store: Store) -> list[Job]:
    settings = store.settings
    machine_id = _checked_machine(settings)
    if machine_id is None:
        return []
    watcher = _watcher(store, machine_id)

    def is_clear() -> bool:
        return watcher.state.is_clear and not (
            delivery.waiting_ids(store, machine_id) or queue.has_unknown_type(store, machine_id)
        )

    found = [
        Job("cab-lock", partial(instance_lock.hold_lock, settings.data_dir)),
        Job("cab-renaming", partial(adopt_misnamed, store, machine_id)),
        Job("cab-export", watcher.step),
        Job("cab-passes", _PassRecorder(store, machine_id, is_clear).step),
    ]
    if settings.upstream:
        found.append(Job("cab-sync", _sync(store, machine_id, settings.upstream, is_clear).run))
    if settings.inbox_dir:
        folder = settings.inbox_dir.expanduser().absolute()
        found.append(Job("cab-import", ImportFolder(store, machine_id, folder).step))
    _record_start(store, machine_id)
    return found


def owed(store: Store) -> list[ColumnElement[bool]]:
    """Return the conditions on `files` under which a report must not expire."""
    return [queue.IS_OWED]


def _checked_machine(settings: Settings) -> str | None:
    given = {
        "watch": settings.watch,
        "inbox-dir": settings.inbox_dir,
        "upstream": settings.upstream,
    }
    flag = next((f"--{name}" for name, value in given.items() if value), None)
    if settings.mode != "local":
        if flag:
            raise _bad(f"{flag} is for the cab, and needs --mode local")
        return None
    if settings.machine is None:
        if flag:
            raise _bad(f"{flag} needs --machine, the machine's BaseMachineManufacturerID")
        return None
    for folder in filter(None, (*settings.watch, settings.inbox_dir)):
        if os.path.realpath(folder.expanduser()) == os.path.realpath(settings.data_dir):
            raise _bad(f"{folder} is the data folder. Give the control system folders of its own")
        if os.path.isfile(folder.expanduser()):  # noqa: PTH113 - it never raises
            raise _bad(f"{folder} is a file, not a folder")
    return identifiers.machine_id(settings.machine)


def _watcher(store: Store, machine_id: str) -> Watcher:
    entry = status_store.StatusEntry(store, status_store.EXPORT)

    def save(state: FolderState) -> None:
        if state.problems and not entry.value.get("problems"):
            log.warning("Something in the export folders is stuck; `stanford status` says what")
        entry.set(
            waiting=len(state.waiting),
            waiting_files=[asdict(each) for each in state.waiting[:_MAX_WAITING_NAMED]],
            ignored=state.ignored,
            problems=list(state.problems),
        )

    roots = [each.expanduser().absolute() for each in store.settings.watch]
    return Watcher(store, roots, lambda _path: own_origin(machine_id), on_state=save)


def _sync(store: Store, machine_id: str, upstream: str, is_clear: Callable[[], bool]) -> Sync:
    settings = store.settings
    try:
        url = service_url(upstream)
    except InvalidInput as error:
        raise InvalidInput(f"--upstream: {error}", code=error.code) from None
    key = settings.upstream_key.get_secret_value().strip() if settings.upstream_key else ""
    if not is_usable_key(key):
        raise _bad("--upstream needs the machine's key, and only that, in STANFORD_UPSTREAM_KEY")
    state = UpstreamState(store, machine_id)
    client = MachineClient(
        url,
        machine_id,
        key,
        timeout=settings.upstream_timeout_seconds,
        ca_file=settings.upstream_ca,
        on_contact=state.note_contact,
    )
    queue.connect(store, machine_id, str(url))
    return Sync(store, machine_id, client, state, is_clear)


def _record_start(store: Store, machine_id: str) -> None:
    """Register the machine, and leave these settings where the status finds them."""
    settings, setup = store.settings, status_store.StatusEntry(store, status_store.SETUP)
    with store.database.write() as connection:
        machines.register(connection, "local:cab", machine_id)
    inbox_dir = settings.inbox_dir and settings.inbox_dir.expanduser().absolute()
    if inbox_dir is None:
        status_store.StatusEntry(store, status_store.IMPORT).set()
    elif str(inbox_dir) != setup.value.get("inbox_dir"):
        # Only when first named. Later, a missing folder means a missing drive, and one made in
        # its place would swallow instructions.
        with suppress(OSError):
            durable.make_folder(inbox_dir)
    if not settings.upstream:
        status_store.StatusEntry(store, status_store.LINK).set()
    setup.set(
        machine=machine_id,
        inbox_dir=inbox_dir and str(inbox_dir),
        sends=bool(settings.upstream),
        min_free_bytes=int(settings.min_free_space),
    )


class _PassRecorder:
    """Moves the local sync status: at once when a wait ends, and now and then when idle."""

    def __init__(self, store: Store, machine_id: str, is_clear: Callable[[], bool]) -> None:
        self._store = store
        self._machine_id = machine_id
        self._is_clear = is_clear
        self._next_write = 0.0
        self._recorded: tuple[int | None, ...] = ()

    def step(self, _stopping: threading.Event) -> float:
        store, scan_seconds = self._store, self._store.settings.scan_seconds
        newest = select(
            *(select(func.max(table.c.number)).scalar_subquery() for table in (files, instructions))
        )
        with store.database.read() as connection:
            state = tuple(connection.execute(newest).one())
        is_due = state != self._recorded or time.monotonic() >= self._next_write
        if is_due and self._is_clear():
            delivery.note_synchronized(store, self._machine_id)
            self._recorded = state
            self._next_write = time.monotonic() + scan_seconds * _IDLE_PASSES_PER_WRITE
        return min(1, scan_seconds)


def _bad(message: str) -> InvalidInput:
    return InvalidInput(message, code="bad_setting")
