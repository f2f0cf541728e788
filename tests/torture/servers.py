"""Real server processes that start in a fraction of a second, since hundreds are needed."""

import json
import os
import signal
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import httpx

from tests.support.commands import variables_for
from tests.support.installation import Installation
from tests.support.processes import wait_until


class Forker:
    def __init__(self, shim):
        self._process = subprocess.Popen(
            [sys.executable, "-P", Path(__file__).with_name("forker.py")],
            env=os.environ | ({"LD_PRELOAD": str(shim)} if shim else {}),
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )

    def ask(self, request):
        print(json.dumps(request), file=self._process.stdin, flush=True)
        return json.loads(self._process.stdout.readline())

    def close(self):
        self._process.communicate(timeout=60)


class _Child:
    """As much of Popen as `Installation` uses."""

    def __init__(self, forker, request):
        self._forker = forker
        self.pid = forker.ask(request)
        self.returncode = None

    def poll(self):
        if self.returncode is None:
            self.returncode = self._forker.ask(self.pid)
        return self.returncode

    def kill(self):
        if self.returncode is None:
            os.kill(self.pid, signal.SIGKILL)

    terminate = kill

    def wait(self, seconds):
        wait_until(lambda: self.poll() is not None, "the server to end", seconds)


class Forked(Installation):
    def __init__(self, forker, folder, *, disk=None, memory_cap=None, **settings):
        super().__init__(folder, **settings)
        self.disk = disk
        self._forker = forker
        self._memory_cap = memory_cap

    def try_to_spawn(self):
        """Returns whether it came up."""
        request = {
            "variables": variables_for(self.settings) | (self.disk.variables if self.disk else {}),
            "log": str(self.log_path),
            "memory_cap": self._memory_cap,
            # The audit trail's own commits would cover up for a sync that a request left out.
            "flush_seconds": 3600 if self.disk else None,
        }
        self.process = _Child(self._forker, request)
        wait_until(lambda: self.process.poll() is not None or self._is_up(), "the server")
        return self.process.returncode is None

    def spawn(self):
        assert self.try_to_spawn(), self.log_path.read_text()
        return self

    @contextmanager
    def running(self):
        try:
            yield self.spawn()
            self.assert_no_crash_was_logged()
        finally:
            self.stop()

    def assert_no_crash_was_logged(self):
        log = self.log_path.read_text()
        assert "Traceback" not in log, log[log.find("Traceback") :][:6000]

    def _is_up(self):
        try:
            return self.client().get("/healthz").is_success
        except httpx.TransportError:
            return False
