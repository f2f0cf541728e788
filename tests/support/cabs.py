"""A cab under test: an installation with an export folder and an import folder."""

import hashlib
import json
import re
import threading
from contextlib import closing
from dataclasses import asdict
from datetime import timedelta
from unittest import mock

from sqlalchemy import select

from stanford_api.cab.page_access import issue_ticket
from stanford_api.cab.status import cab_status
from stanford_api.common.times import now
from stanford_api.forwarding.upkeep import drain_outbox
from stanford_api.maintenance.expiry import clear_expired
from stanford_api.messages.generator import Site, generate
from stanford_api.production import queue as production
from stanford_api.production.reading import read_pending
from stanford_api.reports.index import file_id
from stanford_api.storage.tables.reports import files
from tests.support.browser import Visitor
from tests.support.faulty_proxy import UP, FaultyProxy
from tests.support.installation import entries
from tests.support.processes import wait_until

QUICK = {"settle_seconds": 0.05, "scan_seconds": 0.05, "sync_seconds": 0.1}


class Cab:
    def __init__(self, install, machine_id="H1", **settings):
        self.machine_id = machine_id
        self.site = install(mode="local", machine=machine_id, **QUICK)
        self.export, self.inbox = self.site.folder / "export", self.site.folder / "import"
        self.export.mkdir()
        self.site.settings |= {"watch": [self.export], "inbox_dir": self.inbox} | settings

    def link_to(self, remote, url=None):
        """Through `url`, if that is a proxy's. Takes effect at the next start."""
        remote.machine(self.machine_id)
        key = remote.machine_keys[self.machine_id]
        self.site.settings |= {"upstream": url or remote.url, "upstream_key": key}
        return self

    def start(self, **changed):
        self.site.restart(**changed)
        return self

    def id_of(self, report, file_type="mom"):
        return file_id(self.machine_id, hashlib.sha256(report).hexdigest(), file_type)

    def make(self, file_type="mom", **options):
        return generate(file_type, machine=self.machine_id, **options)

    def drop(self, name, report):
        """Write a report as the control system does, and return the id that it will get."""
        path = self.export / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(report)
        return self.id_of(report, path.suffix[1:].lower())

    def reports(self, file_type="MOM"):
        return entries(self.site.api().get(f"/{file_type}"))

    def delivered(self):
        """The import folder's files, by name."""
        return sorted(path for path in self.inbox.iterdir() if not path.name.startswith("."))

    def status(self):
        return self.site.run("status", "--json").json()

    def wait_for_status(self, **wanted):
        self._watch_status(lambda status: wanted.items() <= status.items(), f"status {wanted}")

    def wait_for_problem(self, words):
        def found(status):
            return next((each for each in status["problems"] if words in each), None)

        return self._watch_status(found, f"a problem with {words!r}")

    def _watch_status(self, condition, what):
        """Running the command fifty times a second would starve the server."""

        def current():
            return json.loads(json.dumps(asdict(cab_status(store)), default=str))

        with self.site.open_store() as store:
            return wait_until(lambda: condition(current()), what)


def wait_for_report(site, report_id):
    """Its bytes, once the site has it."""
    path = f"/{report_id.partition('.')[2]}/{report_id}"
    wait_until(lambda: site.api().head(path).is_success, report_id)
    return site.api().get(path).content


def synchronized_at(site, machine_id):
    return entries(site.api().get(f"/status/synchronization/{machine_id}"))


def expire_everything(site):
    """Run expiry as if a year had passed."""
    later = now() + timedelta(days=365)
    with (
        site.open_store() as store,
        mock.patch("stanford_api.maintenance.expiry.now", lambda: later),
    ):
        drain_outbox(store, threading.Event())
        # A report stays until its figures are read, which the server may be doing just now.
        wait_until(lambda: _has_read_all(store), "the figures")
        clear_expired(store, threading.Event())


def _has_read_all(store):
    read_pending(store, threading.Event())
    with store.database.read() as connection:
        return not any(
            connection.scalar(select(files.c.id).where(unread)) for unread in production.owed(store)
        )


def growing_series(report, steps):
    """Return what a harvester would have written on its way to this hpr: each with more stems."""
    ends = [found.end() for found in re.finditer(rb"</Stem>", report)]
    series = []
    for step in range(1, steps + 1):
        cut = report[: ends[len(ends) * step // steps - 1]] + report[ends[-1] :]
        time = rb"\g<1>%02d:%02d" % (step + 6, step * 7 % 60)
        series.append(re.sub(rb"(<(?:Creation|Modification)Date>.{11})..:..", time, cut, count=2))
    return series


class CabPage(Visitor):
    """The cab's own page, entered by the address that `stanford cab open` gives."""

    def __init__(self, address, cab):
        super().__init__(address)
        self.cab = cab
        self.root = address.partition("/enter")[0]
        self.secret = self.http.get(address).url.params["secret"]

    @classmethod
    def of_new(cls, cab):
        """Start the cab with nothing set up."""
        cab.inbox.mkdir()
        site = cab.start(machine=None, watch=None, inbox_dir=None).site
        return cls(f"{site.url}/cab/enter?ticket={issue_ticket(site.settings['data_dir'])}", cab)

    def open(self, path=""):
        return super().open(path, secret=self.secret)

    def submit(self, **typed):
        folders = {"watch": str(self.cab.export), "inbox_dir": str(self.cab.inbox)}
        return self.press(self.open("/setup"), "Save and connect", **folders | typed)

    def wait_for(self, words):
        return wait_until(lambda: words in (shown := self.open()).text and shown, repr(words))


def assert_reports_as_another(cab, remote):
    """The files say 12345, which is another machine's id at the remote. Sync works both ways."""
    remote.add_machine("12345")
    key = remote.add_machine("12345-south", "--reports-as", "12345")
    with closing(FaultyProxy(remote.settings["port"])) as proxy:
        cab.start(upstream=proxy.url, upstream_key=key)
        whole = generate("hpr", machine="12345", sites=[Site(numbers=range(1, 100))])
        costs = []
        for report in growing_series(whole, 99)[-2:]:
            before, stored_as = proxy.carried[UP], hashlib.sha256(report).hexdigest()
            cab.drop("a.hpr", report)
            assert wait_for_report(remote, file_id("12345-south", stored_as, "hpr")) == report
            costs.append(proxy.carried[UP] - before)
            wait_until(lambda: cab.reports("HPR") and cab.status()["reports_to_send"] == 0)
        assert costs[1] < costs[0] / 2, "the second goes as a patch on the first"
        remote.api().post("/PIN/12345-south", content=generate("pin"))
        assert [path.read_bytes() for path in wait_until(cab.delivered)] == [generate("pin")]
        wait_until(lambda: cab.status()["problems"] == [])
    assert entries(remote.api().get("/HPR?BaseMachineManufacturerID=12345")) == []
