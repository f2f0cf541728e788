"""The one form that an error takes in JSON."""

from pydantic import BaseModel, Field
from starlette.responses import Response

from stanford_api.common.text import printable
from stanford_api.web.failures import headers_for, presentable, status_of


class Error(BaseModel):
    """The body of every reply that is not a success."""

    code: str = Field(description="Names the cause, and never changes.", examples=["unknown_user"])
    message: str = Field(description="For people. It may be reworded.")
    entries: list[str] = Field(description="The fields at fault, or the values that would do.")


def error_response(failure: Exception) -> Response:
    error = presentable(failure)
    body = Error(
        code=error.code,
        message=printable(error.message),
        entries=[printable(entry) for entry in error.entries],
    )
    return Response(
        body.model_dump_json(), status_of(error), headers_for(error), "application/json"
    )
