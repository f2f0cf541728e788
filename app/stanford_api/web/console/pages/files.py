"""The reports: their list, the page of each, downloads and corrections."""

from collections.abc import Iterator

from fastapi import Request, Response

from stanford_api import audit
from stanford_api.access.users import list_users
from stanford_api.cab.queue import sending_states
from stanford_api.errors import InvalidInput, NotFound
from stanford_api.maintenance import corrections
from stanford_api.production.harvest_jobs import find_job
from stanford_api.reports import catalog, retrieval
from stanford_api.reports.catalog import FileQuery, FileSummary
from stanford_api.reports.visibility import explain
from stanford_api.web.console.attachments import attachment_response, zipped
from stanford_api.web.console.dependencies import (
    Field,
    Filter,
    Id,
    Owner,
    Paged,
    Paging,
    SignedIn,
    day,
)
from stanford_api.web.console.links import query_of
from stanford_api.web.console.pages.jobs import files_of
from stanford_api.web.console.routing import console_router, errors_on_page, redirect
from stanford_api.web.console.submissions import Notice
from stanford_api.web.console.templating import render
from stanford_api.web.dependencies import Context, TheStore
from stanford_api.web.downloads import file_response

router = console_router()

_FETCHES_SHOWN = 10
_MAX_IN_ZIP = 10_000


@router.get("/files")
def files_page(request: Request, store: TheStore, user: SignedIn, paging: Paging) -> Response:
    is_own = request.state.session.is_manager
    files: Paged[FileSummary] = Paged([], 1, has_more=False)
    with errors_on_page(request):
        files = paging.fetch(catalog.list_files, store, user, _file_query(request))
    return render(
        request,
        "files.html",
        files=files,
        is_own=is_own,
        sending=sending_states(store, [each.id for each in files.rows if is_own]),
        user_names=[each.name for each in list_users(store, user) if is_own],
    )


@router.get("/files/zip")
def download_zip(
    request: Request, context: Context, user: SignedIn, job: Filter = None
) -> Response:
    store, query, name = context.state.store, _file_query(request), "reports"
    if job is not None:
        found = find_job(store, user, job)
        query, name = files_of(found), found.name
    files = catalog.list_files(store, user, query, limit=_MAX_IN_ZIP + 1)
    if not files:
        raise NotFound("There are no such files", code="unknown_file")
    if len(files) > _MAX_IN_ZIP:
        raise InvalidInput(f"A zip holds at most {_MAX_IN_ZIP:,} files. Choose a shorter period")

    def read(summary: FileSummary) -> Iterator[bytes]:
        file = retrieval.open_report(store, user, summary.id)
        context.state.activity.note_download(user.name, file, context.address)
        return store.contents.read(file.content)

    return attachment_response(zipped(files[::-1], read), "application/zip", f"{name}.zip")


@router.get("/file")
def file_page(request: Request, store: TheStore, user: Owner, file_id: Id = "") -> Response:
    story = explain(store, user, file_id)
    fetched = audit.Query(subject=story.file.id, event="download")
    fetches = audit.search(store, user, fetched, limit=_FETCHES_SHOWN + 1)
    return render(
        request,
        "file.html",
        story=story,
        file=story.file,
        sending=sending_states(store, [file_id]),
        fetches=fetches[:_FETCHES_SHOWN],
        has_more_fetches=len(fetches) > _FETCHES_SHOWN,
    )


@router.get("/file/download")
def download_file(request: Request, context: Context, user: SignedIn, file_id: Id = "") -> Response:
    file = retrieval.open_report(context.state.store, user, file_id)
    response = file_response(request, file)
    if request.method == "GET" and response.status_code < 300:
        context.state.activity.note_download(user.name, file, context.address)
    return response


@router.post("/file/move")
def move_file(
    request: Request, store: TheStore, user: Owner, file_id: Id = "", machine: Field = ""
) -> Response:
    moved = corrections.move_file(store, user, file_id, machine)
    return redirect(request, _notice("The file has been moved.", moved), "/file", id=moved.file_id)


@router.post("/file/delete")
def delete_file(request: Request, store: TheStore, user: Owner, file_id: Id = "") -> Response:
    deleted = corrections.delete_file(store, user, file_id)
    return redirect(request, _notice("The file has been deleted.", deleted), "/files")


def _notice(text: str, correction: corrections.Correction) -> Notice:
    sent = [f"Already sent, and not undone: {each}" for each in correction.already_sent]
    return Notice(text, sent, "warn" if sent else "good")


def _file_query(request: Request) -> FileQuery:
    asked = {name: value.strip() or None for name, value in query_of(request).items()}
    return FileQuery(
        type=asked.get("type"),
        machine_id=asked.get("machine"),
        text=asked.get("object"),
        object_id=asked.get("object_id"),
        business_id=asked.get("organisation"),
        received_from=day(asked.get("from")),
        received_before=day(asked.get("until"), is_last=True),
        only_unassigned=asked.get("show") == "unassigned",
        seen_by=asked.get("seen_by"),
        fetchable=not request.state.session.is_manager,
    )
