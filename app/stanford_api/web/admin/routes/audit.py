"""The audit trail."""

from datetime import datetime
from typing import Annotated

from fastapi import Query

from stanford_api import audit
from stanford_api.web.admin.fields import Output, Text, Time
from stanford_api.web.admin.paging import Page, Paging
from stanford_api.web.dependencies import CurrentUser, TheStore
from stanford_api.web.json_api import admin_router

router = admin_router("/audit", "Audit trail")


class AuditEntry(Output):
    at: datetime
    event: str
    actor: str
    """A user's name, or `machine:ID`, `local:…` or `address:…`."""
    machine_id: str | None
    subject: str | None
    """The file, inbox item or user acted on."""
    detail: str | None


@router.get("")
def list_audit_entries(
    store: TheStore,
    caller: CurrentUser,
    pager: Paging,
    machine_id: Text | None = None,
    actor: Text | None = None,
    event: Annotated[Text | None, Query(description="Such as `download`.")] = None,
    subject: Text | None = None,
    search: Annotated[Text | None, Query(description="Text in any field.")] = None,
    since: Annotated[Time | None, Query(description="Inclusive.")] = None,
) -> Page[AuditEntry]:
    """Last written first. An owner sees their users, and their machines while they were theirs."""
    query = audit.Query(machine_id, actor, event, subject, search, since, before_id=pager.last_key)
    found = audit.search(store, caller, query, limit=pager.rows_wanted)
    return pager.page(found, lambda entry: entry.id, AuditEntry)
