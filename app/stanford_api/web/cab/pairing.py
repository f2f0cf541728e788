"""The one route of the machine API that needs no key: it is how a cab gets one."""

from urllib.parse import parse_qsl

from fastapi import APIRouter, Request, Response

from stanford_api.web import paths  # noqa: F401 (registers the convertors)
from stanford_api.web.api import documentation as docs
from stanford_api.web.dependencies import Context
from stanford_api.web.responses import entries

_MAX_FORM_BYTES = 1024
_FORM = {
    "type": "object",
    "required": ["code", "key"],
    "properties": {"code": {"type": "string"}, "key": {"type": "string"}},
}

router = APIRouter(tags=["Machine API"], default_response_class=Response)


@router.post(
    "/Machine/v1/{machine:id}/pairing",
    responses=docs.listing("The machine's id on this service."),
    openapi_extra={
        "security": [],
        "requestBody": {"content": {"application/x-www-form-urlencoded": {"schema": _FORM}}},
    },
)
async def pair_machine(request: Request, context: Context, machine: str) -> Response:
    """Use a pairing code from the console to make `key` the machine's key. It is safe to repeat."""
    state = context.state
    body = await state.uploads.limited(request, _MAX_FORM_BYTES).body()
    form = dict(parse_qsl(body.decode("latin-1")))
    code, key = form.get("code", ""), form.get("key", "")
    machine_id = await state.requests.run(
        lambda: state.pairing.pair(machine, code, key, context.address)
    )
    return entries([machine_id])
