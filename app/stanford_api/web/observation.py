"""For the console, until it is a router."""

from starlette.types import Scope

from stanford_api.web.context import context_of


def describe(scope: Scope, *, route: str | None = None, caller: str | None = None) -> None:
    context_of(scope).caller = caller
