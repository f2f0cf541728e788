"""`/metrics`, for Prometheus. It takes an admin's credentials."""

import logging
import shutil
import time
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import suppress
from datetime import datetime
from itertools import accumulate

from prometheus_client import Metric, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily
from sqlalchemy import func, select
from starlette.responses import Response
from starlette.types import ASGIApp, Receive, Scope, Send

from stanford_api import __version__
from stanford_api.access.actors import OPERATOR, require_admin
from stanford_api.access.credentials import MIN_KEY_LENGTH, fast_digest
from stanford_api.access.machines import list_machines
from stanford_api.auth.authenticators import Bearer
from stanford_api.common.times import now
from stanford_api.errors import NotFound, Temporary, Unavailable, WrongMethod
from stanford_api.forwarding.queue import count_forwards, oldest_pending_at
from stanford_api.reports.catalog import FileQuery, count_files
from stanford_api.reports.refusals import count_refused
from stanford_api.storage.store import Store
from stanford_api.storage.tables.forwarding import OPEN
from stanford_api.storage.tables.inbox import WAITING, inbox_items, instructions
from stanford_api.web.admin.failures import error_response
from stanford_api.web.negotiation import compressed
from stanford_api.web.observation import describe
from stanford_api.web.requests import client_address, headers_of
from stanford_api.web.services import Services
from stanford_api.web.traffic import LATENCY_BOUNDS, Totals

log = logging.getLogger(__name__)

_TEXT_FORMAT = "text/plain; version=0.0.4; charset=utf-8"
_GRACE_SECONDS = 3600


def create_app(services: Services) -> ASGIApp:
    return _Metrics(services)


class _Metrics:
    def __init__(self, services: Services) -> None:
        self._services = services
        self._process = ProcessCollector(registry=None)
        self._last_accepted: dict[str, float] = {}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        try:
            response = await self._services.requests.run(lambda: self._answer(scope))
        except Exception as error:
            response = error_response(error)
        await response(scope, receive, send)

    def _answer(self, scope: Scope) -> Response:
        describe(scope, route="/metrics")
        headers = headers_of(scope)
        has_database = self._admit(scope, headers)
        if scope["path"] != f"{scope['root_path']}/metrics":
            raise NotFound("Not found")
        if scope["method"] != "GET":
            raise WrongMethod(scope["method"], ["GET"])
        families = [*self._of_server(), *_of_database(self._services.store, has_database)]
        text = generate_latest(_Collected(families))
        encoding, body = compressed(text, headers.get("accept-encoding", ""))
        extra = {} if encoding == "identity" else {"content-encoding": encoding}
        return Response(body, 200, extra | {"cache-control": "no-store"}, _TEXT_FORMAT)

    def _admit(self, scope: Scope, headers: Mapping[str, str]) -> bool:
        """Returns False when the database is down and the key is one that was lately accepted."""
        secret = Bearer().identify(headers)
        # Nothing throttles guesses while the database is down, so a password gets no grace.
        digest = fast_digest(secret.value) if secret and len(secret.value) >= MIN_KEY_LENGTH else ""
        try:
            user = self._services.sign_in.user(headers, client_address(scope))
        except Unavailable:
            if digest and self._last_accepted.get(digest, 0) > time.monotonic():
                return False
            raise
        except Exception:
            self._last_accepted.pop(digest, None)
            raise
        describe(scope, caller=user.name)
        require_admin(user, "read the metrics")
        self._last_accepted[digest] = time.monotonic() + _GRACE_SECONDS
        return True

    def _of_server(self) -> Iterator[Metric]:
        settings, traffic = self._services.store.settings, self._services.traffic
        info = GaugeMetricFamily("stanford_info", "The running version.", labels=["version"])
        info.add_metric([__version__], 1)
        yield info
        if settings.workers > 1:
            yield from _of_requests(traffic.of_each_worker())
        else:
            yield from _of_requests({"0": traffic.own()})
            yield from self._process.collect()
        floor = settings.min_free_space
        yield _gauge("disk_min_free_bytes", "Uploads stop at this much free space.", floor)
        with suppress(OSError):
            free = shutil.disk_usage(settings.data_dir).free
            yield _gauge("disk_free_bytes", "Free space on the data folder's disk.", free)


class _Collected:
    def __init__(self, families: list[Metric]) -> None:
        self._families = families

    def collect(self) -> list[Metric]:
        return self._families


def _of_requests(workers: Mapping[str, list[Totals]]) -> list[Metric]:
    labels = ["worker", "method", "route"]
    requests = _counter("requests", "Requests answered.", [*labels, "status"])
    received = _counter("received_bytes", "Bytes of request bodies.", labels)
    sent = _counter("sent_bytes", "Bytes of reply bodies.", labels)
    latency = HistogramMetricFamily(
        "stanford_http_request_duration_seconds", "Time to a reply's last byte.", labels=labels
    )
    routes: dict[tuple[str, str, str], list[Totals]] = defaultdict(list)
    for worker, rows in workers.items():
        for row in rows:
            routes[worker, row.method, row.route].append(row)
            requests.add_metric(
                [worker, row.method, row.route, str(row.status)], sum(row.by_latency)
            )
    bounds = [*map(str, LATENCY_BOUNDS), "+Inf"]
    for key, rows in routes.items():
        received.add_metric(key, sum(row.received_bytes for row in rows))
        sent.add_metric(key, sum(row.sent_bytes for row in rows))
        counts = accumulate(map(sum, zip(*(row.by_latency for row in rows), strict=True)))
        buckets = list(zip(bounds, counts, strict=True))
        latency.add_metric(key, buckets, sum(row.seconds for row in rows))
    return [requests, latency, received, sent]


def _of_database(store: Store, is_worth_asking: bool) -> list[Metric]:
    """A figure that cannot be read is left out, since a zero would end its alert."""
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


def _age(moment: datetime | None) -> float:
    return max((now() - moment).total_seconds(), 0) if moment else 0


def _gauge(name: str, meaning: str, value: float) -> Metric:
    return GaugeMetricFamily(f"stanford_{name}", meaning, value=value)


def _counter(name: str, meaning: str, labels: list[str]) -> CounterMetricFamily:
    return CounterMetricFamily(f"stanford_http_{name}", meaning, labels=labels)
