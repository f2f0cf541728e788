"""Lists a server's reports type by type, although it may have some types switched off."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime

from stanford_api.clients.errors import ClientError, TryAgain
from stanford_api.clients.http import AccessDenied, Unreachable, UntrustedServer
from stanford_api.clients.stanford.client import StanfordClient
from stanford_api.clients.stanford.discovery import STANDARD_TYPES
from stanford_api.clients.stanford.replies import is_not_offered
from stanford_api.errors import StanfordError
from stanford_api.messages.types import REPORT_TYPES, TYPES

OUT_OF_REACH = (Unreachable, UntrustedServer)
# How a server says that it has no such file, or none for this caller.
MISSING_CODES = ("http_403", "http_404", "http_410")

_MAX_FAILURES_IN_A_ROW = 10
_SWITCHED_OFF = (AccessDenied.code, "http_403", "http_404", "http_405", "http_501")


@dataclass(frozen=True)
class TypeChoice:
    """The types to list, and who says that the server has them."""

    types: Sequence[str]
    is_required: bool = False
    """The user named them, so none may be passed over."""
    guessed: Sequence[str] = ()
    """Those that nothing says the server has. It may answer anything for them."""
    unknown: Sequence[str] = ()
    """Those that the server offers and this program does not know."""

    def warnings(self) -> list[str]:
        names = ", ".join(self.unknown)[:200]
        return [f"Passing over {names}: this version does not know them"] if names else []


@dataclass
class Listing:
    """Each type's ids, or why there are none."""

    ids: dict[str, list[str]] = field(default_factory=dict)
    passed_over: dict[str, ClientError] = field(default_factory=dict)
    failed: dict[str, ClientError] = field(default_factory=dict)


class FailureStreak:
    """Counts failed downloads in a row, to tell a bad file from a server that has stopped."""

    def __init__(self) -> None:
        self._length = 0

    def reset(self) -> None:
        self._length = 0

    def is_hopeless_after(self, error: StanfordError) -> bool:
        """Count a failure, and return whether the other files should wait for the next run."""
        self._length += isinstance(error, TryAgain | AccessDenied)
        return isinstance(error, OUT_OF_REACH) or self._length >= _MAX_FAILURES_IN_A_ROW


def offered_types(client: StanfordClient) -> list[str]:
    """Return the server's list of types, which is empty if it has none."""
    _require_api(client)
    try:
        return client.file_types()
    except ClientError as error:
        if not is_not_offered(error):
            raise
        return []


def report_types(offered: Sequence[str]) -> TypeChoice:
    """Choose the report types among those offered, or all that we know if none is."""
    known = [code for code in REPORT_TYPES if code in offered]
    if known:
        return TypeChoice(known, unknown=[code for code in offered if code not in TYPES])
    return TypeChoice(REPORT_TYPES, guessed=[c for c in REPORT_TYPES if c not in STANDARD_TYPES])


def list_reports(
    client: StanfordClient,
    choice: TypeChoice,
    *,
    machine: str | None = None,
    object_user_id: str | None = None,
    start: datetime | None = None,
    end: datetime | None = None,
) -> Listing:
    """List each type. Raises if the server is out of reach, or takes the key for no type."""
    _require_api(client)
    listing = Listing()
    for code in choice.types:
        try:
            listing.ids[code] = client.file_ids(
                code, machine=machine, object_user_id=object_user_id, start=start, end=end
            )
        except OUT_OF_REACH:
            raise
        except ClientError as error:
            if code not in choice.guessed:
                listing.failed[code] = error
    for code, failure in list(listing.failed.items()):
        if not listing.ids and isinstance(failure, AccessDenied):
            raise AccessDenied(f"Cannot list {', '.join(listing.failed)}. {failure}")
        # Some servers refuse the types that a user has no right to, where others list nothing.
        if listing.ids and not choice.is_required and failure.code in _SWITCHED_OFF:
            listing.passed_over[code] = listing.failed.pop(code)
    return listing


def _require_api(client: StanfordClient) -> str:
    """Find the File API first, so that a failure to do so is not taken for one type's."""
    return client.file_api_url


def describe_failures(failed: dict[str, ClientError], prefix: str = "") -> list[str]:
    """Return one line for each cause, naming its types."""
    by_reason: dict[str, list[str]] = {}
    for code, failure in failed.items():
        by_reason.setdefault(str(failure), []).append(code)
    return [f"Cannot list {', '.join(codes)}. {prefix}{why}" for why, codes in by_reason.items()]
