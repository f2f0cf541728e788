"""Runs the services of docker-compose.yml as plain processes on loopback.

Commands, settings and the files in deploy/ are the real ones. Only addresses, ports and paths are
swapped for local ones.
"""

import json
import os
import re
import shutil
import signal
import subprocess
import sysconfig
import tempfile
from contextlib import suppress
from pathlib import Path

import pytest
import yaml

from tests.support.commands import variables_for

ROOT = Path(__file__).parents[2]
PATH = os.pathsep.join([sysconfig.get_path("scripts"), os.environ["PATH"], "/usr/sbin"])


def require(program):
    return shutil.which(program, path=PATH) or pytest.skip(f"{program} is not installed")


def resolved_services(*profiles, **variables):
    command = [require("docker-compose"), *(f"--profile={profile}" for profile in profiles)]
    # A file of the test's own, in place of any .env in the checkout.
    with tempfile.NamedTemporaryFile("w") as file:
        file.writelines(f"{name}={value}\n" for name, value in variables.items())
        file.flush()
        command += ["--env-file", file.name, "config"]
        checked = subprocess.run(command, cwd=ROOT, env={"PATH": PATH}, capture_output=True)
    assert (checked.returncode, checked.stderr) == (0, b"")
    return yaml.safe_load(checked.stdout)["services"]


def instructions(name):
    """The arguments of each such instruction in the Dockerfile."""
    text = (ROOT / "Dockerfile").read_text().replace("\\\n", " ")
    return re.findall(rf"^{name} (.*)$", text, re.MULTILINE)


def _exec_form(name):
    (arguments,) = instructions(name)
    return json.loads(arguments[arguments.index("[") :])


class Container:
    """`swaps` maps what the files say to what stands in for it here."""

    def __init__(self, service, folder, swaps):
        (folder / "tmp").mkdir(parents=True)
        self.folder, self.process = folder, None
        inside = {
            "/data": f"{folder}/data",
            "/tmp/": f"{folder}/tmp/",
            "/deploy": f"{folder}/deploy",
        }
        shipped = {"/scripts": ROOT / "scripts", "/opt/health": ROOT / "deploy" / "health"}
        self._swaps = {"0.0.0.0": "127.0.0.1"} | inside | shipped | swaps
        (folder / "data").mkdir()
        (folder / "deploy").mkdir()
        for name in ("nginx.conf", "s3.sh"):
            (folder / "deploy" / name).write_text(self._local((ROOT / "deploy" / name).read_text()))
        is_ours = "build" in service
        image = dict(pair.split("=") for pair in instructions("ENV")[0].split()) if is_ours else {}
        variables = image | service.get("environment", {})
        self.variables = variables_for({}) | {k: self._local(v) for k, v in variables.items()}
        self.variables["PATH"] = PATH
        self._entry = service.get("entrypoint") or (_exec_form("ENTRYPOINT") if is_ours else [])
        default = _exec_form("CMD") if is_ours and "entrypoint" not in service else []
        self._command = service.get("command", default)
        self._probe = service.get("healthcheck", {}).get("test", [])[1:]
        self._probe = self._probe or _exec_form("HEALTHCHECK")

    def start(self):
        with (self.folder / "log").open("ab") as log:
            self.process = subprocess.Popen(
                [self._local(word) for word in self._entry + self._command],
                stdout=log,
                stderr=log,
                start_new_session=True,
                env=self.variables,
                cwd=self.folder,
            )
        return self

    def run(self, *arguments):
        """As `docker compose run SERVICE ARGUMENTS` does."""
        return self._finish([*self._entry, *arguments])

    def probe(self):
        return self._finish(self._probe).returncode

    def is_healthy(self):
        assert self.process.poll() is None, self.log()
        return self.probe() == 0

    def log(self):
        return (self.folder / "log").read_text()

    def kill(self):
        if self.process:
            # The group is this process's own, and holds whatever it started.
            with suppress(ProcessLookupError):
                os.killpg(self.process.pid, signal.SIGKILL)
            self.process.wait(60)
            self.process = None

    def _finish(self, command):
        words = [self._local(word) for word in command]
        return subprocess.run(
            words, env=self.variables, cwd=self.folder, capture_output=True, text=True, timeout=120
        )

    def _local(self, text):
        longest_first = sorted(self._swaps, key=len, reverse=True)
        pattern = "|".join(map(re.escape, longest_first))
        return re.sub(pattern, lambda found: str(self._swaps[found[0]]), text)
