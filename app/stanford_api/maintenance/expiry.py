"""What expires, and in which order."""

import threading
from datetime import timedelta

from stanford_api.audit.trail import expire_audit
from stanford_api.auth.sessions import expire_sessions
from stanford_api.cab import jobs as cab
from stanford_api.cab.patch_parts import expire_parts
from stanford_api.common.times import now
from stanford_api.forwarding import jobs as forwarding
from stanford_api.inbox.drafts import expire_drafts
from stanford_api.inbox.tracking import expire_instructions
from stanford_api.production import queue as production
from stanford_api.production.forgetting import expire_figures
from stanford_api.reports.expiry import expire_reports
from stanford_api.reports.refusals import expire_refused
from stanford_api.storage.periodic import claim_periodic
from stanford_api.storage.store import Store

_HOUSEKEEPING_EVERY = timedelta(minutes=10)


def clear_expired(store: Store, stopping: threading.Event) -> None:
    """Delete all that has outlived its setting, except the reports that are still owed."""
    cutoff = now() - timedelta(days=store.settings.file_days_to_expiry)
    owed = [*forwarding.owed(store), *cab.owed(store), *production.owed(store)]
    expire_reports(store, cutoff, owed, stopping)
    expire_figures(store, stopping)
    expire_instructions(store, cutoff)
    expire_refused(store, cutoff)
    expire_parts(store)
    expire_audit(store)
    expire_sessions(store)
    expire_drafts(store)
    store.contents.sweep()


def housekeeping(store: Store, stopping: threading.Event) -> float:
    """Clear this replica's scratch files, and run the expiry if no other replica just did."""
    store.scratch.sweep()
    if claim_periodic(store.database, "expiry", _HOUSEKEEPING_EVERY):
        clear_expired(store, stopping)
    return _HOUSEKEEPING_EVERY.total_seconds() / 10
