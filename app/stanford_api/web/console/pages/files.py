"""The reports: their list, the page of each, and its download."""

from stanford_api import audit
from stanford_api.access.users import list_users
from stanford_api.errors import InvalidInput, NotFound
from stanford_api.reports import catalog, choices, retrieval
from stanford_api.reports.catalog import FileQuery, FileSummary
from stanford_api.reports.visibility import explain
from stanford_api.web.console.visit import Page, Paged, Section, Visit, day_start
from stanford_api.web.downloads import download
from stanford_api.web.replies import Reply

_FETCHES_SHOWN = 10


def files_page(visit: Visit) -> Page:
    store, user = visit.store, visit.user
    files: Paged[FileSummary] = Paged([], 1, has_more=False)
    try:
        query = _query(visit)
        files = visit.paged(
            lambda limit, offset: catalog.list_files(store, user, query, limit=limit, offset=offset)
        )
    except (InvalidInput, NotFound) as error:
        visit.error = error
    return Page(
        "files.html",
        files=files,
        machine_ids=choices.machine_ids(store, user),
        user_names=[each.name for each in list_users(store, user)],
    )


def file_page(visit: Visit) -> Page:
    story = explain(visit.store, visit.user, visit.query.get("id", ""))
    fetched = audit.Query(subject=story.file.id, event="download")
    fetches = audit.search(visit.store, visit.user, fetched, limit=_FETCHES_SHOWN + 1)
    return Page(
        "file.html",
        story=story,
        file=story.file,
        fetches=fetches[:_FETCHES_SHOWN],
        has_more_fetches=len(fetches) > _FETCHES_SHOWN,
    )


def download_file(visit: Visit) -> Reply:
    # A grant on another owner's machine opens its files in the File API, but not here.
    own = catalog.find_file(visit.store, visit.user, visit.query.get("id", ""))
    file = retrieval.open_report(visit.store, visit.user, own.id)
    reply = download(visit.store, file, visit.headers, headers_only=visit.method == "HEAD")
    if visit.method == "GET" and reply.status < 300:
        detail = f"from {visit.address}"
        event = audit.Event("download", visit.user.name, file.machine_id, file.id, detail)
        visit.services.activity.note(event)
    reply.headers.setdefault("content-type", "application/xml")
    return reply


def _query(visit: Visit) -> FileQuery:
    asked = {name: value.strip() or None for name, value in visit.query.items()}
    return FileQuery(
        type=asked.get("type"),
        machine_id=asked.get("machine"),
        object_user_id=asked.get("object"),
        object_id=asked.get("object_id"),
        business_id=asked.get("organisation"),
        received_from=day_start(asked.get("from")),
        received_before=day_start(asked.get("until"), days_later=1),
        only_unassigned=asked.get("show") == "unassigned",
        seen_by=asked.get("seen_by"),
    )


SECTION = Section({"/files": files_page, "/file": file_page, "/file/download": download_file})
