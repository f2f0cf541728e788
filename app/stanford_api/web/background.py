"""The jobs that run beside the requests, on every replica."""

import threading

from stanford_api.audit.activity import FLUSH_SECONDS
from stanford_api.common.jobs import Job
from stanford_api.maintenance.jobs import background_jobs
from stanford_api.web.services import Services
from stanford_api.web.traffic import SHARE_SECONDS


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
        *([Job("traffic", share_traffic)] if store.settings.workers > 1 else []),
        *background_jobs(store),
    ]
