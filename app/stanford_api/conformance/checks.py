"""What a check is, and its result."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum

from stanford_api.conformance.survey import Survey

Test = Callable[[Survey], None]


class Verdict(Enum):
    PASSED = "passed"
    FAILED = "failed"
    NOT_TESTED = "not tested"
    DOES_NOT_APPLY = "not applicable"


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
    """How one check ended. Its text holds no secrets."""

    check: Check
    verdict: Verdict
    seconds: float
    reason: str = ""
    transcript: tuple[str, ...] = ()
    cause: str = ""
    """Equal for failures that one fault explains."""


class Checks(list[Check]):
    """One topic's checks. `add` is a decorator that registers one."""

    def add(self, name: str, rule: str) -> Callable[[Test], Test]:
        def register(test: Test) -> Test:
            self.append(Check(name, rule, test))
            return test

        return register
