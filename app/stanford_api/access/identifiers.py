"""What may serve as a name or an id."""

import re
import unicodedata
from collections.abc import Iterable

from stanford_api.access.rights import ANY
from stanford_api.errors import InvalidInput
from stanford_api.messages.types import TYPES

_LIST = re.compile(r",|\d\s*;\s*\d")


def user_name(text: str) -> str:
    name = unicodedata.normalize("NFC", identifier(text, "A user name", 100))
    # Basic authentication ends the user id at the first colon.
    if ":" in name or "/" in name:
        raise InvalidInput("A user name cannot hold : or /", code="bad_identifier")
    return name


def folded(name: str) -> str:
    """Return a user's name as it is compared: without regard to case."""
    return unicodedata.normalize("NFC", name.strip().casefold())


def machine_id(text: str) -> str:
    return identifier(text, "A machine id", 128)


def business_id(text: str) -> str:
    return identifier(text, "A BusinessID", 500)


def require_single(value: str, what: str = "BusinessID") -> None:
    """Refuse a list such as `105, 106`, which would become one id that no file has."""
    if _LIST.search(value):
        raise InvalidInput(
            f"{value} is a list, and no {what}: give one id at a time", code="bad_identifier"
        )


def display_name(text: str | None) -> str | None:
    """Return a name for people, or None for a blank one."""
    return identifier(text, "A name", 100) if text and text.strip() else None


def identifier(text: str, what: str, max_length: int) -> str:
    """Return the text trimmed, or refuse it as `what`."""
    value = text.strip()
    if not value:
        fault = "cannot be empty"
    elif value in (ANY, ".", ".."):
        fault = f"cannot be {value}"
    elif len(value) > max_length:
        fault = f"cannot be longer than {max_length} characters"
    elif any(unicodedata.category(char) in ("Cc", "Cs", "Cn") for char in value):
        fault = "cannot hold control characters"
    else:
        return value
    raise InvalidInput(f"{what} {fault}", code="bad_identifier")


def file_types(words: Iterable[str]) -> tuple[str, ...]:
    """Return known types in the order of the type table, or just the wildcard."""
    wanted = {word.strip().lower().removeprefix(".") for word in words} - {""}
    if unknown := sorted(wanted - {ANY, *TYPES}):
        raise InvalidInput(
            f"Unknown file type {unknown[0]}. The types are {', '.join(TYPES)}, or * for all",
            code="unknown_file_type",
        )
    if not wanted:
        raise InvalidInput("Name at least one file type, or * for all", code="unknown_file_type")
    return (ANY,) if ANY in wanted else tuple(code for code in TYPES if code in wanted)
