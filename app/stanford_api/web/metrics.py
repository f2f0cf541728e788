"""`/metrics`, for Prometheus. It takes an admin's credentials."""

import logging
import shutil
import time
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime
from typing import Annotated

from fastapi import APIRouter, Depends, Request, Response
from prometheus_client import Metric, generate_latest
from prometheus_client.core import GaugeMetricFamily
from sqlalchemy import func, select

from stanford_api import __version__
from stanford_api.access.actors import OPERATOR, require_admin
from stanford_api.access.credentials import MIN_KEY_LENGTH, fast_digest
from stanford_api.access.machines import list_machines
from stanford_api.auth.authenticators import Bearer
from stanford_api.common.times import now
from stanford_api.errors import Temporary, Unavailable
from stanford_api.forwarding.queue import count_forwards, oldest_pending_at
from stanford_api.production.queue import count_pending
from stanford_api.reports.catalog import FileQuery, count_files
from stanford_api.reports.refusals import count_refused
from stanford_api.sources.registry import list_sources
from stanford_api.storage.store import Store
from stanford_api.storage.tables.forwarding import OPEN
from stanford_api.storage.tables.inbox import WAITING, inbox_items, instructions
from stanford_api.web.dependencies import Context, State, current_user
from stanford_api.web.responses import CompressedResponse

log = logging.getLogger(__name__)

_TEXT_FORMAT = "text/plain; version=0.0.4; charset=utf-8"
_GRACE_SECONDS = 3600

router = APIRouter(include_in_schema=False)


async def _admit_scraper(request: Request, context: Context) -> bool:
    """Require an admin, and return whether the database is up.

    While it is down, a key that was lately accepted still gets the server's own figures.
    """
    secret, accepted_until = Bearer().identify(context.headers), context.state.scrapers
    # Nothing throttles guesses while the database is down, so a password gets no grace.
    digest = fast_digest(secret.value) if secret and len(secret.value) >= MIN_KEY_LENGTH else ""
    try:
        require_admin(await current_user(request), "read the metrics")
    except Unavailable:
        if digest and accepted_until.get(digest, 0) > time.monotonic():
            return False
        raise
    except Exception:
        accepted_until.pop(digest, None)
        raise
    accepted_until[digest] = time.monotonic() + _GRACE_SECONDS
    return True


@router.get("/metrics")
def get_metrics(state: State, has_database: Annotated[bool, Depends(_admit_scraper)]) -> Response:
    store = state.store
    families = [*state.metrics.collect(), *_of_server(store), *_of_database(store, has_database)]
    return CompressedResponse(generate_latest(_Collected(families)), media_type=_TEXT_FORMAT)


class _Collected:
    def __init__(self, families: list[Metric]) -> None:
        self._families = families

    def collect(self) -> list[Metric]:
        return self._families


def _of_server(store: Store) -> Iterator[Metric]:
    info = GaugeMetricFamily("stanford_info", "The running version.", labels=["version"])
    info.add_metric([__version__], 1)
    yield info
    floor = store.settings.min_free_space
    yield _gauge("disk_min_free_bytes", "Uploads stop at this much free space.", floor)
    with suppress(OSError):
        free = shutil.disk_usage(store.settings.data_dir).free
        yield _gauge("disk_free_bytes", "Free space on the data folder's disk.", free)


def _of_database(store: Store, is_worth_asking: bool) -> list[Metric]:
    """Return the backlog. What cannot be read is left out, since a zero would end its alert."""
    found: list[Metric] = []
    try:
        found += list(_backlog(store)) if is_worth_asking else []
    except Temporary as error:
        log.warning("Some metrics are left out: %s", error)
    return [*found, _gauge("database_up", "Whether the database answered.", bool(found))]


def _backlog(store: Store) -> Iterator[Metric]:
    waiting = select(func.count(), func.min(instructions.c.sent_at)).select_from(
        inbox_items.join(instructions)
    )
    with store.database.read() as connection:
        count, oldest = connection.execute(waiting.where(inbox_items.c.state == WAITING)).one()
    yield _gauge("inbox_waiting_items", "Instructions not yet delivered.", count)
    yield _gauge("inbox_oldest_waiting_seconds", "Age of the oldest of them.", _age(oldest))

    forwards = GaugeMetricFamily("stanford_forwards", "Open forwards.", labels=["state"])
    for state in OPEN:
        forwards.add_metric([state], count_forwards(store, OPERATOR, state=state))
    yield forwards
    pending = _age(oldest_pending_at(store))
    yield _gauge("forward_oldest_pending_seconds", "Age of the oldest pending forward.", pending)

    machines = list_machines(store, OPERATOR)
    silent = sum(machine.is_silent for machine in machines)
    yield _gauge("machines", "Registered machines.", len(machines))
    yield _gauge("silent_machines", "Machines not heard from for silent_after_hours.", silent)

    unassigned = count_files(store, OPERATOR, FileQuery(only_unassigned=True))
    yield _gauge("unassigned_files", "Reports that lack an organisation.", unassigned)
    yield _gauge("rejected_files", "Refused uploads.", count_refused(store, OPERATOR))
    if store.settings.reads_production:
        unread = count_pending(store, OPERATOR)
        yield _gauge("production_unread_files", "Reports not yet read for their figures.", unread)
    yield from _of_sources(store)


def _of_sources(store: Store) -> Iterator[Metric]:
    """Yield figures for all sources together, since their names may be customers'."""
    sources = list_sources(store, OPERATOR)
    by_state = GaugeMetricFamily("stanford_sources", "Sources of reports.", labels=["state"])
    for state in ("new", "ok", "failing", "paused"):
        by_state.add_metric([state], sum(source.state == state for source in sources))
    yield by_state
    running = [source for source in sources if source.state != "paused"]
    waiting = sum(source.waiting for source in running)
    yield _gauge("source_waiting_files", "Files listed at a source, and not yet here.", waiting)
    stalest = max((_age(source.last_success_at) for source in running), default=0)
    yield _gauge("source_oldest_success_seconds", "Age of the stalest last success.", stalest)


def _age(moment: datetime | None) -> float:
    return max((now() - moment).total_seconds(), 0) if moment else 0


def _gauge(name: str, meaning: str, value: float) -> Metric:
    return GaugeMetricFamily(f"stanford_{name}", meaning, value=value)
