import itertools
import subprocess
import sys
from datetime import UTC, datetime, timedelta

import pytest

from stanford_api.access import grants, machines, users
from stanford_api.access.actors import OPERATOR
from stanford_api.messages.generator import Site, generate
from tests.support.commands import run_command, variables_for
from tests.support.vendor_proxy import VendorProxy

_numbers = itertools.count(1)


class Office:
    """A forest company with a machine of its own, which reaches the server through a proxy."""

    def __init__(self, server, store, proxy, folder):
        number = next(_numbers)
        self.server, self.proxy, self.folder = server, proxy, folder
        self.user, self.machine, self.business_id = f"user{number}", f"M{number}", f"B {number}&ö"
        self._store = store
        _, self.key = users.add_user(store, OPERATOR, self.user)
        self.add_machine(self.machine)
        self.processes = []
        self._clock = (datetime(2025, 3, 1, tzinfo=UTC) + timedelta(hours=n) for n in range(999))

    def add_machine(self, machine):
        self.server.machine_keys[machine] = machines.add_machine(self._store, OPERATOR, machine)
        grant = grants.Grant(self.user, machine, self.business_id, ["*"])
        grants.grant(self._store, OPERATOR, grant)
        return machine

    def report(self, kind="mom", numbers=(), *, closed=False, user_id="site-1", **options):
        site = Site(user_id, self.business_id, numbers=numbers, closed=closed)
        defaults = {"machine": self.machine, "sites": [site], "created": next(self._clock)}
        return generate(kind, **defaults | options)

    def upload(self, *arguments, name=None, **options):
        body = self.report(*arguments, **options)
        self.server.upload(options.get("machine") or self.machine, body, name)
        return body

    def run(self, command, *arguments, url=None, **variables):
        settings = {"key": self.key, "data_dir": self.folder.parent / "unused"} | variables
        return run_command(command, url or self.proxy.url, *arguments, settings=settings)

    def pull(self, *flags, code=0, **options):
        outcome = self.run("pull", self.folder, *flags, **options)
        assert outcome.code == code, outcome.err
        return outcome

    def spawn_pull(self, *flags):
        """Returns the process, and the file that its stderr goes to."""
        log = self.folder.parent / f"pull-{len(self.processes)}.log"
        command = [sys.executable, "-m", "stanford_api", "pull", self.proxy.url, self.folder]
        with log.open("wb") as file:
            environment = variables_for({"key": self.key})
            self.processes.append(
                subprocess.Popen([*command, *flags], env=environment, stdout=file, stderr=file)
            )
        return self.processes[-1], log

    def files(self):
        found = self.folder.iterdir() if self.folder.exists() else ()
        return {path.name: path.read_bytes() for path in found if path.name != ".stanford"}

    def contents(self):
        return sorted(self.files().values())


@pytest.fixture(scope="module")
def shared_server(install_for_module):
    server = install_for_module().start()
    with server.open_store() as store:
        yield server, store


@pytest.fixture
def office(shared_server, tmp_path):
    server, store = shared_server
    with VendorProxy(server.url) as proxy:
        office = Office(server, store, proxy, tmp_path / "reports")
        yield office
        for process in office.processes:
            process.kill()
            process.wait()
