"""`stanford import` of many small files, and of an object whose gaps keep growing."""

import re
import subprocess
import sys
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

from benchmarks.harness import Row, medians, real_sample, scratch, seconds, tool
from stanford_api.messages.generator import Site, generate
from tests.support.commands import variables_for
from tests.support.installation import Installation
from tests.support.release import Release, ReleasedInstallation

FILES, ROUNDS, GAPS = 1000, 3, 500
_LOG = re.compile(rb"<Log>.*?</Log>\s*", re.DOTALL)
_SAMPLES = (
    "komatsu-3.0-four-objects.mom",
    "komatsu-3.0-repairs.mom",
    "komatsu-3.0.MOM",
    "komatsu-3.3.mom",
    "ponsse-3.1.mom",
)


def measure() -> Iterator[Row]:
    with scratch() as folder:
        release = Release(folder)
        yield _many_files(release)
        yield _growing_gaps(release)


def _many_files(release: Release) -> Row:
    real = [sample for name in _SAMPLES if (sample := real_sample(name))]
    reports = real or [generate("mom", size=70_000)]
    with scratch() as folder:
        for number in range(FILES):
            report = reports[number % len(reports)] + b"<!-- %d -->" % number
            (folder / f"{number:04}.mom").write_bytes(report)
        xmllint = [tool("xmllint", "libxml2-utils"), "--stream", "--noout", *folder.iterdir()]
        new, old, plain = medians(
            ROUNDS,
            lambda: _import(folder, variables_for),
            lambda: _import(folder, release.variables_for),
            lambda: seconds(lambda: subprocess.run(xmllint, check=True)),
        )
    return Row(
        f"Import {FILES:,} {'real' if real else 'generated'} mom files",
        f"{new:.1f} s: **{old / new:.1f}×** the first release ({old:.1f} s); "
        f"`xmllint` takes {plain:.1f} s",
        "at least 5×",
        old >= 5 * new,
    )


def _import(folder: Path, environment_for) -> float:
    """Time the whole command, into an installation that exists and is empty."""
    with scratch() as data:

        def run(*arguments: object) -> bytes:
            command = [sys.executable, "-m", "stanford_api", *map(str, arguments)]
            environment = environment_for({"data_dir": data})
            return subprocess.run(command, env=environment, capture_output=True, check=True).stdout

        run("machine", "list")
        return seconds(lambda: run("import", folder, "--machine", "P1"))


def _growing_gaps(release: Release) -> Row:
    # Without logs and stem profiles the files are small, so parsing does not hide the gaps' cost.
    sites = [Site(numbers=range(2 * GAPS * n + 2, 2 * GAPS * (n + 1) + 1, 2)) for n in range(200)]
    reports = [_LOG.sub(b"", generate("hpr", sites=[site], stem_profiles=False)) for site in sites]
    today, released = (
        partial(Installation, production=False),
        partial(ReleasedInstallation, release),
    )
    few, many, old_few, old_many = medians(
        ROUNDS,
        *(
            partial(_upload_in_turn, install, reports[:count])
            for install in (today, released)
            for count in (20, 200)
        ),
    )
    return Row(
        f"One object whose files each add {GAPS} gaps",
        f"200 files {many:.1f} s: **{many / few:.1f}×** 20 files ({few:.2f} s). "
        f"The first release: {old_many:.1f} s, {old_many / old_few:.1f}×",
        "at most 12×",
        many <= 12 * few,
    )


def _upload_in_turn(install: Callable[[Path], Installation], reports: list[bytes]) -> float:
    with scratch() as folder:
        site = install(folder).spawn()
        try:
            site.upload("H1", generate("mom"))
            return seconds(lambda: [site.upload("H1", report) for report in reports])
        finally:
            site.stop()
