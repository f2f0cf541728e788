"""Bounds on what is remembered of one file, so that memory stays flat."""

from stanford_api.errors import TooLarge

MAX_IDENTIFIER_CHARS = 500
MAX_NAME_CHARS = 500
MAX_KEYS = 10_000
MAX_RANGES = 100_000


def check_count(count: int, limit: int, what: str) -> None:
    if count > limit:
        message = f"The file holds more than the limit of {limit} {what}"
        raise TooLarge(message, code="too_many_items")


def checked_identifier(name: str, value: str) -> str:
    if len(value) > MAX_IDENTIFIER_CHARS:
        message = f"The {name} is longer than the limit of {MAX_IDENTIFIER_CHARS} characters"
        raise TooLarge(message, code="identifier_too_long")
    return value
