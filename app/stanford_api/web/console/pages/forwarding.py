"""What is on its way to eMaint, TOA4 and webhooks."""

from functools import partial

from fastapi import Request, Response

from stanford_api.common.text import counted
from stanford_api.forwarding import queue
from stanford_api.forwarding.resend import resend_forwards
from stanford_api.forwarding.setup import setup_problems, summarised
from stanford_api.web.console.dependencies import (
    Field,
    Filter,
    OptionalField,
    Owner,
    Paging,
    RowId,
    day,
)
from stanford_api.web.console.routing import console_router, redirect_back
from stanford_api.web.console.submissions import Notice
from stanford_api.web.console.templating import render
from stanford_api.web.dependencies import TheStore

router = console_router()

_OPEN_STATES = ("parked", "held", "pending")


@router.get("/forwarding")
def forwarding_page(
    request: Request, store: TheStore, user: Owner, paging: Paging, state: Filter = None
) -> Response:
    problems = setup_problems(store, user)
    return render(
        request,
        "forwarding.html",
        problems=summarised(problems),
        is_faulty=any(each.kind != "no_table" for each in problems),
        forwards=paging.fetch(partial(queue.list_forwards, store, user, state=state)),
        states=dict.fromkeys([*_OPEN_STATES, *queue.STATES]),
        counts={each: queue.count_forwards(store, user, state=each) for each in _OPEN_STATES},
        is_set_up=bool(store.settings.forwarding),
    )


@router.post("/forwarding/retry")
def retry(request: Request, store: TheStore, user: Owner, forward_id: RowId) -> Response:
    forward = queue.retry_forward(store, user, forward_id)
    return redirect_back(request, Notice("Trying again.", [forward.summary]))


@router.post("/forwarding/drop")
def drop(request: Request, store: TheStore, user: Owner, forward_id: RowId) -> Response:
    forward = queue.drop_forward(store, user, forward_id)
    return redirect_back(request, Notice("Dropped. It will not be sent.", [forward.summary]))


@router.post("/forwarding/resend")
def resend(
    request: Request, store: TheStore, user: Owner, machine: OptionalField = None, since: Field = ""
) -> Response:
    count = resend_forwards(store, user, machine_id=machine, since=day(since))
    text = f"Going through {counted(count, 'report')} again. What was missed will appear here."
    return redirect_back(request, Notice(text))
