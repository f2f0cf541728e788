"""The work that an installation does by itself, on every replica."""

from functools import partial

from stanford_api.cab import jobs as cab
from stanford_api.common.jobs import Job
from stanford_api.forwarding import jobs as forwarding
from stanford_api.maintenance.expiry import housekeeping
from stanford_api.production import reading as production
from stanford_api.reports.rereading import reread_all
from stanford_api.sources import jobs as sources
from stanford_api.storage.store import Store


def background_jobs(store: Store) -> list[Job]:
    """Return the jobs that this installation's settings call for."""
    return [
        Job("housekeeping", partial(housekeeping, store)),
        Job("rereading", partial(reread_all, store)),
        *sources.jobs(store),
        *production.jobs(store),
        *forwarding.jobs(store),
        *cab.jobs(store),
    ]
