"""A server that forwards to fakes, and the moms to feed it with."""

import itertools
import json
from contextlib import ExitStack, contextmanager
from datetime import UTC, datetime, timedelta

from sqlalchemy import func, select

from stanford_api.messages.generator import Meters, generate
from stanford_api.storage.tables.forwarding import forwards
from stanford_api.storage.tables.reports import outbox
from tests.support.fake_emaint import FakeEmaint
from tests.support.fake_service import FakeService, Response
from tests.support.fake_toa4 import FakeToa4
from tests.support.processes import wait_until
from tests.support.shared import shared_path

QUICK = {"poll_seconds": 0.02, "retry_first_seconds": 0.02, "retry_cap_seconds": 0.1}
START = datetime(2025, 3, 14, 12, tzinfo=UTC)
POINTS = {"Hours": "h", "Fuel": "l", "Distance": "km", "Oil": "level"}
WEBHOOK_SECRET = "a-shared-secret-of-enough-length"


def mom(machine, day=0, hours=4000, *, litres=58_000, metres=3_100_000, **options):
    """The machine's report, `day` days after START."""
    meters = Meters(round(hours * 60), litres, metres)
    created = START + timedelta(days=day)
    return generate("mom", machine=machine, created=created, meters=meters, **options)


class Receiver(FakeService):
    """Takes webhooks. Each path is a command."""

    def command_of(self, request):
        return request.path.strip("/")

    def handle(self, request):
        return Response(b"", 204)

    def webhook(self, user, **more):
        table = {"user": user, "url": f"{self.url}/{user}", "secret": WEBHOOK_SECRET}
        # A call that a test holds must not time out and be sent again.
        return table | {"timeout": 300} | more

    def announced(self, user):
        return [json.loads(call.body)["data"]["id"] for call in self.calls(user)]


class Rig:
    """Each mapped machine has an asset of its own name, with all of POINTS."""

    def __init__(self, installation, emaint, toa4, receiver):
        self.server, self.emaint, self.toa4, self.receiver = installation, emaint, toa4, receiver
        self.points = {}
        self.store = None
        self._names = itertools.count()

    def configure(self, machines=None, **forwarding):
        machines = {name: {"asset": name} | own for name, own in (machines or {}).items()}
        for name in machines.keys() - self.points.keys():
            self.points[name] = self.emaint.add_asset(name, points=POINTS)
        self.server.settings |= {
            "emaint": self.emaint.settings(),
            "toa4": self.toa4.settings() | {"apprtype": "HARVESTER"},
            "forwarding": QUICK | {"machines": machines} | forwarding,
        }
        self.store = self.store or self.server.open_store()
        return self

    def saved(self, report):
        path = self.server.folder / f"report-{next(self._names)}"
        path.write_bytes(report)
        return path

    def add(self, *reports):
        """Import them, in this order, and return their ids."""
        return self.server.run("import", *map(self.saved, reports)).out.split()

    def feed(self, *reports):
        ids = self.add(*reports)
        self.settle()
        return ids

    def settle(self):
        pending = select(func.count()).select_from(forwards).filter_by(state="pending")
        unplanned = select(func.count()).select_from(outbox)
        left = select(pending.scalar_subquery() + unplanned.scalar_subquery())
        wait_until(lambda: not self.scalar(left), "the queue to empty")

    def scalar(self, statement):
        with self.store.database.read() as connection:
            return connection.scalar(statement)

    def forwards(self, machine, **wanted):
        found = self.server.run("forward", "list", "--json", "--machine", machine).json()
        return [each for each in found if wanted.items() <= each.items()]

    def states(self, machine, **wanted):
        return [each["state"] for each in self.forwards(machine, **wanted)]

    def retry(self, *chosen):
        self.server.run("forward", "retry", *(each["id"] for each in chosen))
        self.settle()

    def readings(self, machine, point="Hours"):
        return self.emaint.values_of(self.points[machine][point])

    def equipment(self, equipnum):
        return [item for item in self.toa4.equipment if item["equipnum"] == equipnum]

    def feed_shared(self, machine, folder, *names):
        """Import reference files one by one, under a machine that they do not name."""
        for name in names:
            self.server.run("import", shared_path(folder, name), "--machine", machine)
            self.settle()

    def orders(self, machine):
        return [order for order in self.emaint.work_orders if order["compid"] == machine]


@contextmanager
def rig_for(installation):
    with ExitStack() as running:
        fakes = [running.enter_context(fake()) for fake in (FakeEmaint, FakeToa4, Receiver)]
        rig = Rig(installation, *fakes)
        running.callback(lambda: rig.store and rig.store.close())
        running.callback(installation.stop)
        for fake in fakes:
            running.callback(fake.recover)
        yield rig
