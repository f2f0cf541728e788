"""What a check is, how it ends, and the expectations that checks share."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum
from typing import TYPE_CHECKING

from lxml import etree

from stanford_api.conformance.exchanges import Exchange, valid_document

if TYPE_CHECKING:
    from stanford_api.conformance.survey import Survey

Test = Callable[["Survey"], None]


class Verdict(Enum):
    PASSED = "passed"
    FAILED = "failed"
    NOT_TESTED = "not tested"
    DOES_NOT_APPLY = "not applicable"


class Failure(Exception):
    def __init__(self, problem: str, *exchanges: Exchange) -> None:
        super().__init__(problem)
        self.exchanges = exchanges


class Needs(Exception):
    """The check cannot tell. The message completes the words "It needs"."""


class DoesNotApply(Exception):
    """The standard exempts this kind of server. The message gives the reason."""


@dataclass(frozen=True)
class Check:
    name: str
    rule: str
    test: Test

    @property
    def group(self) -> str:
        return self.name.partition(".")[0]


@dataclass(frozen=True)
class Result:
    """Its text holds no secrets."""

    check: Check
    verdict: Verdict
    seconds: float
    reason: str = ""
    transcript: tuple[str, ...] = ()


class Checks(list[Check]):
    def add(self, name: str, rule: str) -> Callable[[Test], Test]:
        def register(test: Test) -> Test:
            self.append(Check(name, rule, test))
            return test

        return register


def expect(condition: object, problem: str, *exchanges: Exchange) -> None:
    if not condition:
        raise Failure(problem, *exchanges)


def expect_status(reply: Exchange, *wanted: int) -> Exchange:
    expect(not reply.flaw, f"The reply could not be read: {reply.flaw}.", reply)
    choices = " or ".join(map(str, wanted))
    expect(reply.status in wanted, f"The status is {reply.status}, not {choices}.", reply)
    return reply


def document(reply: Exchange, schema: str, status: int = 200) -> etree._Element:
    try:
        return valid_document(expect_status(reply, status).body, schema)
    except ValueError as error:
        raise Failure(f"The body {error}", reply) from None


def texts(root: etree._Element, path: str) -> list[str]:
    return [element.text or "" for element in root.findall(path)]


def entries(reply: Exchange) -> list[str]:
    found = texts(document(reply, "response"), "Entry")
    expect(all(found), "An Entry is empty.", reply)
    return found


def error(reply: Exchange, status: int) -> tuple[str, list[str]]:
    """The message and entries of a well-made error."""
    root = document(reply, "error", status)
    code = root.findtext("Code")
    expect(code == str(status), f"Code is {code}, and the status is {status}.", reply)
    return root.findtext("Message") or "", texts(root, "Entry")
