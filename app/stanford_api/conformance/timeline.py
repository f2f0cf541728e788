"""Finds the date under which a server files a report, which no reply states, by bisection."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, time, timedelta
from functools import lru_cache

from stanford_api.conformance.expectations import Failure, Needs, expect
from stanford_api.conformance.samples import Sample
from stanford_api.conformance.standard import END, REPORTS, START
from stanford_api.conformance.survey import Survey, relying_on
from stanford_api.conformance.target import Mode

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
SECOND, MICROSECOND = timedelta(seconds=1), timedelta(microseconds=1)

_CLOCK_DIFFERENCE = timedelta(days=3)
# Trying the likely delays between creation and reception first halves the requests.
_DELAYS = (timedelta(0), SECOND, timedelta(hours=1), timedelta(days=7))


@dataclass(frozen=True)
class Filing:
    """A file, and the date under which the server lists it."""

    sample: Sample
    date: datetime
    """The last StartDate that lists the file."""
    step: timedelta
    """How finely the server lets that be found."""

    @property
    def is_by_creation(self) -> bool:
        created = self.sample.created
        if created is None:
            return False
        # A server may round or cut off the fraction. One that keeps it must match closely.
        is_near = abs(self.date - created) < SECOND
        return is_near and (not self.date.microsecond or abs(self.date - created) < SECOND / 1000)


def written(instant: datetime) -> str:
    return instant.astimezone(UTC).replace(tzinfo=None).isoformat() + "Z"


def horizon() -> datetime:
    """Return a midnight that is in the future by any server's clock."""
    return datetime.combine(datetime.now(UTC) + _CLOCK_DIFFERENCE, time(), UTC)


def filings(survey: Survey) -> list[Filing]:
    with relying_on("a StartDate that narrows the list"):
        return find_filings(survey)


@lru_cache(maxsize=1)
def find_filings(survey: Survey) -> list[Filing]:
    """Date one file of each type. Raises Failure if StartDate does not work at all."""
    survey.any_sample()
    firsts = (_with_date(survey.samples(code)) for code in survey.offered(REPORTS))
    chosen = list(filter(None, firsts)) or [survey.any_sample()]
    return [_locate(survey, sample) for sample in chosen]


def mode_of(survey: Survey) -> Mode | None:
    """Return the API's mode as it was stated, or else as the dates show it."""
    if survey.target.mode is None:
        with suppress(Needs):
            return "local" if all(each.is_by_creation for each in filings(survey)) else "remote"
    return survey.target.mode


def _with_date(samples: Iterable[Sample]) -> Sample | None:
    return next((sample for sample in samples if sample.created), None)


def _locate(survey: Survey, sample: Sample) -> Filing:
    def is_listed_from(start: datetime, end: datetime) -> bool:
        # The end only keeps the replies short.
        return survey.search(sample, {START: written(start), END: written(end + 2 * SECOND)})[0]

    end = horizon()
    is_listed, reply = survey.search(sample, {START: written(EPOCH), END: written(end)})
    expect(is_listed, f"The window from 1970 to beyond now lacks {sample.id}.", reply)
    is_listed, reply = survey.search(sample, {START: written(end), END: written(end + SECOND)})
    expect(not is_listed, f"A window in the future lists {sample.id}.", reply)
    created = (sample.created or EPOCH).replace(microsecond=0)
    second = _last(is_listed_from, EPOCH, end, SECOND, [created + delay for delay in _DELAYS])
    if not _takes_fractions(survey, sample, second):
        return Filing(sample, second, SECOND)
    guesses = [second + MICROSECOND, second + SECOND - MICROSECOND]
    exact = _last(is_listed_from, second, second + SECOND, MICROSECOND, guesses)
    # A server that drops fractions from StartDate lists the file all through its second.
    is_cut_off = exact == guesses[1]
    return Filing(sample, second, SECOND) if is_cut_off else Filing(sample, exact, MICROSECOND)


def _takes_fractions(survey: Survey, sample: Sample, second: datetime) -> bool:
    """Whether dates may have fractions. The standard promises only whole seconds."""
    before, after = written(second - SECOND * 1.499_999), written(second + SECOND * 2.500_001)
    wanted = {(START, before): True, (START, after): False, (END, before): False}
    with suppress(Failure):
        return all(survey.search(sample, dict([pair]))[0] == wanted[pair] for pair in wanted)
    return False


def _last(
    is_listed_from: Callable[[datetime, datetime], bool],
    low: datetime,
    high: datetime,
    step: timedelta,
    guesses: list[datetime],
) -> datetime:
    while high - low > step:
        halfway = low + (high - low) // step // 2 * step
        middle = next((guess for guess in guesses if low < guess < high), halfway)
        low, high = (middle, high) if is_listed_from(middle, high) else (low, middle)
    return low
