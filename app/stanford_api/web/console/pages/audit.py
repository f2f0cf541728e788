"""The audit trail."""

from datetime import timedelta
from typing import Annotated

from fastapi import Query, Request, Response

from stanford_api import audit
from stanford_api.common.times import now
from stanford_api.web.console.dependencies import (
    MAX_NUMBER,
    PAGE_SIZE,
    Filter,
    Owner,
    day,
)
from stanford_api.web.console.routing import console_router, errors_on_page
from stanford_api.web.console.templating import render
from stanford_api.web.dependencies import TheStore

router = console_router()

# A search for text reads every entry in its period, so it has one by default.
_RECENT_DAYS = 7


@router.get("/audit")
def audit_page(
    request: Request,
    store: TheStore,
    user: Owner,
    event: Filter = None,
    subject: Filter = None,
    text: Filter = None,
    since: Filter = None,
    whole: Filter = None,
    before: Annotated[int | None, Query(ge=0, lt=MAX_NUMBER)] = None,
) -> Response:
    is_recent_only = bool(text) and not (since or whole)
    entries = []
    with errors_on_page(request):
        start = now() - timedelta(days=_RECENT_DAYS) if is_recent_only else day(since)
        query = audit.Query(event=event, subject=subject, text=text, since=start, before_id=before)
        entries = audit.search(store, user, query, limit=PAGE_SIZE + 1)
    has_more = len(entries) > PAGE_SIZE
    return render(
        request,
        "audit.html",
        entries=entries[:PAGE_SIZE],
        has_more=has_more,
        recent_days=_RECENT_DAYS if is_recent_only else None,
    )
