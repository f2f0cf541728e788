"""Turns a page into HTML, and serves the few files that every page needs."""

import hashlib
import json
from importlib.resources import files

from jinja2 import Environment, PackageLoader, StrictUndefined

from stanford_api.common.text import counted, printable
from stanford_api.errors import Unauthorized
from stanford_api.messages import numbering
from stanford_api.web.console import charts, submissions, tokens, wording
from stanford_api.web.console.visit import Notice, Page, Visit
from stanford_api.web.failures import headers_for, status_of
from stanford_api.web.negotiation import compressed
from stanford_api.web.replies import Reply

REPEATED = "-again"

HEADERS = {
    "content-type": "text/html; charset=utf-8",
    "cache-control": "no-store",
    "content-security-policy": (
        "default-src 'none'; style-src 'self'; script-src 'self'; img-src 'self'; "
        "connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
    ),
    "referrer-policy": "same-origin",
    "cross-origin-resource-policy": "same-origin",
    "x-frame-options": "DENY",
}

_PACKAGE = "stanford_api.web.console"
_MEDIA_TYPES = {
    "console.css": "text/css; charset=utf-8",
    "console.js": "text/javascript; charset=utf-8",
    "icon.svg": "image/svg+xml",
}
STATIC = {
    f"/static/{name}": (files(_PACKAGE).joinpath("static", name).read_bytes(), media_type)
    for name, media_type in _MEDIA_TYPES.items()
}
_STATIC_VERSION = hashlib.sha256(b"".join(body for body, _ in STATIC.values())).hexdigest()[:12]

_templates = Environment(
    loader=PackageLoader(_PACKAGE),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    auto_reload=False,
)
_templates.globals |= {"charts": charts, "words": wording, "static_version": _STATIC_VERSION}
_templates.filters |= {"counted": counted, "printable": printable, "how_many": numbering.count}


def render(visit: Visit, page: Page | Reply) -> Reply:
    if isinstance(page, Reply):
        return page
    error = visit.error
    status, headers = (status_of(error), headers_for(error)) if error else (200, {})
    # A challenge would bring up the browser's own password box.
    if isinstance(error, Unauthorized):
        status, headers = 403, {}
    context = {"visit": visit, "status": status, "token": tokens.new_token(visit.cookie)}
    context |= page.context
    if "notice" not in context:
        context["notice"] = _notice(visit)
    html = _templates.get_template(page.template).render(context).encode(errors="replace")
    reply = Reply(status, html, headers | page.context.get("headers", {}))
    # The size of a compressed page says something about its text.
    return reply if page.template == "key.html" else _compressed(visit, reply)


def static_file(visit: Visit) -> Reply:
    body, media_type = STATIC[visit.path]
    is_this_version = visit.query.get("v") == _STATIC_VERSION
    caching = "public, max-age=31536000, immutable" if is_this_version else "no-cache"
    headers = {"content-type": media_type, "cache-control": caching}
    return _compressed(visit, Reply(200, body, headers))


def _notice(visit: Visit) -> Notice | None:
    if visit.submission_id is None or visit.method != "GET" or visit.error:
        return None
    submission_id = visit.submission_id.removesuffix(REPEATED)
    if stored := submissions.take_notice(visit.store, submission_id, visit.cookie):
        fields = json.loads(stored)
        return Notice(**fields) if fields else None
    if visit.submission_id.endswith(REPEATED):
        return Notice("That form had been sent already, so nothing was done again.", tone="plain")
    return None


def _compressed(visit: Visit, reply: Reply) -> Reply:
    encoding, reply.body = compressed(reply.body, visit.headers.get("accept-encoding", ""))
    reply.headers["vary"] = "Accept-Encoding"
    if encoding != "identity":
        reply.headers["content-encoding"] = encoding
    return reply
