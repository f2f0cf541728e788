"""The console's router: its static files, and one module for each group of pages."""

import mimetypes

from fastapi import APIRouter, Request, Response
from fastapi.responses import RedirectResponse
from fastapi.staticfiles import StaticFiles

from stanford_api.errors import NotFound
from stanford_api.web.console.dependencies import SignedIn
from stanford_api.web.console.links import keeping_query, path_of
from stanford_api.web.console.pages import (
    audit,
    files,
    fleet,
    forwarding,
    jobs,
    machines,
    objects,
    rights,
    send,
    sharing,
    sign_in,
    sources,
    uploads,
    users,
)
from stanford_api.web.console.routing import PageRoute, console_router, page_of
from stanford_api.web.console.templating import STATIC_FOLDER

# Windows takes these from its registry, where other programs leave wrong ones.
mimetypes.add_type("text/css", ".css")
mimetypes.add_type("text/javascript", ".js")
mimetypes.add_type("image/svg+xml", ".svg")

_unknown = console_router(PageRoute)


@_unknown.api_route("/{rest:path}", methods=["GET", "POST"])
def unknown_page(request: Request, _user: SignedIn) -> Response:
    """Lead from a form's address, which a failure leaves in the browser's bar, to its page."""
    if request.method == "POST" or path_of(request) not in PageRoute.forms:
        raise NotFound("There is no such page")
    return RedirectResponse(keeping_query(request, page_of(path_of(request))), 303)


router = APIRouter(include_in_schema=False)
router.mount("/console/static", StaticFiles(directory=STATIC_FOLDER))
for _pages in (
    sign_in,
    fleet,
    jobs,
    sharing,
    files,
    uploads,
    objects,
    rights,
    users,
    machines,
    send,
    sources,
    forwarding,
    audit,
):
    router.include_router(_pages.router)
router.include_router(_unknown)
