"""The audit trail."""

from stanford_api import audit
from stanford_api.errors import InvalidInput
from stanford_api.web.console.visit import PAGE_SIZE, Page, Section, Visit, day_start, whole_number


def audit_page(visit: Visit) -> Page:
    asked, entries = visit.query, []
    try:
        query = audit.Query(
            event=asked.get("event"),
            subject=asked.get("subject"),
            text=asked.get("text", "").strip() or None,
            since=day_start(asked.get("since")),
            before_id=whole_number(asked.get("before")),
        )
        entries = audit.search(visit.store, visit.user, query, limit=PAGE_SIZE + 1)
    except InvalidInput as error:
        visit.error = error
    return Page("audit.html", entries=entries[:PAGE_SIZE], has_more=len(entries) > PAGE_SIZE)


SECTION = Section({"/audit": audit_page})
