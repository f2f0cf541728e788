"""Turns a template into a page."""

import hashlib
from functools import partial
from pathlib import Path

from fastapi import Request, Response
from fastapi.templating import Jinja2Templates
from jinja2 import Environment, PackageLoader, StrictUndefined

from stanford_api.cab.status import ASSIGNING_HERE
from stanford_api.common.text import counted, printable
from stanford_api.errors import Unauthorized
from stanford_api.messages import numbering
from stanford_api.production.periods import volume_of
from stanford_api.web.console import charts, links, submissions, tokens, wording
from stanford_api.web.console.concerns import is_locked_out
from stanford_api.web.console.names import Names
from stanford_api.web.console.submissions import Notice
from stanford_api.web.context import context_of
from stanford_api.web.errors import headers_for, status_of
from stanford_api.web.responses import CompressedResponse

REPEATED = "-again"
STATIC_FOLDER = Path(__file__).parent / "static"
STATIC_VERSION = hashlib.sha256(
    b"".join(each.read_bytes() for each in sorted(STATIC_FOLDER.iterdir()))
).hexdigest()[:12]

_environment = Environment(
    loader=PackageLoader("stanford_api.web.console"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    auto_reload=False,
)
_environment.globals |= {"charts": charts, "words": wording, "static_version": STATIC_VERSION}
_environment.globals["ASSIGNING_HERE"] = ASSIGNING_HERE
_environment.filters |= {"counted": counted, "printable": printable, "how_many": numbering.count}
_environment.filters |= {"number": wording.number, "hours": wording.hours, "volume": volume_of}
_environment.filters["described"] = lambda files: [each.describe() for each in files]
_environment.tests["locked_out"] = is_locked_out
_templates = Jinja2Templates(env=_environment)


def render(request: Request, template: str, /, **context: object) -> Response:
    """Render a page. It shows the request's error, if it has one, and takes its status from it."""
    store, session = context_of(request.scope).state.store, request.state.session
    error = request.state.error
    status, headers = (status_of(error), headers_for(error)) if error else (200, {})
    # A challenge would bring up the browser's own password box.
    if isinstance(error, Unauthorized):
        status, headers = 403, {}
    common = {
        "session": session,
        "names": session and Names(store, session.user),
        "settings": store.settings,
        "address": links.server_address(request),
        "is_local": links.is_local(request),
        "path": links.path_of(request),
        "query": links.query_of(request),
        "form": request.state.form,
        "error": error,
        "status": status,
        "notice": _notice(request),
        "token": tokens.new_token(tokens.session_cookie(request)),
        "url": partial(links.url, request),
        "keeping_query": partial(links.keeping_query, request),
    }
    context = common | context
    page = _templates.TemplateResponse(request, template, context, status, headers)
    # The size of a compressed page says something about its text.
    has_secret = isinstance(context["notice"], Notice) and context["notice"].key
    return page if has_secret else CompressedResponse(page.body, status, headers, page.media_type)


def _notice(request: Request) -> Notice | None:
    """Take the notice of the form that led here."""
    done = request.query_params.get("done")
    if not done or request.method != "GET" or request.state.error:
        return None
    store, cookie = context_of(request.scope).state.store, tokens.session_cookie(request)
    notice = submissions.take_notice(store, done.removesuffix(REPEATED), cookie)
    if notice is None and done.endswith(REPEATED):
        return Notice("That form had been sent already, so nothing was done again.", tone="plain")
    return notice
