"""One family of errors. The commands and each HTTP format present them in one place."""

from collections.abc import Iterable

# What a program that uses the clients can meet. The rest belong to the server.
__all__ = ["InvalidInput", "StanfordError"]


class StanfordError(Exception):
    """A failure with a cause that its reader can act on.

    Programs match on `code`, which never changes; `message` is for people and may be reworded.
    """

    code = "error"

    def __init__(self, message: str, *, code: str | None = None, entries: Iterable[str] = ()):
        super().__init__(message)
        self.message = message
        self.entries = tuple(entries)
        if code is not None:
            self.code = code

    def __str__(self) -> str:
        return self.message


class InvalidInput(StanfordError):
    """A bad parameter, setting or body. `entries` names the parameters at fault."""

    code = "invalid_input"


class UnsupportedType(StanfordError):
    """Not a StanForD 2010 file of a type wanted here. `entries` holds the wanted types."""

    code = "unsupported_type"


class UnsupportedVersion(StanfordError):
    """A StanForD version that is not accepted. `entries` holds the supported versions."""

    code = "unsupported_version"


class TooLarge(StanfordError):
    code = "too_large"


class UnknownEncoding(StanfordError):
    code = "unknown_encoding"


class Unauthorized(StanfordError):
    code = "unauthorized"


class Forbidden(StanfordError):
    code = "forbidden"


class NotFound(StanfordError):
    """There is no such thing, or it is not the caller's to see."""

    code = "not_found"


class WrongMethod(StanfordError):
    code = "wrong_method"

    def __init__(self, method: str, valid: Iterable[str]):
        super().__init__(f"The {method} method is not supported on this resource", entries=valid)


class Conflict(StanfordError):
    code = "conflict"


class TimedOut(StanfordError):
    code = "timed_out"


class Temporary(StanfordError):
    """The same request may succeed after `retry_after` seconds."""

    retry_after = 5


class Throttled(Temporary):
    code = "throttled"
    retry_after = 60


class Unavailable(Temporary):
    code = "unavailable"


class DiskFull(Temporary):
    code = "disk_full"
    retry_after = 300


# What is wrong with a file itself, so that sending the same bytes again cannot help.
FILE_FAULTS = (InvalidInput, UnsupportedType, UnsupportedVersion, TooLarge)
