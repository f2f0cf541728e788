"""The routes. They parse, call a service of `production`, and present."""

from datetime import date
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Depends, Query, Response
from fastapi.responses import StreamingResponse
from pydantic import BaseModel, BeforeValidator

from stanford_api.common.dispositions import attachment
from stanford_api.errors import InvalidInput
from stanford_api.production import checks, exports
from stanford_api.production.fields import Rows
from stanford_api.production.formats import MEDIA_TYPES
from stanford_api.production.queue import count_pending
from stanford_api.production.selection import Selection
from stanford_api.production.summary import GROUPINGS, parse_groupings, sort_key, summarise
from stanford_api.web.admin.fields import Nothing, Text
from stanford_api.web.admin.paging import Paging
from stanford_api.web.dependencies import CurrentUser, TheStore
from stanford_api.web.json_api import JsonRoute
from stanford_api.web.production.schemas import ROWS, Pending, Resumable, Total, Totals
from stanford_api.web.responses import CompressedResponse

router = APIRouter(prefix="/Production/v1", tags=["Production"], route_class=JsonRoute)


def _day(text: str) -> date:
    """Read a day. Pydantic alone would also take a number, as seconds since 1970."""
    try:
        return date.fromisoformat(text)
    except ValueError:
        raise ValueError("not a day of the form YYYY-MM-DD") from None


Day = Annotated[date, BeforeValidator(_day)]


async def _selection(
    machine_id: Text | None = None,
    business_id: Text | None = None,
    object_user_id: Text | None = None,
    contract_number: Text | None = None,
    first_day: Annotated[
        Day | None, Query(alias="from", description="The first day, on the machine's own clock.")
    ] = None,
    last_day: Annotated[
        Day | None, Query(alias="until", description="The last day, which is included.")
    ] = None,
) -> Selection:
    return Selection(machine_id, business_id, object_user_id, contract_number, first_day, last_day)


Selected = Annotated[Selection, Depends(_selection)]
Form = Annotated[
    Literal["json", "csv", "xlsx", "geojson"],
    Query(alias="format", description="All but json give the whole answer. GeoJSON is for stems."),
]

_AS_FILE: dict[int | str, dict[str, Any]] = {
    200: {"content": {media_type.partition(";")[0]: {} for media_type in MEDIA_TYPES.values()}}
}


@router.get("/summary", response_model=Totals[Total], responses=_AS_FILE)  # type: ignore[valid-type]
def get_summary(
    store: TheStore,
    user: CurrentUser,
    selection: Selected,
    pager: Paging,
    by: Annotated[str, Query(description=f"Any of {', '.join(GROUPINGS)}, with commas.")] = "",
    form: Form = "json",
) -> Response:
    """Totals, in the order of what they are grouped by."""
    groupings = parse_groupings(by)
    if form != "json":
        _refuse_cursor(pager.last_key)
        return _download(exports.export_summary(store, user, groupings, form, selection))
    # Counted first, so that 0 means that the totals are whole.
    pending = count_pending(store, user)
    items = summarise(store, user, groupings, selection)
    page = pager.page_among(items, lambda item: sort_key(item, groupings), Total)
    return _json(Totals(items=page.items, next_cursor=page.next_cursor, pending_files=pending))


def _add_listing(rows: Rows, description: str) -> None:
    page_model: Any = Resumable.__class_getitem__(ROWS[rows])

    @router.get(
        f"/{rows}",
        name=f"list_{rows}",
        description=description,
        response_model=page_model,
        responses=_AS_FILE,
    )
    def list_rows(
        store: TheStore,
        user: CurrentUser,
        selection: Selected,
        after: Annotated[
            str | None, Query(description="The `resume` of an earlier reply with these filters.")
        ] = None,
        limit: Annotated[int, Query(ge=1, le=1000, description="The most rows to send.")] = 100,
        cursor: Annotated[
            str | None, Query(description="The `next_cursor` of the page before.")
        ] = None,
        form: Form = "json",
    ) -> Response:
        if form != "json":
            _refuse_cursor(cursor)
            return _download(exports.export_rows(store, user, rows, form, selection, after))
        page = exports.list_rows(store, user, rows, selection, limit, after=after, cursor=cursor)
        return _json(page_model.model_validate(page))


_add_listing("stems", "One row for each stem.")
_add_listing("logs", "One row for each log.")
_add_listing("loads", "One row for each partial load.")
_add_listing("work", "One row for each spell of a machine's time.")


@router.post("/rebuild", status_code=202)
def rebuild_figures(store: TheStore, user: CurrentUser, _: Nothing) -> Pending:
    """Read all stored reports again, in the background. Only an admin may."""
    checks.rebuild(store, user)
    return Pending(pending_files=count_pending(store, user))


def _refuse_cursor(cursor: object) -> None:
    if cursor is not None:
        message = "Only JSON comes in pages, so this format takes no cursor"
        raise InvalidInput(message, code="bad_parameter", entries=["cursor"])


def _json(reply: BaseModel) -> Response:
    return CompressedResponse(
        reply.model_dump_json(exclude_unset=True, serialize_as_any=True),
        media_type="application/json",
    )


def _download(export: exports.Export) -> Response:
    headers = {"content-disposition": attachment(export.file_name)}
    if export.resume:
        headers["x-resume"] = export.resume
    return StreamingResponse(export.chunks, headers=headers, media_type=export.media_type)
