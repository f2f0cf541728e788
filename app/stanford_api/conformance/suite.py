"""Chooses checks and runs them."""

import time
from collections.abc import Iterator, Sequence
from fnmatch import fnmatchcase

from stanford_api.common.text import printable
from stanford_api.conformance.checks import Check, DoesNotApply, Failure, Needs, Result, Verdict
from stanford_api.conformance.probe import Probe
from stanford_api.conformance.rules import (
    authentication,
    discovery,
    extensions,
    files,
    filters,
    isolation,
    methods,
    replies,
    sending,
)
from stanford_api.conformance.survey import Survey
from stanford_api.conformance.target import Target
from stanford_api.errors import InvalidInput

_TOPICS = (discovery, authentication, replies, files, filters, isolation, methods, sending)
STANDARD = [check for topic in _TOPICS for check in topic.checks]
EXTENSIONS = list(extensions.checks)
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
    """Raises StanfordError, before any check, if there is no API there that takes the keys."""
    with Probe(target) as probe:
        try:
            survey = Survey(target, probe)
        except Needs as need:
            raise InvalidInput(f"The suite needs {need}.") from None
        for check in checks:
            yield _outcome(check, survey)
        if probe.has_given_up:
            reason = "It stopped answering, or kept asking the suite to come back later."
            yield Result(_COMPLETE, Verdict.FAILED, 0, reason)


def _outcome(check: Check, survey: Survey) -> Result:
    hide, started = survey.target.keys.hide, time.monotonic()
    verdict, reason, lines = Verdict.PASSED, "", []
    try:
        check.test(survey)
    except Failure as failure:
        verdict, reason = Verdict.FAILED, str(failure)
        lines = [line for exchange in failure.exchanges for line in exchange.transcript(hide)]
    except Needs as need:
        verdict, reason = Verdict.NOT_TESTED, f"It needs {need}."
    except DoesNotApply as exemption:
        verdict, reason = Verdict.DOES_NOT_APPLY, f"It does not apply, because {exemption}."
    reason, *lines = (printable(hide(text)) for text in (reason, *lines))
    return Result(check, verdict, time.monotonic() - started, reason, tuple(lines))
