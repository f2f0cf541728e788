"""An idle round on a source with 20,000 known files, beside fetching its lists with no memory."""

from collections.abc import Iterator

from benchmarks.harness import Row, installation, medians, seconds
from stanford_api.access.actors import OPERATOR
from stanford_api.clients.stanford import StanfordClient, listing
from stanford_api.sources.running import run_source
from tests.support.sources import Collector
from tests.support.sources_cloud import KEY, MakerCloud

FILES, MACHINES, ROUNDS = 20_000, 3, 7


def measure() -> Iterator[Row]:
    with installation() as site, MakerCloud() as cloud:
        cloud.machines = [f"H{number}" for number in range(MACHINES)]
        cloud.synchronized = dict.fromkeys(cloud.machines, "2025-03-14T12:00:00Z")
        collector = Collector(site)
        collector.add_cloud(cloud)
        collector.add_known_files(cloud, FILES)
        with (
            site.open_store() as store,
            StanfordClient(f"{cloud.url}/File/V1.0", KEY, auth="api-key") as client,
        ):
            run_source(store, OPERATOR, "s")
            cloud.requests.clear()
            run_source(store, OPERATOR, "s")
            requests = len(cloud.requests)
            idle, bare = medians(
                ROUNDS,
                lambda: seconds(lambda: run_source(store, OPERATOR, "s")),
                lambda: seconds(lambda: listing.list_reports(client, listing.report_types([]))),
            )
        downloads = len(cloud.downloaded())
    yield Row(
        f"An idle round on a source with {FILES:,} known files and {MACHINES} machines",
        f"{idle * 1000:.0f} ms: **{idle / bare:.1f}×** its lists alone ({bare * 1000:.0f} ms); "
        f"{requests} requests, {downloads} downloads",
        "no download, at most 25 requests",
        downloads == 0 and requests <= 25,
    )
