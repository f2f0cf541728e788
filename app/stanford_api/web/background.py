"""The jobs that run beside the requests, on every replica."""

import threading
from datetime import timedelta
from functools import partial

from stanford_api.access.activity import FLUSH_SECONDS
from stanford_api.access.audit import expire_audit
from stanford_api.access.sessions import expire_sessions
from stanford_api.cab import jobs as cab
from stanford_api.forwarding import jobs as forwarding
from stanford_api.inbox.drafts import expire_drafts
from stanford_api.inbox.tracking import expire_instructions
from stanford_api.jobs import Job
from stanford_api.reports.expiry import expire_reports
from stanford_api.reports.patch_parts import expire_parts
from stanford_api.reports.rejections import expire_rejections
from stanford_api.storage.store import Store
from stanford_api.storage.turns import take_turn
from stanford_api.times import now
from stanford_api.web.services import Services
from stanford_api.web.traffic import SHARE_SECONDS

_HOUSEKEEPING_EVERY = timedelta(minutes=10)


def server_jobs(services: Services) -> list[Job]:
    def flush_activity(_stopping: threading.Event) -> float:
        services.activity.flush()
        return FLUSH_SECONDS

    def share_traffic(_stopping: threading.Event) -> float:
        services.traffic.share()
        return SHARE_SECONDS

    store = services.store
    return [
        Job("activity", flush_activity),
        Job("housekeeping", partial(_housekeeping, store)),
        *([Job("traffic", share_traffic)] if store.settings.workers > 1 else []),
        *forwarding.jobs(store),
        *cab.jobs(store),
    ]


def clear_expired(store: Store, stopping: threading.Event) -> None:
    cutoff = now() - timedelta(days=store.settings.file_days_to_expiry)
    expire_reports(store, cutoff, [*forwarding.owed(store), *cab.owed(store)], stopping)
    expire_instructions(store, cutoff)
    expire_rejections(store, cutoff)
    expire_parts(store)
    expire_audit(store)
    expire_sessions(store)
    expire_drafts(store)
    store.contents.sweep()


def _housekeeping(store: Store, stopping: threading.Event) -> float:
    store.scratch.sweep()
    if take_turn(store.database, "expiry", _HOUSEKEEPING_EVERY):
        clear_expired(store, stopping)
    return _HOUSEKEEPING_EVERY.total_seconds() / 10
