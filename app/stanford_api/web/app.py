"""The ASGI application: sends each request to its door, and runs the background jobs."""

import asyncio
import importlib
from contextlib import suppress

from starlette.types import ASGIApp, Receive, Scope, Send

from stanford_api.common.jobs import Background
from stanford_api.errors import Temporary
from stanford_api.storage.store import Store
from stanford_api.web.api.dispatch import XmlRoutes
from stanford_api.web.background import server_jobs
from stanford_api.web.health import PROBES, serve_probe
from stanford_api.web.observation import Observed
from stanford_api.web.requests import segments_of
from stanford_api.web.services import Services

# Each module has `create_app(services)`. They load on first use, which a cab may never make.
_DOORS = {
    "admin": "stanford_api.web.admin.app",
    "console": "stanford_api.web.console.app",
    "metrics": "stanford_api.web.metrics",
}


def create_app(store: Store) -> ASGIApp:
    services = Services(store)
    return Observed(_Application(services), services.traffic)


class _Application:
    def __init__(self, services: Services) -> None:
        self._services = services
        self._background = Background(server_jobs(self._services))
        self._prefix = services.store.settings.path_prefix
        self._prefix_words = self._prefix.lower().split("/")[1:]
        self._xml_routes = XmlRoutes(services)
        self._doors: dict[str, ASGIApp] = {}
        self._loading = asyncio.Lock()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            return await self._live(receive, send)
        whole = segments_of(scope)
        path = self._below_prefix(whole)
        # Probes answer outside the prefix too, so that a health check need not know it.
        if len(probed := whole if path is None else path) == 1 and probed[0].lower() in PROBES:
            return await serve_probe(self._services, probed[0].lower(), scope, receive, send)
        if path and (name := path[0].lower()) in _DOORS:
            door = await self._door(name)
            inner = "/".join((self._prefix, name, *path[1:]))
            return await door({**scope, "root_path": self._prefix, "path": inner}, receive, send)
        return await self._xml_routes.serve(path, scope, receive, send)

    def _below_prefix(self, path: tuple[str, ...]) -> tuple[str, ...] | None:
        depth = len(self._prefix_words)
        return (
            path[depth:] if [word.lower() for word in path[:depth]] == self._prefix_words else None
        )

    async def _door(self, name: str) -> ASGIApp:
        if name not in self._doors:
            async with self._loading:
                if name not in self._doors:
                    self._doors[name] = await self._services.requests.run(
                        lambda: importlib.import_module(_DOORS[name]).create_app(self._services)
                    )
        return self._doors[name]

    async def _live(self, receive: Receive, send: Send) -> None:
        await receive()
        self._background.start()
        await send({"type": "lifespan.startup.complete"})
        await receive()
        await asyncio.to_thread(self._stop)
        await send({"type": "lifespan.shutdown.complete"})

    def _stop(self) -> None:
        self._background.stop()
        with suppress(Temporary):
            self._services.activity.flush()
        self._services.close()
        self._services.store.close()
