"""Includes a router when its first request comes.

The admin API and the console take more memory than a cab has to spare, and it may never use them.
"""

import asyncio
from collections.abc import Mapping
from functools import partial
from importlib import import_module

from fastapi.routing import iter_route_contexts
from starlette.types import ASGIApp, Receive, Scope, Send

from stanford_api.web.context import context_of


class LazyRoutersMiddleware:
    def __init__(self, app: ASGIApp, modules: Mapping[str, list[str]]) -> None:
        self._app = app
        self._waiting = dict(modules)
        self._loading = asyncio.Lock()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "http" and context_of(scope).area in self._waiting:
            await self._include(scope)
        await self._app(scope, receive, send)

    async def _include(self, scope: Scope) -> None:
        context, app = context_of(scope), scope["app"]
        run = context.state.requests.run
        async with self._loading:
            for name in self._waiting.get(context.area, ()):
                module = await run(partial(import_module, f".{name}", __package__))
                app.include_router(module.router)
            # FastAPI prepares the routes on first use, which would stall the event loop.
            await run(lambda: list(iter_route_contexts(app.routes)))
            self._waiting.pop(context.area, None)
