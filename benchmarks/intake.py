"""Taking in large reports, beside xmllint, and what small requests feel meanwhile."""

import itertools
import re
import statistics
import subprocess
from collections.abc import Iterator
from pathlib import Path

import psutil

from benchmarks.harness import MB, Row, installation, medians, real_sample, scratch, seconds, tool
from stanford_api.messages.generator import generate
from tests.support.installation import Installation, entries
from tests.support.processes import peak_resident_bytes

ROUNDS = 5
SAMPLE = "komatsu-3.3.hpr"

_STEM = re.compile(rb"<Stem>.*?</Stem>\s*", re.DOTALL)
_SERIAL = re.compile(rb"(?<=<StemKey>)\d+|(?<=<StemNumber>)\d+")
_MACHINE_ID = re.compile(rb"(?<=<BaseMachineManufacturerID>)[^<]*")


def repeated_stems(size: int, *, first_key: int = 1) -> Iterator[bytes]:
    """Yield an hpr of machine H1: a real file whose stems repeat, with new keys, up to `size`.

    A larger file starts with the stems of a smaller one. Without the samples, they are generated.
    """
    sample = _MACHINE_ID.sub(b"H1", real_sample(SAMPLE) or generate("hpr", size=2 * MB))
    stems = list(_STEM.finditer(sample))
    written = stems[0].start()
    yield sample[:written]
    for key, stem in enumerate(itertools.cycle(stems), first_key):
        if written >= size:
            break
        renumbered = _SERIAL.sub(b"%d" % key, stem[0])
        written += len(renumbered)
        yield renumbered
    yield sample[stems[-1].end() :]


def measure() -> Iterator[Row]:
    with scratch() as folder:
        small, large, other = (
            _write(folder, megabytes, key) for megabytes, key in ((20, 1), (200, 1), (200, 2))
        )
        peaks: dict[Path, int] = {}
        xmllint = [tool("xmllint", "libxml2-utils"), "--stream", "--noout", str(large)]
        baseline, large_time, small_time = medians(
            ROUNDS,
            lambda: seconds(lambda: subprocess.run(xmllint, check=True)),
            lambda: _time_in_a_new_server(large, peaks),
            lambda: _time_in_a_new_server(small, peaks),
        )
        ratio, peak = large_time / baseline, peaks[large] / MB
        stems = "real" if real_sample(SAMPLE) else "generated"
        yield Row(
            f"Take in a 200 MB hpr of repeated {stems} stems, to the durable reply",
            f"{large_time:.2f} s: **{ratio:.1f}×** `xmllint --stream` ({baseline:.2f} s); "
            f"**{peak:.0f} MB** resident at most",
            "at most 2.5×; under 200 MB",
            ratio <= 2.5 and peak < 200,
        )
        slower, larger = large_time / small_time, peaks[large] / peaks[small]
        yield Row(
            "The same, beside 20 MB",
            f"{slower:.1f}× the time ({small_time:.2f} s), "
            f"{larger:.2f}× the memory ({peaks[small] / MB:.0f} MB)",
            "at most 12× and 1.3×",
            slower <= 12 and larger <= 1.3,
        )
        yield _small_requests_beside(large, other)


def _write(folder: Path, megabytes: int, first_key: int) -> Path:
    path = folder / f"{megabytes}-{first_key}.hpr"
    with path.open("wb") as file:
        file.writelines(repeated_stems(megabytes * MB, first_key=first_key))
    return path


def _start_upload(site: Installation, path: Path) -> subprocess.Popen[bytes]:
    command = [tool("curl", "curl"), "-sSf", "--noproxy", "*", "-X", "POST", "-T", str(path)]
    command += ["-H", f"X-Api-Key: {site.machine_keys['H1']}", f"{site.url}/Machine/v1/H1/files"]
    return subprocess.Popen(command, stdout=subprocess.DEVNULL)


def _time_in_a_new_server(path: Path, peaks: dict[Path, int]) -> float:
    with installation() as site:
        site.spawn().upload("H1", generate("mom"))
        elapsed = seconds(lambda: _start_upload(site, path).wait())
        if len(entries(site.api().get("/HPR"))) != 1:
            raise AssertionError("The report was not stored")
        peak = peak_resident_bytes(psutil.Process(site.process.pid))
        peaks[path] = max(peak, peaks.get(path, 0))
    return elapsed


def _small_requests_beside(*paths: Path) -> Row:
    with installation() as site:
        api, seeds = site.spawn().api(), itertools.count()
        file_id = site.upload("H1", generate("mom"))
        site.machine("H2")
        requests = itertools.cycle(
            [
                lambda: api.get("/HPR").raise_for_status(),
                lambda: api.get(f"/MOM/{file_id}").raise_for_status(),
                lambda: site.upload("H2", generate("mom", machine="H2", seed=next(seeds))),
            ]
        )
        idle = [seconds(next(requests)) for _ in range(300)]
        busy: list[float] = []
        uploads = [_start_upload(site, path) for path in paths]
        while any(upload.poll() is None for upload in uploads):
            busy.append(seconds(next(requests)))
        if any(upload.returncode for upload in uploads):
            raise AssertionError("An upload failed")
    return Row(
        "Lists, downloads and small uploads while two 200 MB uploads run",
        f"p99 {_p99(busy):.0f} ms (idle: {_p99(idle):.0f} ms). The slowest of {len(busy)} took "
        f"{max(busy) * 1000:.0f} ms, the uploads {sum(busy):.1f} s",
        "none waits for an upload",
        max(busy) < sum(busy) / 4,
    )


def _p99(times: list[float]) -> float:
    return statistics.quantiles(times, n=100, method="inclusive")[-1] * 1000
