"""The types that the routes' parameters, bodies and replies are made of."""

from collections.abc import Callable
from datetime import datetime, timedelta
from typing import Annotated
from urllib.parse import unquote

from fastapi import Path
from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field

from stanford_api.access.credentials import Lifetime
from stanford_api.common.times import parse_end, parse_instant


def _without_controls(text: str) -> str:
    if any(char < " " for char in text):
        raise ValueError("holds a control character")
    return text


def _read_by(parse: Callable[[str], datetime]) -> BeforeValidator:
    def read(value: object) -> datetime:
        if not isinstance(value, str):
            raise ValueError("not a time of the form YYYY-MM-DDTHH:MM:SSZ")
        return parse(value)

    return BeforeValidator(read)


Text = Annotated[str, Field(min_length=1, max_length=500), AfterValidator(_without_controls)]
Time = Annotated[datetime, _read_by(parse_instant)]
# The end of a period. A bare date includes its day.
EndTime = Annotated[datetime, _read_by(parse_end)]

# CanonicalPathMiddleware leaves each segment of the path encoded.
Segment = Annotated[
    str,
    Path(description="Percent-encoded, slashes included."),
    AfterValidator(unquote),
    AfterValidator(_without_controls),
]
Number = Annotated[int, Path(ge=1, le=2**53 - 1)]


class Input(BaseModel):
    """A request's body. A misspelt field or a wrong type is an error."""

    model_config = ConfigDict(extra="forbid", strict=True, use_attribute_docstrings=True)


class Output(BaseModel):
    """A reply. It names each of its fields, so a service can grow without changing the API."""

    model_config = ConfigDict(from_attributes=True, use_attribute_docstrings=True)


class Nothing(Input):
    """An empty object: `{}`."""


class Rotation(Input):
    expires_at: EndTime | None = None
    """When the new key stops working. By default, never."""
    overlap_seconds: int = Field(0, ge=0, le=366 * 86400)
    """How long the old secrets go on working."""

    def lifetime(self) -> Lifetime:
        return Lifetime(self.expires_at, timedelta(seconds=self.overlap_seconds))


class Key(Output):
    key: str
    """Shown this once."""
