"""The one family of errors as HTTP: their statuses, their headers, and their XML and JSON."""

import logging
from urllib.parse import quote

from pydantic import BaseModel, Field
from starlette.responses import Response

from stanford_api import errors
from stanford_api.auth.sign_in import RefusedToken
from stanford_api.common.text import printable
from stanford_api.errors import StanfordError
from stanford_api.web.responses import error_document

log = logging.getLogger(__name__)

_STATUS: dict[type, int] = {
    errors.InvalidInput: 400,
    errors.Unauthorized: 401,
    errors.Forbidden: 403,
    errors.UnsupportedType: 403,
    errors.UnsupportedVersion: 403,
    errors.NotFound: 404,
    errors.WrongMethod: 405,
    errors.TimedOut: 408,
    errors.Conflict: 409,
    errors.TooLarge: 413,
    errors.UnknownEncoding: 415,
    errors.Throttled: 429,
    errors.Unavailable: 503,
    errors.DiskFull: 507,
}
# The standard fixes these messages, so what else there is to say goes in a header.
_FIXED_MESSAGES: dict[type, str] = {
    errors.Unauthorized: "Unauthorized",
    errors.NotFound: "Not found",
    errors.UnsupportedType: "Unsupported file type",
    errors.UnsupportedVersion: "Unsupported file version",
}
_BASIC = 'Basic realm="StanForD"'


class Error(BaseModel):
    """The body of every reply that is not a success."""

    code: str = Field(description="Names the cause, and never changes.", examples=["unknown_user"])
    message: str = Field(description="For people. It may be reworded.")
    entries: list[str] = Field(description="The fields at fault, or the values that would do.")


def status_of(error: StanfordError) -> int:
    return next((_STATUS[kind] for kind in type(error).__mro__ if kind in _STATUS), 500)


def headers_for(error: StanfordError) -> dict[str, str]:
    if isinstance(error, RefusedToken):
        return {"www-authenticate": f'{_BASIC}, Bearer realm="StanForD", error="invalid_token"'}
    if isinstance(error, errors.Unauthorized):
        return {"www-authenticate": _BASIC}
    if isinstance(error, errors.WrongMethod):
        return {"allow": ", ".join(error.entries)}
    if isinstance(error, errors.Temporary):
        return {"retry-after": str(error.retry_after)}
    if isinstance(error, errors.TimedOut):
        return {"connection": "close"}
    return {}


def public_error(error: Exception) -> StanfordError:
    """Log what the operator must know, and return what the caller may."""
    if not isinstance(error, StanfordError):
        log.error("A request failed unexpectedly", exc_info=error)
        return StanfordError("Internal server error", code="internal_error")
    if status_of(error) >= 500:
        log.error(error.message, extra={"fields": {"cause": error.__cause__ or error.code}})
    return error


def xml_error(error: StanfordError) -> Response:
    status = status_of(error)
    fixed = next((text for kind, text in _FIXED_MESSAGES.items() if isinstance(error, kind)), None)
    response = error_document(status, fixed or error.message, error.entries)
    response.headers.update(headers_for(error))
    # What is hidden and what is absent must look the same.
    if status not in (401, 404):
        response.headers["stanford-error-code"] = error.code
    if fixed and status == 403:
        response.headers["stanford-error-detail"] = quote(error.message[:500], safe=" ,.:;()'/=<>")
    return response


def json_error(error: StanfordError) -> Response:
    body = Error(
        code=error.code,
        message=printable(error.message),
        entries=[printable(entry) for entry in error.entries],
    )
    headers = headers_for(error) | {"cache-control": "no-store"}
    return Response(body.model_dump_json(), status_of(error), headers, "application/json")
