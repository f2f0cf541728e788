"""The reports: their list, the page of each, and its download."""

from fastapi import Request, Response

from stanford_api import audit
from stanford_api.access.users import list_users
from stanford_api.reports import catalog, choices, retrieval
from stanford_api.reports.catalog import FileQuery, FileSummary
from stanford_api.reports.visibility import explain
from stanford_api.web.console.dependencies import Id, Owner, Paged, Paging, day
from stanford_api.web.console.links import query_of
from stanford_api.web.console.routing import console_router, errors_on_page
from stanford_api.web.console.templating import render
from stanford_api.web.dependencies import Context, TheStore
from stanford_api.web.downloads import file_response

router = console_router()

_FETCHES_SHOWN = 10


@router.get("/files")
def files_page(request: Request, store: TheStore, user: Owner, paging: Paging) -> Response:
    files: Paged[FileSummary] = Paged([], 1, has_more=False)
    with errors_on_page(request):
        files = paging.fetch(catalog.list_files, store, user, _file_query(request))
    return render(
        request,
        "files.html",
        files=files,
        machine_ids=choices.machine_ids(store, user),
        user_names=[each.name for each in list_users(store, user)],
    )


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
        fetches=fetches[:_FETCHES_SHOWN],
        has_more_fetches=len(fetches) > _FETCHES_SHOWN,
    )


@router.get("/file/download")
def download_file(request: Request, context: Context, user: Owner, file_id: Id = "") -> Response:
    store = context.state.store
    file = retrieval.open_report(store, user, catalog.find_file(store, user, file_id).id)
    response = file_response(request, file)
    if request.method == "GET" and response.status_code < 300:
        context.state.activity.note_download(user.name, file, context.address)
    return response


def _file_query(request: Request) -> FileQuery:
    asked = {name: value.strip() or None for name, value in query_of(request).items()}
    return FileQuery(
        type=asked.get("type"),
        machine_id=asked.get("machine"),
        object_user_id=asked.get("object"),
        object_id=asked.get("object_id"),
        business_id=asked.get("organisation"),
        received_from=day(asked.get("from")),
        received_before=day(asked.get("until"), is_last=True),
        only_unassigned=asked.get("show") == "unassigned",
        seen_by=asked.get("seen_by"),
    )
