"""The application: its middleware, routers, error handlers and background jobs."""

import asyncio
import threading
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from fastapi import FastAPI
from starlette.middleware import Middleware

from stanford_api.audit.activity import FLUSH_SECONDS
from stanford_api.common.jobs import Background, Job
from stanford_api.maintenance.jobs import background_jobs
from stanford_api.storage.store import Store
from stanford_api.web import probes
from stanford_api.web.api import file_routes, machine_routes
from stanford_api.web.api.browsers import CrossOriginMiddleware
from stanford_api.web.cab import pairing
from stanford_api.web.error_handlers import ERROR_HANDLERS
from stanford_api.web.lazy_routers import LazyRoutersMiddleware
from stanford_api.web.paths import CanonicalPathMiddleware
from stanford_api.web.request_log import RequestLogMiddleware
from stanford_api.web.request_metrics import SHARE_SECONDS
from stanford_api.web.state import AppState

# For the first word of a path, the modules of this package whose routers serve it.
_ON_FIRST_USE = {
    "admin": ["admin.router", "admin.openapi"],
    "metrics": ["metrics"],
    "Production": ["production"],
    "console": ["console.router"],
}
_IN_A_CAB = {"cab": ["cab.setup"]}


def create_app(store: Store) -> FastAPI:
    """Build the application. It closes the store when it stops."""
    state = AppState(store)
    background = Background(_jobs(state))

    @asynccontextmanager
    async def lifespan(_app: FastAPI) -> AsyncIterator[None]:
        background.start()
        yield
        await asyncio.to_thread(background.stop)
        await asyncio.to_thread(state.close)

    on_first_use = _ON_FIRST_USE | (_IN_A_CAB if store.settings.mode == "local" else {})
    app = FastAPI(
        lifespan=lifespan,
        middleware=[
            Middleware(CanonicalPathMiddleware, state),
            Middleware(RequestLogMiddleware),
            Middleware(CrossOriginMiddleware),
            Middleware(LazyRoutersMiddleware, on_first_use),
        ],
        exception_handlers=ERROR_HANDLERS,
        redirect_slashes=False,
        # admin/openapi.py serves one document for each API, to users who have signed in.
        openapi_url=None,
        # A trace would carry paths as they were typed, and ids in them.
        telemetry={"tracing": False, "metrics": False, "logs": False},
    )
    # Routes are tried in this order. An included router is searched twice for each request, so
    # the File API's routes, which are the busiest, join the application's own.
    app.router.routes.extend(file_routes.router.routes)
    app.include_router(machine_routes.router)
    app.include_router(pairing.router)
    app.include_router(probes.router)
    return app


def _jobs(state: AppState) -> list[Job]:
    """Return the jobs that run beside the requests, on every replica."""

    def flush_activity(_stopping: threading.Event) -> float:
        state.activity.flush()
        return FLUSH_SECONDS

    def share_metrics(_stopping: threading.Event) -> float:
        state.metrics.share()
        return SHARE_SECONDS

    return [
        Job("activity", flush_activity),
        *([Job("traffic", share_metrics)] if state.store.settings.workers > 1 else []),
        *background_jobs(state.store),
    ]
