"""What is on its way to eMaint and TOA4."""

from stanford_api.forwarding import queue
from stanford_api.web.console.visit import Action, Done, Notice, Page, Section, Visit, whole_number


def forwarding_page(visit: Visit) -> Page:
    store, user, state = visit.store, visit.user, visit.query.get("state")
    forwards = visit.paged(
        lambda limit, offset: queue.list_forwards(
            store, user, state=state, limit=limit, offset=offset
        )
    )
    open_states = ("parked", "held", "pending")
    return Page(
        "forwarding.html",
        forwards=forwards,
        states=[*open_states, *(each for each in queue.STATES if each not in open_states)],
        counts={each: queue.count_forwards(store, user, state=each) for each in open_states},
        is_set_up=bool(store.settings.forwarding),
    )


def retry(visit: Visit) -> Done:
    forward = queue.retry_forward(visit.store, visit.user, _forward_id(visit))
    return Done(visit.keeping_query("/forwarding"), Notice("Trying again.", [forward.summary]))


def drop(visit: Visit) -> Done:
    forward = queue.drop_forward(visit.store, visit.user, _forward_id(visit))
    notice = Notice("Dropped. It will not be sent.", [forward.summary])
    return Done(visit.keeping_query("/forwarding"), notice)


def _forward_id(visit: Visit) -> int:
    return whole_number(visit.form.get("id")) or 0


SECTION = Section(
    {"/forwarding": forwarding_page},
    {
        "/forwarding/retry": Action(retry, forwarding_page),
        "/forwarding/drop": Action(drop, forwarding_page),
    },
)
