"""A pin to 1,000 machines, beside the same pin to one."""

import itertools
from collections.abc import Iterator

from benchmarks.harness import Row, installation, medians, real_sample, seconds
from stanford_api.messages.generator import generate

MACHINES, ROUNDS = 1000, 21


def measure() -> Iterator[Row]:
    yield _row(real_sample("deere-3.3.pin") or generate("pin", size=1_200_000))
    yield _row(generate("pin", size=50_000))


def _row(pin: bytes) -> Row:
    with installation() as site:
        rows = (f"buyer,H{number},106,pin" for number in range(MACHINES))
        (site.folder / "table.csv").write_text("\n".join(["User,Machine,BusinessID,Types", *rows]))
        site.run("acl", "import", site.folder / "table.csv")
        key = site.run("user", "rotate", "buyer").out.strip()
        api, sent = site.spawn().api(key), itertools.count()

        def post(path: str) -> float:
            # Each differs from the last, or the inboxes would drop it as a repeat.
            body = pin + b"<!-- %d -->" % next(sent)
            return seconds(lambda: api.post(path, content=body).raise_for_status())

        one, everyone = medians(
            ROUNDS, lambda: post("/PIN/H0"), lambda: post("/PIN?BusinessID=106")
        )
        copies = len(list(site.settings["data_dir"].glob("blobs/*/*.gz"))) / next(sent)
        machines = site.run("machine", "list", "--json").json()
        if min(machine["waiting_instructions"] for machine in machines) != ROUNDS:
            raise AssertionError("A machine missed a broadcast")
    return Row(
        f"Broadcast a {len(pin) // 1000:,} KB pin to {MACHINES:,} machines",
        f"{everyone * 1000:.0f} ms: **{everyone / one:.1f}×** to one ({one * 1000:.0f} ms); "
        f"{copies:g} stored copy",
        "at most 3×, stored once",
        everyone <= 3 * one and copies == 1,
    )
