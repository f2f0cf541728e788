"""Finds how a server spells the File API's path."""

from collections.abc import Callable, Iterator

from stanford_api.clients.errors import ClientError, GiveUp
from stanford_api.clients.http import AccessDenied, UnexpectedReply
from stanford_api.clients.stanford.replies import is_not_offered

# The standard's headings, the standard's examples, and a service in the field.
SPELLINGS = ("/File/v0.1", "/File_v0.1", "/File/V1.0")
# The report types in the standard's own table, the likeliest first.
STANDARD_TYPES = ("hpr", "mom", "fpr", "hqc", "fqc", "bpr")

_EMPTY_WINDOW = "?StartDate=2000-01-01T00:00:00Z&EndDate=2000-01-01T00:00:01Z"
# Servers lock an account after too many wrong keys, so a wrong one is not tried on every type.
_MAX_DENIALS = 3 * len(SPELLINGS)


def find_spelling(root: str, read_list: Callable[[str], object]) -> str:
    """Return the first spelling under which the list of types, or any type's list, answers."""
    failures: list[ClientError] = []
    for spelling, probe in _probes():
        try:
            read_list(root + spelling + probe)
        except ClientError as error:
            if not is_not_offered(error):
                raise
            failures.append(error)
        else:
            return spelling
        if len(failures) == _MAX_DENIALS and all(isinstance(e, AccessDenied) for e in failures):
            break
    raise _most_telling(root, failures)


def _probes() -> Iterator[tuple[str, str]]:
    for probe in ("", *(f"/{code.upper()}{_EMPTY_WINDOW}" for code in STANDARD_TYPES)):
        for spelling in SPELLINGS:
            yield spelling, probe


def _most_telling(root: str, failures: list[ClientError]) -> ClientError:
    for failure in failures:
        if isinstance(failure, AccessDenied):
            return failure
    telling = next((each for each in failures if each.code != "http_404"), failures[0])
    message = f"Found no StanForD File API under {root}. {telling}"
    if isinstance(telling, UnexpectedReply):
        return UnexpectedReply(message)
    return GiveUp(message, code="no_api")
