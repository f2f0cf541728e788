"""The four parameters of a list of reports."""

from collections.abc import Callable
from datetime import UTC, datetime, timedelta

from stanford_api.conformance.checks import Checks
from stanford_api.conformance.expectations import Failure, Needs, entries, expect
from stanford_api.conformance.samples import Sample
from stanford_api.conformance.standard import END, MACHINE, OBJECT, REPORTS, START
from stanford_api.conformance.survey import INVENTED, Query, Survey, relying_on
from stanford_api.conformance.timeline import (
    EPOCH,
    SECOND,
    Filing,
    filings,
    find_filings,
    horizon,
    written,
)

checks = Checks()

_OBJECTS_PER_FILE = 4
_HOUR = timedelta(hours=1)


def expect_listed(survey: Survey, sample: Sample, query: Query) -> None:
    is_listed, reply = survey.search(sample, query)
    expect(is_listed, f"{sample.id} matches, but is not listed.", reply)


def expect_unlisted(survey: Survey, sample: Sample, query: Query) -> None:
    reply = survey.get(survey.path(sample.file_type), query)
    # The standard has both an empty list and 404 for a machine that does not exist.
    if not (reply.status == 404 and query.get(MACHINE) == INVENTED):
        expect(
            sample.id not in entries(reply), f"{sample.id} is listed, but does not match.", reply
        )


def _one_of_each_type(survey: Survey, merit: Callable[[Sample], int], what: str) -> list[Sample]:
    types = survey.offered(REPORTS)
    best = (max(survey.samples(code), key=merit, default=None) for code in types)
    found = [sample for sample in best if sample and merit(sample)]
    if not found:
        raise Needs(f"a report file within --max-file-mb that names {what}")
    return found


@checks.add("filter.machine", "BaseMachineManufacturerID keeps that machine's files and no others.")
def _machine(survey: Survey) -> None:
    for sample in _one_of_each_type(survey, lambda each: bool(each.machine), "its machine"):
        expect_listed(survey, sample, {MACHINE: sample.machine or ""})
        others = [machine for machine in survey.machines if machine != sample.machine]
        for other in (*others[:1], INVENTED):
            expect_unlisted(survey, sample, {MACHINE: other})


@checks.add("filter.object", "ObjectUserID keeps the files that hold that object and no others.")
def _object(survey: Survey) -> None:
    known = {name for sample in survey.samples() for name in sample.objects}
    for sample in _one_of_each_type(survey, lambda each: len(each.objects), "an ObjectUserID"):
        for name in sorted(sample.objects)[:_OBJECTS_PER_FILE]:
            expect_listed(survey, sample, {OBJECT: name})
        for other in (*sorted(known - sample.objects)[:1], INVENTED):
            expect_unlisted(survey, sample, {OBJECT: other})


@checks.add("filter.combined", "A file must match every parameter that is given.")
def _combined(survey: Survey) -> None:
    def names_both(sample: Sample) -> bool:
        return bool(sample.machine and sample.objects)

    sample = _one_of_each_type(survey, names_both, "its machine and an ObjectUserID")[0]
    end = horizon()
    matching = {MACHINE: sample.machine or "", OBJECT: min(sample.objects)}
    matching |= {START: written(EPOCH), END: written(end + SECOND)}
    expect_listed(survey, sample, matching)
    misses = {
        MACHINE: INVENTED,
        OBJECT: INVENTED,
        START: written(end),
        END: written(EPOCH + SECOND),
    }
    for name, miss in misses.items():
        expect_unlisted(survey, sample, matching | {name: miss})


@checks.add("filter.no-match", "When no file matches, the reply is 200 with an empty Response.")
def _no_match(survey: Survey) -> None:
    survey.first_offered(REPORTS)
    window = {START: "1971-01-01T00:00:00Z", END: "1971-01-01T00:00:01Z"}
    for file_type in survey.offered(REPORTS):
        reply = survey.get(survey.path(file_type), window)
        expect(not entries(reply), "Files are listed for a second in 1971.", reply)


@checks.add("dates.defaults", "Without dates, a list runs from 1970 until now.")
def _defaults(survey: Survey) -> None:
    window = {START: written(EPOCH), END: written(datetime.now(UTC).replace(microsecond=0))}
    has_files = False
    for file_type in survey.offered(REPORTS):
        path = survey.path(file_type)
        replies = [survey.get(path, query) for query in (window, None, window)]
        with relying_on("readable lists"):
            before, default, after = (set(entries(reply)) for reply in replies)
        # Asked twice, so that a file which expires or arrives meanwhile does not count.
        missing = (before & after) - default
        expect(
            not missing, f"The list without dates lacks {min(missing, default='')}.", *replies[:2]
        )
        has_files = has_files or bool(default)
    if not has_files:
        raise Needs("a report file")


@checks.add("dates.start", "StartDate leaves out earlier files.")
def _start(survey: Survey) -> None:
    for filing in find_filings(survey):
        second = filing.date.replace(microsecond=0)
        expect_listed(survey, filing.sample, {START: written(second)})
        expect_unlisted(survey, filing.sample, {START: written(second + SECOND), END: _later()})


@checks.add("dates.end", "EndDate leaves out later files.")
def _end(survey: Survey) -> None:
    for filing in filings(survey):
        second = filing.date.replace(microsecond=0)
        expect_listed(survey, filing.sample, {END: written(second + 2 * SECOND)})
        expect_unlisted(survey, filing.sample, {END: written(second - SECOND)})


@checks.add("dates.start-inclusive", "A file dated exactly StartDate is listed.")
def _start_inclusive(survey: Survey) -> None:
    for filing in filings(survey):
        sample, boundary = filing.sample, written(filing.date + filing.step)
        is_after, after = survey.search(sample, {START: boundary, END: _later()})
        is_before, before = survey.search(sample, {END: boundary})
        problem = f"{sample.id} is in neither of two windows that meet at {boundary}."
        expect(is_before or is_after, problem, before, after)


@checks.add("dates.end-exclusive", "A file dated exactly EndDate is not listed.")
def _end_exclusive(survey: Survey) -> None:
    for filing in filings(survey):
        sample, boundary = filing.sample, written(filing.date)
        is_after, after = survey.search(sample, {START: boundary})
        is_before, before = survey.search(sample, {END: boundary})
        problem = f"{sample.id} is in both of two windows that meet at {boundary}."
        expect(not (is_before and is_after), problem, before, after)


@checks.add("dates.basis", "Dates mean CreationDate in a local API, and reception in a remote one.")
def _basis(survey: Survey) -> None:
    dated = [(each, each.sample.created) for each in filings(survey) if each.sample.created]
    if not dated:
        raise Needs("a report file with a CreationDate")
    others = [pair for pair in dated if not pair[0].is_by_creation]
    is_wrong = {
        "local": bool(others),
        "remote": not others,
        None: bool(others) and all(_is_in_another_zone(*pair) for pair in others),
    }[survey.target.mode]
    if is_wrong:
        filing, created = (others or dated)[0]
        _, reply = survey.search(filing.sample, {START: written(filing.date)})
        dates = f"is filed under {written(filing.date)}, and was created {created.isoformat()}"
        raise Failure(f"{filing.sample.id} {dates}.", reply)


def _is_in_another_zone(filing: Filing, created: datetime) -> bool:
    """Whether the file is filed whole hours from its CreationDate, as by a misread offset."""
    shift = filing.date.replace(microsecond=0) - created.replace(microsecond=0)
    return _HOUR <= abs(shift) <= 14 * _HOUR and not shift % _HOUR


def _later() -> str:
    return written(horizon())
