"""Chooses checks and runs them."""

import re
import time
from collections.abc import Iterator, Sequence
from fnmatch import fnmatchcase

from stanford_api.common.text import printable
from stanford_api.conformance.checks import Check, Result, Verdict
from stanford_api.conformance.expectations import DoesNotApply, Failure, Needs
from stanford_api.conformance.probe import Probe
from stanford_api.conformance.rules import (
    authentication,
    discovery,
    extensions,
    files,
    filters,
    further_types,
    isolation,
    methods,
    replies,
    sending,
)
from stanford_api.conformance.standard import ALL_TYPES
from stanford_api.conformance.survey import Survey
from stanford_api.conformance.target import Target
from stanford_api.errors import InvalidInput

_TOPICS = (discovery, authentication, replies, files, filters, isolation, methods, sending)
STANDARD = [check for topic in _TOPICS for check in topic.checks]
EXTENSIONS = [*extensions.checks, *further_types.checks]
_FILE_TYPE = re.compile(rf"\b({'|'.join(ALL_TYPES)})\b")
# Reported only when it fails, so that a run which was cut short cannot pass.
_COMPLETE = Check("run.complete", "The server answers until the run ends.", lambda survey: None)


def select(only: Sequence[str], skip: Sequence[str], *, extensions: bool) -> list[Check]:
    for pattern in (*only, *skip):
        if not any(_matches(check, [pattern]) for check in STANDARD + EXTENSIONS):
            raise InvalidInput(f"No check is named {pattern}. --list shows them all.")
    offered = STANDARD + EXTENSIONS if extensions else STANDARD
    chosen = [
        each for each in offered if _matches(each, only or ["*"]) and not _matches(each, skip)
    ]
    if not chosen:
        raise InvalidInput("That leaves no check to run. The group ext needs --extensions.")
    return chosen


def _matches(check: Check, patterns: Sequence[str]) -> bool:
    return any(fnmatchcase(f"{check.name}.", f"{pattern.lower()}.*") for pattern in patterns)


def run(target: Target, checks: Sequence[Check]) -> Iterator[Result]:
    """Yield each result. Raises StanfordError first if no API there takes the keys."""
    with Probe(target) as probe:
        try:
            survey = Survey(target, probe)
        except Needs as need:
            raise InvalidInput(f"The suite needs {need}.") from None
        for check in checks:
            yield _result_of(check, survey)
        if probe.has_given_up:
            reason = "It stopped answering, or kept asking the suite to come back later."
            yield Result(_COMPLETE, Verdict.FAILED, 0, reason)


def _result_of(check: Check, survey: Survey) -> Result:
    hide, started = survey.target.keys.hide, time.monotonic()
    verdict, reason, cause, lines = Verdict.PASSED, "", "", []
    try:
        check.test(survey)
    except Failure as failure:
        verdict, reason = Verdict.FAILED, str(failure)
        # The same words, such as a wrong status, point to one fault only within a group.
        cause = failure.cause or f"{check.group}: {_FILE_TYPE.sub('', reason)}"
        lines = [line for exchange in failure.exchanges for line in exchange.transcript(hide)]
    except Needs as need:
        verdict, reason = Verdict.NOT_TESTED, f"It needs {need}."
    except DoesNotApply as exemption:
        verdict, reason = Verdict.DOES_NOT_APPLY, f"It does not apply, because {exemption}."
    reason, *lines = (printable(hide(text)) for text in (reason, *lines))
    return Result(check, verdict, time.monotonic() - started, reason, tuple(lines), hide(cause))
