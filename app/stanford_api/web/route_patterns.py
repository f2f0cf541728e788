"""Names the route that a request took. Logs and metrics show that, never the path as typed."""

from fastapi.routing import iter_route_contexts
from starlette.types import Scope

from stanford_api.web.paths import TYPE_PARAMETERS

# By the route's id. A route knows its own path, but not the prefixes that it is included under.
_FULL_PATHS: dict[int, str] = {}


def pattern_of(scope: Scope) -> str:
    """Return a pattern such as /File/v0.1/HPR/{id}, or "-" if no route matched."""
    route = scope.get("route")
    if route is None:
        return "-"
    if id(route) not in _FULL_PATHS:
        known = iter_route_contexts(scope["app"].routes)
        paths = (each.path_format for each in known if each.original_route is route)
        _FULL_PATHS[id(route)] = next(paths, None) or "-"
    pattern = _FULL_PATHS[id(route)]
    for name, value in scope["path_params"].items():
        if name in TYPE_PARAMETERS:
            return pattern.replace(f"{{{name}}}", value.upper())
    return pattern
