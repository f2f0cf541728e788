"""Downloads of a 2 MB hpr, beside nginx and the release."""

import re
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from benchmarks.harness import MB, Row, installation, medians, real_sample, scratch, tool
from stanford_api.messages.generator import generate
from stanford_api.messages.reader import read_message
from tests.support.installation import Installation
from tests.support.processes import free_port, is_listening, wait_until
from tests.support.release import COMMIT, Release, ReleasedInstallation
from tests.support.wire import raw

ROUNDS, SECONDS = 3, 5
DISTINCT_FILES = 300

NGINX = """
daemon off; master_process off; worker_processes 1; pid nginx.pid; error_log stderr;
events {{}}
http {{
  access_log access.log; default_type application/xml; sendfile on; keepalive_requests 1000000;
  client_body_temp_path tmp; proxy_temp_path tmp; fastcgi_temp_path tmp;
  uwsgi_temp_path tmp; scgi_temp_path tmp;
  server {{
    listen 127.0.0.1:{port};
    location /live/ {{ alias ./; gzip on; gzip_types application/xml; gzip_comp_level 6; }}
    location /static/ {{ alias ./; gzip_static on; }}
  }}
}}
"""
# wrk asks for the given paths in turn.
WRK_SCRIPT = """
init = function(paths)
  requests, turn = {}, 0
  for i, path in ipairs(paths) do requests[i] = wrk.format(nil, path) end
end
request = function() turn = turn % #requests + 1; return requests[turn] end
"""


def measure() -> list[Row]:
    real = real_sample("komatsu-3.3.hpr")
    report = real or generate("hpr", size=2 * MB)
    gzipped = subprocess.run([tool("gzip", "gzip"), "-6"], input=report, capture_output=True).stdout
    machine = read_message([report]).machine_id or "H1"
    with (
        installation() as site,
        scratch() as folder,
        _nginx(folder, report, gzipped) as nginx,
        _released(folder) as released,
    ):
        key, released_key = _start(site, machine), _start(released, machine)
        released_path = f"/File/v0.1/HPR/{released.upload(machine, report)}"
        copies = (report + b"<!-- %d -->" % number for number in range(1, DISTINCT_FILES))
        paths = [f"/File/v0.1/HPR/{site.upload(machine, each)}" for each in (report, *copies)]
        (folder / "paths.lua").write_text(WRK_SCRIPT)
        one, before, many, live, static = medians(
            ROUNDS,
            lambda: _requests_per_second(folder, site.url, paths[:1], key),
            lambda: _requests_per_second(folder, released.url, [released_path], released_key),
            lambda: _requests_per_second(folder, site.url, paths, key),
            lambda: _requests_per_second(folder, nginx, ["/live/a.hpr"], key),
            lambda: _requests_per_second(folder, nginx, ["/static/a.hpr"], key),
        )
        _, best = raw(site.client(key), "GET", paths[0], {"Accept-Encoding": "gzip, br"})
    share = len(best) / len(gzipped)
    return [
        Row(
            f"Download a {'real' if real else 'generated'} 2 MB hpr as gzip, 16 connections",
            f"{one:,.0f} a second: **{one / live:.0f}×** nginx compressing on the fly "
            f"({live:,.0f}), {one / static:.2f}× nginx `gzip_static` ({static:,.0f})",
            "at least 20×",
            one >= 20 * live,
        ),
        Row(
            f"The same beside {COMMIT}",
            f"**{one / before:.2f}×** its {before:,.0f} a second",
            "at least 0.9×",
            one >= 0.9 * before,
        ),
        Row(f"The same over {DISTINCT_FILES} different files", f"{many:,.0f}: {many / live:.0f}×"),
        Row(
            "Bytes for that file with `gzip, br`",
            f"{len(best):,}: **{share:.2f}×** `gzip -6` ({len(gzipped):,})",
            "at most 0.5×",
            share <= 0.5,
        ),
    ]


def _start(site: Installation, machine: str) -> str:
    """Start a server, and return the key of a user who may fetch the machine's hpr files."""
    site.spawn().machine(machine)
    key = site.add_user("buyer")
    site.grant("buyer", machine, "*", "hpr")
    return key


@contextmanager
def _released(folder: Path) -> Iterator[Installation]:
    site = ReleasedInstallation(Release(folder / "release"), folder / "released")
    try:
        yield site
    finally:
        site.stop()


@contextmanager
def _nginx(folder: Path, report: bytes, gzipped: bytes) -> Iterator[str]:
    port = free_port()
    (folder / "a.hpr").write_bytes(report)
    (folder / "a.hpr.gz").write_bytes(gzipped)
    (folder / "nginx.conf").write_text(NGINX.format(port=port))
    command = [tool("nginx", "nginx-light"), "-p", folder, "-c", "nginx.conf", "-e", "stderr"]
    with subprocess.Popen(command) as nginx:
        try:
            wait_until(lambda: is_listening(port), "nginx")
            yield f"http://127.0.0.1:{port}"
        finally:
            nginx.terminate()


def _requests_per_second(folder: Path, url: str, paths: list[str], key: str) -> float:
    command = [
        tool("wrk", "wrk"),
        "-t1",
        "-c16",
        f"-d{SECONDS}s",
        "--timeout",
        "10s",
        "-s",
        str(folder / "paths.lua"),
    ]
    command += ["-H", "Accept-Encoding: gzip", "-H", f"Authorization: Bearer {key}"]
    output = subprocess.check_output([*command, url, "--", *paths], text=True)
    if "Non-2xx" in output or "Socket errors" in output:
        raise AssertionError(output)
    return float(re.findall(r"Requests/sec:\s+(\S+)", output)[0])
