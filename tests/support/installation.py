"""An installation under test, driven as its users drive it: by commands and over HTTP."""

import secrets
import subprocess
import sys
import threading
from pathlib import Path
from urllib.parse import quote

import httpx
from lxml import etree

from stanford_api.access.users import create_first_user
from stanford_api.clients.http import tls_context
from stanford_api.server.run import Server
from stanford_api.settings import load_settings
from stanford_api.storage.store import DATABASE_NAME, Store
from stanford_api.web.app import create_app
from tests.support.commands import environment_of, run_command, variables_for
from tests.support.processes import free_port, wait_until
from tests.support.templates import copy_sqlite_template


def entries(response):
    """The Entry texts of a successful reply."""
    assert response.is_success, (response.status_code, response.text)
    return [entry.text for entry in etree.fromstring(response.content).findall("Entry")]


def error_of(response):
    """Status, message and entries of an error reply."""
    root = etree.fromstring(response.content)
    assert (root.tag, root.findtext("Code")) == ("Error", str(response.status_code))
    return response.status_code, root.findtext("Message"), [e.text for e in root.findall("Entry")]


class Installation:
    """`start` serves from a thread, which is quick; `spawn` from a process, which can be killed."""

    def __init__(self, folder, **settings):
        folder.mkdir(parents=True, exist_ok=True)
        self.folder = folder
        self.settings = {
            "data_dir": folder / "data",
            "port": free_port(),
            "owner_key": secrets.token_hex(20),
            "min_free_space": "1MiB",
        } | settings
        self.log_path = folder / "server.log"
        self.machine_keys = {}
        self.process = None
        self._running = None
        self._clients = {}

    @property
    def owner_key(self):
        return self.settings["owner_key"]

    @property
    def origin(self):
        is_tls = self.settings.get("tls_self_signed") or self.settings.get("tls_cert")
        return f"{'https' if is_tls else 'http'}://127.0.0.1:{self.settings['port']}"

    @property
    def url(self):
        return self.origin + self.settings.get("path_prefix", "").rstrip("/")

    def open_store(self):
        with environment_of(self.settings):
            return Store(load_settings())

    def start(self, **changed):
        self.settings |= changed
        self._skip_migrating()
        store = self.open_store()
        server = Server(store, create_app)
        create_first_user(store)
        thread = threading.Thread(target=server.run, daemon=True)
        thread.start()
        self._running = server, thread
        wait_until(self._answers, "the server")
        return self

    def spawn(self, *flags, wait=True, **changed):
        self.settings |= changed
        with self.log_path.open("ab") as log:
            self.process = subprocess.Popen(
                [sys.executable, "-m", "stanford_api", "serve", *map(str, flags)],
                env=variables_for(self.settings),
                stdout=log,
                stderr=log,
            )
        if wait:
            wait_until(self._answers, "the server")
        return self

    def kill(self):
        self.process.kill()
        self.process.wait(60)
        self.process = None

    def stop(self):
        while self._clients:
            self._clients.popitem()[1].close()
        if self._running:
            server, thread = self._running
            server.stop()
            thread.join(60)
            self._running = None
        if self.process:
            self.process.terminate()
            try:
                self.process.wait(40)
            finally:
                self.kill()

    def restart(self, **changed):
        self.stop()
        return self.start(**changed)

    def run(self, *arguments, stdin=b"", check=True):
        if arguments[:1] in (("user",), ("machine",), ("import",), ("acl",)):
            self._skip_migrating()
        outcome = run_command(*arguments, settings=self.settings, stdin=stdin)
        assert not check or outcome.code == 0, outcome.err
        return outcome

    def add_user(self, name, *flags):
        return self.run("user", "add", name, *flags).out.strip()

    def add_machine(self, machine_id, *flags):
        self.machine_keys[machine_id] = self.run("machine", "add", machine_id, *flags).out.strip()
        return self.machine_keys[machine_id]

    def grant(self, user, machine="*", business_id="*", types="*", *flags):
        scope = ("--machine", machine, "--business-id", business_id, "--types", types)
        self.run("grant", user, *scope, *flags)

    def client(self, key=None, path=""):
        """Sends `key` as a Bearer token, or no credentials. Closed when the server stops."""
        if (key, path) not in self._clients:
            made_here = self.settings["data_dir"] / "tls" / "cert.pem"
            self._clients[key, path] = httpx.Client(
                base_url=self.url + path,
                headers={"Authorization": f"Bearer {key}"} if key else {},
                verify=tls_context(
                    made_here if made_here.exists() else self.settings.get("tls_cert")
                ),
                trust_env=False,
                timeout=60,
            )
        return self._clients[key, path]

    def api(self, key=None):
        """The File API's tree, as the first user unless another key is given."""
        return self.client(key or self.owner_key, "/File/v0.1")

    def machine(self, machine_id):
        """The machine's own routes. The machine is added if it has no key yet."""
        key = self.machine_keys.get(machine_id) or self.add_machine(machine_id)
        return self.client(key, f"/Machine/v1/{quote(machine_id, safe='')}")

    def upload(self, machine_id, body, name=None):
        """Send a report as its machine would, and return its id."""
        headers = (
            {"Content-Disposition": f"attachment; filename*=UTF-8''{quote(name)}"} if name else {}
        )
        (file_id,) = entries(self.machine(machine_id).post("/files", content=body, headers=headers))
        return file_id

    def inbox(self, machine_id):
        """The waiting instructions' bytes, oldest first."""
        machine = self.machine(machine_id)
        return [machine.get(f"/inbox/{item}").content for item in entries(machine.get("/inbox"))]

    def _skip_migrating(self):
        """Give a new SQLite installation its tables. One that is spawned migrates for itself."""
        path = Path(self.settings["data_dir"], DATABASE_NAME)
        if not (self.settings.get("database_url") or path.exists()):
            copy_sqlite_template(path)

    def _answers(self):
        assert not self.process or self.process.poll() is None, self.log_path.read_text()
        try:
            unverified = self.origin.startswith("https")
            verify = False if unverified else tls_context()
            return httpx.get(f"{self.origin}/healthz", verify=verify, trust_env=False).is_success
        except httpx.TransportError:
            return False
