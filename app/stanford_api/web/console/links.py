"""The console's own addresses, which begin with the server's path prefix."""

from urllib.parse import urlencode

from fastapi import Request

from stanford_api.web.context import context_of


def url(request: Request, path: str, /, **query: object) -> str:
    """Return the address of a page. Parameters without a value are left out."""
    given = {name: value for name, value in query.items() if value not in (None, "")}
    address = f"{context_of(request.scope).state.store.settings.path_prefix}/console{path}"
    return f"{address}?{urlencode(given, doseq=True)}" if given else address


def keeping_query(request: Request, path: str, /, **changed: object) -> str:
    """Return the address of a page, with this request's parameters."""
    return url(request, path, **(query_of(request) | changed))


def query_of(request: Request) -> dict[str, str]:
    """Return the parameters that have a value, less the one that names a form's notice."""
    return {name: value for name, value in request.query_params.items() if value and name != "done"}


def path_of(request: Request) -> str:
    """Return the requested path, below the console's root."""
    return "/" + "/".join(context_of(request.scope).words[1:])
