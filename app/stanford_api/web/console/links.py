"""The console's own addresses, which begin with the server's path prefix."""

from urllib.parse import urlencode

from fastapi import Request

from stanford_api.common.hosts import is_loopback_host
from stanford_api.web.context import context_of


def url(request: Request, path: str, /, **query: object) -> str:
    """Return the address of a page. Parameters without a value are left out."""
    given = {name: value for name, value in query.items() if value not in (None, "", [])}
    address = f"{request.scope['root_path']}/console{path}"
    return f"{address}?{urlencode(given, doseq=True)}" if given else address


def server_address(request: Request) -> str:
    """Return the server's root address, as this browser reached it."""
    return f"{request.url.scheme}://{request.url.netloc}{request.scope['root_path']}"


def is_local(request: Request) -> bool:
    """Whether that address works on the server's own computer only."""
    return is_loopback_host(request.url.hostname or "")


def keeping_query(request: Request, path: str, /, **changed: object) -> str:
    """Return the address of a page, with this request's parameters."""
    given = {name: request.query_params.getlist(name) for name in query_of(request)}
    return url(request, path, **(given | changed))


def query_of(request: Request) -> dict[str, str]:
    """Return the parameters that have a value, less the one that names a form's notice."""
    return {name: value for name, value in request.query_params.items() if value and name != "done"}


def path_of(request: Request) -> str:
    """Return the requested path, below the console's root."""
    return "/" + "/".join(context_of(request.scope).words[1:])
