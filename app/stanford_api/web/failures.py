"""Turns the one family of errors into HTTP statuses, for every door."""

import logging

from stanford_api import errors
from stanford_api.errors import StanfordError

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


def status_of(error: StanfordError) -> int:
    return next((_STATUS[kind] for kind in type(error).__mro__ if kind in _STATUS), 500)


def headers_for(error: StanfordError) -> dict[str, str]:
    if isinstance(error, errors.Unauthorized):
        return {"www-authenticate": 'Basic realm="StanForD"'}
    if isinstance(error, errors.WrongMethod):
        return {"allow": ", ".join(error.entries)}
    if isinstance(error, errors.Temporary):
        return {"retry-after": str(error.retry_after)}
    if isinstance(error, errors.TimedOut):
        return {"connection": "close"}
    return {}


def presentable(error: Exception) -> StanfordError:
    """Log what the operator must know, and return what the caller may."""
    if not isinstance(error, StanfordError):
        log.error("A request failed unexpectedly", exc_info=error)
        return StanfordError("Internal server error", code="internal_error")
    if status_of(error) >= 500:
        log.error(error.message, extra={"fields": {"cause": error.__cause__ or error.code}})
    return error
