"""The released program, taken from git history, to run beside today's."""

import io
import os
import subprocess
import sys
import zipfile
from pathlib import Path

from tests.support.commands import Outcome, variables_for
from tests.support.installation import Installation
from tests.support.processes import wait_until

COMMIT = "49bc434"
REPOSITORY = Path(__file__).parents[2]


class NoHistory(Exception):
    """This copy of the project lacks git, or the released commit."""


class Release:
    """The released source, unpacked into `folder`. It runs only in processes of its own."""

    def __init__(self, folder):
        self.source = folder.resolve() / "app"
        archive = ["git", "archive", "--format=zip", COMMIT, "app", "migrations", "schemas"]
        try:
            packed = subprocess.run(archive, cwd=REPOSITORY, capture_output=True, check=True)
        except (OSError, subprocess.CalledProcessError) as failure:
            raise NoHistory(f"git cannot supply the released commit, {COMMIT}") from failure
        zipfile.ZipFile(io.BytesIO(packed.stdout)).extractall(folder)
        # Today's package is installed under the same name, and must not be the one that is found.
        found = self.python("-c", "import stanford_api; print(stanford_api.__file__)").out
        assert Path(found.strip()).is_relative_to(self.source), found

    def variables_for(self, settings):
        """The environment in which Python finds the release, with exactly these settings."""
        return variables_for(settings) | {"PYTHONPATH": os.fspath(self.source)}

    def python(self, *arguments, settings=None, stdin=b""):
        done = subprocess.run(
            [sys.executable, *map(str, arguments)],
            env=self.variables_for(settings or {}),
            input=stdin,
            capture_output=True,
        )
        return Outcome(done.returncode, done.stdout.decode(), done.stderr.decode())

    def run(self, *arguments, settings=None, stdin=b""):
        """Run a `stanford` command of the release."""
        return self.python("-m", "stanford_api", *arguments, settings=settings, stdin=stdin)


class ReleasedInstallation(Installation):
    """An installation whose server and commands are the release's."""

    def __init__(self, release, folder, **settings):
        super().__init__(folder, **settings)
        self.release = release

    def open_store(self):
        raise AssertionError("today's code would upgrade the release's data")

    def spawn(self, *flags, command="serve", wait=True, **changed):
        self.settings |= changed
        with self.log_path.open("ab") as log:
            self.process = subprocess.Popen(
                [sys.executable, "-m", "stanford_api", command, *map(str, flags)],
                env=self.release.variables_for(self.settings),
                stdout=log,
                stderr=log,
            )
        if wait:
            wait_until(self._answers, "the released server")
        return self

    start = spawn

    def run(self, *arguments, stdin=b"", check=True):
        outcome = self.release.run(*arguments, settings=self.settings, stdin=stdin)
        assert not check or outcome.code == 0, outcome.err
        return outcome
