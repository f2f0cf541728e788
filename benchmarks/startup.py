"""How small an idle cab is, and how soon the program answers."""

import subprocess
import sys
import time

import psutil

from benchmarks.harness import MB, Row, installation, medians, seconds
from stanford_api.messages.generator import generate
from tests.support.installation import entries
from tests.support.processes import wait_until

ROUNDS = 5


def measure() -> list[Row]:
    with installation() as remote, installation(mode="local", machine="H1") as cab:
        export = cab.folder / "export"
        export.mkdir()
        cab.settings |= {"watch": export, "inbox_dir": cab.folder / "import", "settle_seconds": 0.2}
        cab.settings |= {"upstream": remote.spawn().url, "upstream_key": remote.add_machine("H1")}
        first = seconds(cab.spawn)
        (export / "a.hpr").write_bytes(generate("hpr", size=20 * MB))
        wait_until(lambda: entries(remote.api().get("/HPR")), "the report")
        time.sleep(5)
        resident = psutil.Process(cab.process.pid).memory_info().rss / MB

        def restart() -> float:
            cab.stop()
            return seconds(cab.spawn)

        start, usage, python = medians(
            ROUNDS,
            restart,
            lambda: _python("-m", "stanford_api", "--help"),
            lambda: _python("-c", ""),
        )
    return [
        Row(
            "An idle cab, after its first start and a 20 MB report",
            f"**{resident:.0f} MB** resident",
            "under 120 MB",
            resident < 120,
        ),
        Row("Start to first reply", f"{start:.2f} s; {first:.2f} s the first time"),
        Row("`stanford --help`", f"{usage:.2f} s; Python alone takes {python:.2f} s"),
    ]


def _python(*arguments: str) -> float:
    command = [sys.executable, *arguments]
    return seconds(lambda: subprocess.run(command, check=True, stdout=subprocess.DEVNULL))
