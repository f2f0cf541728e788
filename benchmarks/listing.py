"""One organisation's last 24 hours, in a store and in one ten times its size."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from datetime import timedelta

from benchmarks.fleet import fill
from benchmarks.harness import Row, installation, medians, seconds
from stanford_api.common.times import now
from tests.support.backends import Postgres
from tests.support.installation import entries

MACHINES, ROUNDS = 1000, 51
# Files and days. Both get as many files a day, so both give an answer of the same size.
SMALL, LARGE = (100_000, 8.9), (1_000_000, 89)


def measure() -> Iterator[Row]:
    yield _row("SQLite", dict)
    with closing(Postgres()) as postgres:
        yield _row("PostgreSQL", postgres.new_database)


def _row(name: str, new_database: Callable[[], dict[str, str]]) -> Row:
    with ExitStack() as running:
        polls = [_poller(running, new_database(), *size) for size in (SMALL, LARGE)]
        counts = [len(poll()) for poll in polls]
        if not 0.9 < counts[0] / counts[1] < 1.1:
            raise AssertionError(f"The answers differ in size: {counts}")
        small, large = medians(ROUNDS, lambda: seconds(polls[0]), lambda: seconds(polls[1]))
    return Row(
        f"One organisation's last 24 hours among {LARGE[0]:,} files, on {name}",
        f"{large * 1000:.1f} ms for {counts[1]} ids: **{large / small:.2f}×** among "
        f"{SMALL[0]:,} ({small * 1000:.1f} ms for {counts[0]})",
        "at most 1.5×",
        large <= 1.5 * small,
    )


def _poller(
    running: ExitStack, settings: dict[str, str], files: int, days: float
) -> Callable[[], list[str]]:
    site = running.enter_context(installation(**settings))
    with site.open_store() as store:
        fleet = fill(store, files=files, machines=MACHINES, days=days)
    api = site.spawn().api(fleet.company_keys["1000"])
    start = (fleet.last_received_at - timedelta(days=1)).isoformat()
    # Ending at the present makes each poll pay for sealing the reception clock, as a real one does.
    return lambda: entries(
        api.get("/HPR", params={"StartDate": start, "EndDate": now().isoformat()})
    )
