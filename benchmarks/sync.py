"""What sync costs on the wire.

A cab process talks to a remote process over HTTPS, through a proxy that counts the bytes of both
directions. So the figures include HTTP and TLS, and leave out TCP and IP.
"""

import gzip
import statistics
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path

from sqlalchemy import select

from benchmarks.harness import Row, real_sample
from stanford_api.cab.queue import IS_UNANSWERED
from stanford_api.messages.generator.options import DEFAULT_CREATED
from stanford_api.messages.reader import read_message
from stanford_api.settings import Settings
from stanford_api.storage.store import Store
from stanford_api.storage.tables.cab import upstreams
from stanford_api.storage.tables.reports import files
from tests.support.cabs import Cab, growing_series, wait_for_report
from tests.support.faulty_proxy import FaultyProxy
from tests.support.installation import Installation
from tests.support.processes import wait_until

STEPS, LAST_BYTES = 40, 60_000_000
REAL_STEPS = 10
CUT_FILE_BYTES = 30_000_000
# Shares of an undisturbed upload. The last lands in the final part.
CUT_POINTS = (0.13, 0.41, 0.67, 0.99)
KIB = 1024


@dataclass
class Rig:
    cab: Cab
    remote: Installation
    proxy: FaultyProxy

    def cost_of(self, report: bytes) -> int:
        """Bytes on the wire from dropping a report until the cab has reported a complete sync."""
        before = self.proxy.total
        report_id = self.cab.drop("series.hpr", report)
        with self.cab.site.open_store() as store:
            wait_until(lambda: _has_synced_with(store, report_id), seconds=600)
        cost = self.proxy.total - before
        if wait_for_report(self.remote, report_id) != report:
            raise AssertionError("The report arrived damaged")
        return cost

    def await_syncs(self, count: int) -> None:
        wanted = self.syncs() + count
        wait_until(lambda: self.syncs() >= wanted, seconds=600)

    def syncs(self) -> int:
        return self.remote.log_path.read_text().count("/synchronization status=200")


def _has_synced_with(store: Store, report_id: str) -> bool:
    """Whether the cab has heard that a sync counted, since it took this report in."""
    statement = select(files.c.id).where(
        files.c.id == report_id,
        files.c.machine_id == upstreams.c.machine_id,
        files.c.received_at < upstreams.c.synchronized_at,
        ~IS_UNANSWERED,
    )
    with store.database.read() as connection:
        return connection.scalar(statement) is not None


@contextmanager
def _rig(sync_seconds: float, machine_id: str = "H1") -> Iterator[Rig]:
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))

        def install(**settings: object) -> Installation:
            site = Installation(Path(tempfile.mkdtemp(dir=folder)), **settings)
            stack.callback(site.stop)
            return site

        remote = install(tls_self_signed=True).spawn()
        proxy = stack.enter_context(closing(FaultyProxy(remote.settings["port"])))
        authority = remote.settings["data_dir"] / "tls" / "cert.pem"
        cab = Cab(
            install,
            machine_id,
            sync_seconds=sync_seconds,
            settle_seconds=0.2,
            upstream_ca=authority,
        )
        cab.link_to(remote, f"https://127.0.0.1:{proxy.port}").site.spawn()
        rig = Rig(cab, remote, proxy)
        wait_until(rig.syncs)
        yield rig


def _series() -> Row:
    wire = each_gzipped = last_gzipped = 0
    with _rig(sync_seconds=5) as rig:
        for step in range(1, STEPS + 1):
            # Every file has a header of its own, and it grows, which shifts all that follows.
            created = DEFAULT_CREATED + timedelta(hours=step)
            report = rig.cab.make("hpr", size=LAST_BYTES * step // STEPS, created=created)
            report = report.replace(b"seed 0", b"report" + b"." * step, 1)
            last_gzipped = len(gzip.compress(report, 6))
            each_gzipped += last_gzipped
            wire += rig.cost_of(report)
    ratio = wire / last_gzipped
    return Row(
        f"{STEPS}-step cumulative series to {LAST_BYTES // 10**6} MB, on the wire",
        f"{wire:,} bytes, {ratio:.2f}× gzip of the last file ({last_gzipped:,}); "
        f"gzip of each file is {each_gzipped / last_gzipped:.1f}×",
        "at most 1.5×",
        ratio <= 1.5,
    )


def _real_series(name: str) -> Row:
    what = f"{REAL_STEPS} steps of the real {name}, on the wire"
    report = real_sample(name)
    if report is None:
        return Row(what, "not measured: set STANFORD_TEST_SHARED")
    # At the default interval no idle round falls between the steps. Those have their own row.
    with _rig(60, str(read_message([report]).machine_id)) as rig:
        costs = [rig.cost_of(each) for each in growing_series(report, REAL_STEPS)]
    gzipped = len(gzip.compress(report, 6))
    ratio = sum(costs) / gzipped
    return Row(
        f"{what} ({report.count(b'</Stem>')} stems)",
        f"{sum(costs):,} bytes, {ratio:.2f}× gzip of the last file ({gzipped:,}); "
        f"{statistics.median(costs[1:]):,} a step after the first",
        "at most 1.2×",
        ratio <= 1.2,
    )


def _upload(cut_at: int | None) -> int:
    with _rig(sync_seconds=5) as rig:
        if cut_at is not None:
            rig.proxy.cut_after(cut_at)
        cost = rig.cost_of(rig.cab.make("hpr", size=CUT_FILE_BYTES))
        if cut_at is not None and not rig.proxy.faults["cut"]:
            raise AssertionError("The upload was not cut")
        return cost


def _cut() -> Row:
    whole = _upload(None)
    worst = max(_upload(int(whole * point)) for point in CUT_POINTS) - whole
    return Row(
        f"A cut upload, worst of {len(CUT_POINTS)} places",
        f"{worst / KIB:.0f} KiB again; starting over would cost up to {whole / KIB:,.0f} KiB",
        "at most 256 KiB",
        worst <= 256 * KIB,
    )


def _idle_hour() -> Row:
    """An hour's worth of rounds at the default interval, run faster, and the first handshake."""
    rounds = round(3600 / Settings.model_fields["sync_seconds"].default)
    with _rig(sync_seconds=0.2) as rig:
        start = rig.proxy.total
        rig.await_syncs(rounds)
        cost = rig.proxy.total
    return Row(
        f"An idle hour: {rounds} rounds, sped up",
        f"{cost:,} bytes; connecting and listing anew each round would cost {start * rounds:,}",
        "under 100,000 bytes",
        cost < 100_000,
    )


def measure() -> list[Row]:
    return [
        _series(),
        # Both real samples that have ten stems.
        _real_series("komatsu-3.3.hpr"),
        # Three stems a step, where HTTP and TLS cost more than the stems.
        _real_series("deere-3.0.hpr"),
        _cut(),
        _idle_hour(),
    ]
