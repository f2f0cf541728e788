"""The StanForD File REST-API. Checks run in the standard's order: rights, parameters, body."""

from fastapi import APIRouter, Request, Response

from stanford_api.access.actors import User
from stanford_api.common.times import format_instant
from stanford_api.inbox import delivery, recipients, sending
from stanford_api.inbox.recipients import Address
from stanford_api.messages.types import TYPES
from stanford_api.reports import retrieval
from stanford_api.web import paths  # noqa: F401 (registers the convertors)
from stanford_api.web.api import documentation as docs
from stanford_api.web.api.browsers import refuse_forged_post
from stanford_api.web.api.parameters import business_id, parameters, report_filter
from stanford_api.web.context import context_of
from stanford_api.web.dependencies import Context, CurrentUser, current_user
from stanford_api.web.downloads import file_response, is_short_read
from stanford_api.web.responses import XmlResponse, document, element, entries, parent

API_NAME = "File_v0.1"

router = APIRouter(tags=["File API"], default_response_class=Response)


@router.get("/File/v0.1/{report_type:report_type}/{id:id}", openapi_extra=docs.DOWNLOAD)
async def get_report_file(request: Request) -> Response:
    """The report, byte for byte as its machine wrote it."""
    # Each parameter that FastAPI fills in costs this route about a tenth of its speed.
    user, context = await current_user(request), context_of(request.scope)
    state, path = context.state, request.path_params

    def download() -> Response:
        file = retrieval.open_report(state.store, user, path["id"], path["report_type"])
        parameters(context)
        response = file_response(request, file)
        if request.method == "GET" and response.status_code < 300:
            state.activity.note_download(user.name, file, context.address)
        return response

    runner = state.inline_reads if is_short_read(context.headers) else state.requests
    return await runner.run(download)


@router.get(
    "/File/v0.1/{report_type:report_type}",
    responses=docs.listing("The ids of the files that you may see, oldest first."),
    openapi_extra=docs.FILTERS,
)
async def list_report_files(request: Request) -> Response:
    user, context = await current_user(request), context_of(request.scope)
    store, wanted = context.state.store, report_filter(context)
    file_type = request.path_params["report_type"]
    return await context.state.requests.run(
        lambda: entries(retrieval.list_ids(store, user, file_type, wanted))
    )


@router.head("/File/v0.1/{report_type:report_type}/{id:id}")
async def check_report_file(request: Request) -> Response:
    """The headers that GET would give."""
    return await get_report_file(request)


@router.get(
    "/File/v0.1/{instruction_type:instruction_type}",
    responses=docs.listing("The machines to which you may send this type."),
    openapi_extra=docs.ORGANISATION,
)
def list_instruction_machines(
    context: Context, user: CurrentUser, instruction_type: str
) -> Response:
    address = Address(business_id=business_id(context))
    with context.state.store.database.read() as connection:
        return entries(recipients.list_reachable(connection, user, instruction_type, address))


@router.post("/File/v0.1/{broadcast_type:broadcast_type}", openapi_extra=docs.BROADCAST)
async def broadcast_instruction(
    request: Request, context: Context, user: CurrentUser, broadcast_type: str
) -> Response:
    """Put an instruction in the inbox of every machine that GET lists here."""
    refuse_forged_post(context)
    address = Address(business_id=business_id(context))

    def check() -> None:
        with context.state.store.database.read() as connection:
            recipients.require_reach(connection, user, broadcast_type, address)

    await context.state.requests.run(check)
    return await _send(request, user, broadcast_type, address)


@router.post(
    "/File/v0.1/{instruction_type:instruction_type}/{machine:id}", openapi_extra=docs.FILE_BODY
)
async def send_instruction(
    request: Request, context: Context, user: CurrentUser, instruction_type: str, machine: str
) -> Response:
    """Put an instruction in one machine's inbox."""
    refuse_forged_post(context)
    address = Address(machine_id=machine)

    def check() -> None:
        with context.state.store.database.read() as connection:
            recipients.require_reach(connection, user, instruction_type, address)
            context.machine_id = machine
            parameters(context)
            if "businessid" in context.headers:
                named = business_id(context)
                recipients.require_right(connection, user, machine, instruction_type, named)

    await context.state.requests.run(check)
    return await _send(request, user, instruction_type, address)


@router.get(
    "/File/v0.1/status/synchronization/{machine:id}",
    responses=docs.listing("When it last had nothing to send or fetch. No entry if never."),
)
def get_sync_status(context: Context, user: CurrentUser, machine: str) -> Response:
    moment = delivery.synchronized_at(context.state.store, user, machine)
    parameters(context)
    return entries([format_instant(moment)] if moment else [])


@router.get("/File/v0.1", responses=docs.listing("The file types."))
async def list_file_types(context: Context, _user: CurrentUser) -> Response:
    parameters(context)
    return entries(code.upper() for code in TYPES)


@router.get("/Capabilities", responses={200: {"content": docs.content("Capabilities")}})
async def get_capabilities(context: Context, _user: CurrentUser) -> Response:
    parameters(context)
    settings = context.state.store.settings
    versions = (element("FileVersion", version) for version in settings.file_versions)
    children = [
        parent("APIs", [element("API", API_NAME)]),
        parent("FileVersions", versions),
        element("FileDaysToExpiry", settings.file_days_to_expiry),
    ]
    return document(parent("Capabilities", children))


@router.get("/", responses=docs.listing(f"`{API_NAME}`."))
async def list_apis(context: Context, _user: CurrentUser) -> Response:
    parameters(context)
    return entries([API_NAME])


async def _send(request: Request, user: User, file_type: str, address: Address) -> Response:
    """Receive the body, and queue it as an instruction."""
    state = context_of(request.scope).state
    limit = state.store.settings.max_instruction_size
    async with state.uploads.spooled(request, sender=user.name, max_bytes=limit) as upload:

        def check_and_queue() -> None:
            with sending.checked(state.store, upload, [file_type]) as instruction:
                sending.send(state.store, user, instruction, address)

        await state.intake.run_for(user.name, check_and_queue)
    return XmlResponse()
