"""The paths that describe the server, and the sync status."""

import re
from contextlib import suppress
from datetime import datetime

from stanford_api.clients.http import is_loopback
from stanford_api.conformance import standard
from stanford_api.conformance.checks import Checks
from stanford_api.conformance.expectations import (
    DoesNotApply,
    Failure,
    Needs,
    document,
    entries,
    expect,
    expect_status,
)
from stanford_api.conformance.survey import (
    INVENTED,
    Survey,
    is_version_3_or_later,
    relying_on,
    spread,
)
from stanford_api.conformance.timeline import mode_of

checks = Checks()

_TIME = re.compile(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\dZ", re.ASCII)


def excuse_local_sync(survey: Survey, status: int) -> None:
    """End the check as not applicable if a local API lacks the sync status."""
    if status in (400, 404, 501) and mode_of(survey) == "local":
        raise DoesNotApply("a local API need not have the sync status")


@checks.add("transport.tls", "A remote API uses HTTPS.")
def _tls(survey: Survey) -> None:
    if survey.target.url.scheme == "https":
        return  # The survey's first request has verified the certificate.
    if is_loopback(survey.target.url):
        raise DoesNotApply("plain HTTP to this computer never leaves it")
    mode = mode_of(survey)
    if mode is None:
        raise Needs("--mode, or a report file whose date shows the mode")
    if mode == "local":
        raise DoesNotApply("a local API may use plain HTTP")
    raise Failure("This remote API answers over plain HTTP.", survey.get("Capabilities"))


@checks.add("discovery.apis", "GET / lists the API versions, among them File_v0.1.")
def _apis(survey: Survey) -> None:
    reply = survey.get("")
    expect(standard.API in entries(reply), f"{standard.API} is not listed.", reply)


@checks.add("discovery.spelling", "The File API is at /File/v0.1 or /File_v0.1.")
def _spelling(survey: Survey) -> None:
    if survey.spelling not in standard.SPELLINGS:
        replies = map(survey.get, standard.SPELLINGS)
        raise Failure(f"It is only at /{survey.spelling}.", *replies)


@checks.add("discovery.types", "GET /File/v0.1 lists the file types that the server supports.")
def _types(survey: Survey) -> None:
    reply = survey.get(survey.spelling)
    listed = {code.upper() for code in entries(reply)}
    known = {*standard.REPORTS, *standard.INSTRUCTIONS}
    expect(listed & known, "None of the standard's types is listed.", reply)
    for code in sorted(known - listed):
        unlisted, served = survey.get(survey.path(code)), []
        with suppress(Failure):
            served = entries(unlisted) if code in standard.REPORTS else []
        expect(not served, f"{code} files are served, but {code} is not listed.", reply, unlisted)


@checks.add("capabilities.form", "GET /Capabilities gives the elements of the standard's example.")
def _capabilities_form(survey: Survey) -> None:
    document(survey.capabilities, "capabilities")


@checks.add("capabilities.apis", "GET /Capabilities names the APIs, among them File_v0.1.")
def _capable_apis(survey: Survey) -> None:
    is_named = standard.API in survey.capability("API")
    expect(is_named, f"{standard.API} is not among the APIs.", survey.capabilities)


@checks.add("capabilities.versions", "The supported StanForD versions are 3.0 or later.")
def _versions(survey: Survey) -> None:
    versions = survey.capability("FileVersion")
    expect(versions, "It names no FileVersion.", survey.capabilities)
    for version in versions:
        is_recent = is_version_3_or_later(version)
        expect(is_recent, f"It offers version {version!r}.", survey.capabilities)


@checks.add(
    "capabilities.expiry", "GET /Capabilities gives the number of days that files are kept."
)
def _expiry(survey: Survey) -> None:
    has_days = any(days.isdecimal() for days in survey.capability("FileDaysToExpiry"))
    expect(has_days, "FileDaysToExpiry is missing, or is no number.", survey.capabilities)


@checks.add("sync.spelling", f"The sync status is at /File/v0.1/{standard.SYNC}.")
def _sync_spelling(survey: Survey) -> None:
    if not survey.machines:
        raise Needs("a machine")
    reply = survey.get(survey.path(standard.SYNC, survey.machines[-1]))
    if survey.sync_branch != standard.SYNC:
        misspelt = survey.get(survey.path(survey.sync_branch, survey.machines[-1]))
        problem = 'It is spelt "syncronization" here, without the "h" that the standard has.'
        raise Failure(problem, reply, misspelt)
    excuse_local_sync(survey, reply.status)
    with relying_on("a sync status that answers"):
        expect_status(reply, 200)


@checks.add("sync.time", "A machine's sync status is one time, as YYYY-MM-DDTHH:MM:SSZ.")
def _sync_time(survey: Survey) -> None:
    times = []
    for machine in spread(survey.machines, 10):
        reply = survey.get(survey.path(survey.sync_branch, machine))
        excuse_local_sync(survey, reply.status)
        found = entries(reply)
        expect(len(found) <= 1, "There is more than one Entry.", reply)
        expect(all(map(_is_time, found)), "The Entry is not a time of that form.", reply)
        times += found
    if not times:
        raise Needs("a machine that has completed a synchronization")


@checks.add("sync.unknown-machine", "The sync status of an unknown machine is 404.")
def _sync_unknown(survey: Survey) -> None:
    reply = survey.get(survey.path(survey.sync_branch, INVENTED))
    if reply.status != 404 and mode_of(survey) == "local":
        raise DoesNotApply("a local API need not have the sync status")
    expect_status(reply, 404)


def _is_time(text: str) -> bool:
    with suppress(ValueError):
        return bool(_TIME.fullmatch(text) and datetime.fromisoformat(text))
    return False
