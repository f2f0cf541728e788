"""How the cab is doing, for `stanford status` and the console."""

import shutil
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any

from sqlalchemy import func, select

from stanford_api.access.actors import OPERATOR
from stanford_api.cab import queue, status_store
from stanford_api.cab.instance_lock import is_running
from stanford_api.cab.queue import RefusedReport
from stanford_api.cab.watcher import WaitingFile
from stanford_api.common.text import counted
from stanford_api.errors import Conflict
from stanford_api.inbox.delivery import waiting_ids
from stanford_api.reports import refusals
from stanford_api.settings import MIB
from stanford_api.storage.store import Store
from stanford_api.storage.tables.access import machines
from stanford_api.storage.tables.cab import upstreams
from stanford_api.storage.tables.reports import files, rejections

ASSIGNING_HERE = (
    "This cab sends its reports to a fleet service. Assigning here affects only the cab's own "
    "users: to share a job with a company, assign it on the fleet service."
)

_MAX_NAMED = 5


@dataclass(frozen=True)
class CabStatus:
    machine_id: str | None
    """None where no server has run as a cab."""
    is_running: bool
    upstream: str | None
    last_contact_at: datetime | None
    synchronized_at: datetime | None
    """With the upstream; where there is none, the last folder pass that left nothing waiting."""
    files_to_take_in: int
    files_ignored: int
    """Files in the export folders that are not reports."""
    reports_to_send: int
    instructions_to_deliver: int
    refused_here: int
    refused_upstream: tuple[RefusedReport, ...]
    free_bytes: int
    min_free_bytes: int
    problems: tuple[str, ...]
    """Whole sentences that name no command. They may name any file, so are for admins only."""
    waiting_files: tuple[WaitingFile, ...] = ()
    """The first fifty of `files_to_take_in`, each with why it waits. For admins only, too."""


def cab_status(store: Store) -> CabStatus:
    entries = status_store.read_entries(store)
    setup, export = entries.get(status_store.SETUP, {}), entries.get(status_store.EXPORT, {})
    machine_id = setup.get("machine", "")
    unsent = select(files.c.machine_id, func.count()).where(queue.IS_OWED, queue.IS_UNANSWERED)
    with store.database.read() as connection:
        link = connection.execute(
            select(upstreams).where(upstreams.c.machine_id == machine_id)
        ).first()
        last_pass = connection.scalar(
            select(machines.c.synchronized_at).where(machines.c.id == machine_id)
        )
        unsent_of = dict(connection.execute(unsent.group_by(files.c.machine_id)).all())
        refused_here = connection.scalar(
            select(func.count()).where(rejections.c.machine_id == machine_id)
        )
    status = CabStatus(
        machine_id=machine_id or None,
        is_running=is_running(store.settings.data_dir),
        upstream=link.url if link else None,
        last_contact_at=link.last_contact_at if link else None,
        synchronized_at=link.synchronized_at if link else last_pass,
        files_to_take_in=export.get("waiting", 0),
        files_ignored=export.get("ignored", 0),
        reports_to_send=unsent_of.pop(machine_id, 0),
        instructions_to_deliver=len(waiting_ids(store, machine_id)),
        refused_here=refused_here or 0,
        refused_upstream=tuple(queue.refused(store, machine_id)),
        free_bytes=shutil.disk_usage(store.settings.data_dir).free,
        min_free_bytes=setup.get("min_free_bytes", int(store.settings.min_free_space)),
        problems=(),
        waiting_files=tuple(WaitingFile(**each) for each in export.get("waiting_files", ())),
    )
    if not machine_id:
        return status
    problems = [*_stoppages(status, entries), *_refusals(status), *_stranded(unsent_of)]
    if queue.has_unknown_type(store, machine_id):
        problems.append(
            "No sync counts as complete while a file is refused for its type. Upgrade the side "
            "that refused it, or dismiss the file if it is no report."
        )
    return replace(status, problems=tuple(problems))


def dismiss_refused(store: Store, key: str) -> None:
    """Take a refused file off the cab's list, once the machine's owner has heard of it."""
    machine_id = str(refusals.find_refused(store, OPERATOR, key).machine_id)
    is_unsent = queue.Outgoing(key, is_report=False) in queue.waiting(store, machine_id)
    if is_unsent and has_fleet_service(store):
        raise Conflict("The fleet service has not heard of this file yet. Try again once it has")
    refusals.dismiss(store, OPERATOR, key)


def has_fleet_service(store: Store) -> bool:
    """Whether this is a cab that owes its reports to a fleet service, where sharing is decided."""
    with store.database.read() as connection:
        return connection.scalar(select(upstreams.c.url).limit(1)) is not None


def refused_here_problem(count: int) -> str:
    return f"The cab refused {counted(count, 'file')}."


def _stoppages(status: CabStatus, entries: dict[str, dict[str, Any]]) -> Iterator[str]:
    setup = entries[status_store.SETUP]
    if not status.is_running:
        yield "The server is not running, so nothing is taken in, sent or delivered."
    if status.free_bytes < status.min_free_bytes:
        yield (
            f"The disk is nearly full, so nothing new is taken in: {status.free_bytes // MIB:,} "
            f"MiB is free and {status.min_free_bytes // MIB:,} MiB must stay free. "
            "Make room, and it goes on by itself."
        )
    if status.upstream and not setup["sends"]:
        yield (
            f"No fleet service is set now. Reports are kept for {status.upstream} until it is set "
            "again, or forgotten."
        )
    if status.instructions_to_deliver and not setup["inbox_dir"]:
        yield "Instructions are waiting, but no import folder is set."
    for name in (status_store.EXPORT, status_store.IMPORT, status_store.LINK):
        yield from entries.get(name, {}).get("problems", ())


def _refusals(status: CabStatus) -> Iterator[str]:
    if status.refused_here:
        yield refused_here_problem(status.refused_here)
    for report in status.refused_upstream[:_MAX_NAMED]:
        yield f"The fleet service refused {report.name}: {report.reason.rstrip('.')}."
    if status.refused_upstream:
        yield (
            f"The cab keeps {counted(len(status.refused_upstream), 'refused report')} and tries "
            "again every day."
        )


def _stranded(unsent_of: dict[str, int]) -> Iterator[str]:
    for machine_id, count in unsent_of.items():
        yield (
            f"The cab holds {counted(count, 'unsent report')} from when it was {machine_id}. "
            "Start it once with that id and its key to send them."
        )
