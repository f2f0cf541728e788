"""Clients that keep a server busy, and remember what they were promised."""

import gzip
import hashlib
import random
from dataclasses import dataclass, field

import brotli

from stanford_api.common.times import EPOCH, now
from stanford_api.messages.generator import Site, generate
from stanford_api.reports.index import file_id
from tests.support.installation import entries
from tests.support.xml_files import zipped

MACHINES = ("H1", "H2", "H3")
ORGANISATION = "north"
_SIZES = (None,) * 12 + (60_000,) * 6 + (400_000, 400_000, 3_000_000)


def digest(data):
    return hashlib.sha256(data).hexdigest()


def marked(xml, mark):
    """Bytes of its own, far more cheaply than by generating another file."""
    return xml + f"<!-- {mark} -->".encode()


@dataclass
class Promises:
    offered: dict = field(default_factory=dict)
    """The digest of every report that was ever sent, by the id that it must get."""
    stored: set = field(default_factory=set)
    sites: dict = field(default_factory=dict)
    """By report id: its machine, and its object if it names no organisation."""
    assigned: set = field(default_factory=set)
    sends: dict = field(default_factory=dict)
    """By digest, in the order sent: the machines that it was for."""
    queued: set = field(default_factory=set)
    fetched: dict = field(default_factory=lambda: {machine: {} for machine in MACHINES})
    """By machine, then by item id: the digest."""
    acknowledged: set = field(default_factory=set)


class Uploader:
    def __init__(self, site, promises, machine_id, seed):
        self._client, self._promises, self._id = site.machine(machine_id), promises, machine_id
        self._chance, self._made = random.Random(seed), {}
        self._unanswered = self._last = None

    def step(self):
        """After a kill it mostly sends the same again, as a cab does, and else never."""
        choice = self._chance.random()
        earlier = self._unanswered if choice < 0.7 else None
        self._unanswered = reports = earlier or (choice > 0.85 and self._last) or self._new()
        body, headers = self._packed(list(reports.values()))
        was_stored = reports.keys() <= self._promises.stored
        reply = self._client.post("/files", content=body, headers=headers)
        assert entries(reply) == list(reports)
        assert not was_stored or reply.status_code == 200
        self._promises.stored.update(reports)
        self._unanswered, self._last = None, reports

    def _new(self):
        reports = {}
        for _ in range(self._chance.choice((1, 1, 1, 3))):
            size = self._chance.choice(_SIZES)
            kind = "hpr" if size else "fpr"
            if size not in self._made:
                sites = [Site("SITE-NAME", ORGANISATION if size else None)]
                self._made[size] = generate(kind, machine=self._id, sites=sites, size=size)
            name = f"site-{len(self._promises.offered) // 20}"
            xml = self._made[size].replace(b"SITE-NAME", name.encode())
            xml = marked(xml, self._chance.random())
            reports[key := file_id(self._id, digest(xml), kind)] = xml
            self._promises.sites[key] = None if size else (self._id, name)
            self._promises.offered[key] = digest(xml)
        return reports

    def _packed(self, reports):
        if len(reports) > 1:
            return zipped({f"{n}.xml": xml for n, xml in enumerate(reports)}), {}
        return self._chance.choice(
            [
                lambda xml: (xml, {}),
                lambda xml: (gzip.compress(xml, 1), {}),
                lambda xml: (gzip.compress(xml, 1), {"Content-Encoding": "gzip"}),
                lambda xml: (brotli.compress(xml, quality=1), {"Content-Encoding": "br"}),
            ]
        )(reports[0])


class Sender:
    """Never repeats itself, so a second copy in an inbox is the server's doing."""

    def __init__(self, site, promises, seed):
        self._api, self._promises, self._chance = site.api(), promises, random.Random(seed)
        self._spi = generate("spi")

    def step(self):
        body = marked(self._spi, self._chance.random())
        machine_id = self._chance.choice((*MACHINES, "", ""))
        self._promises.sends[digest(body)] = (machine_id,) if machine_id else MACHINES
        self._api.post(f"/SPI/{machine_id}", content=body).raise_for_status()
        self._promises.queued.add(digest(body))


class Receiver:
    def __init__(self, site, promises, seed):
        self._clients = {machine_id: site.machine(machine_id) for machine_id in MACHINES}
        self._promises, self._chance = promises, random.Random(seed)

    def step(self):
        self.take(self._chance.choice(MACHINES), 4)

    def take(self, machine_id, most=None):
        client, promises = self._clients[machine_id], self._promises
        waiting = entries(client.get("/inbox"))
        assert not {(machine_id, item) for item in waiting} & promises.acknowledged
        for item in waiting[:most]:
            found = digest(client.get(f"/inbox/{item}").raise_for_status().content)
            assert promises.fetched[machine_id].setdefault(item, found) == found
            client.delete(f"/inbox/{item}").raise_for_status()
            promises.acknowledged.add((machine_id, item))


class Assigner:
    def __init__(self, site, promises, seed):
        self._admin, self._promises = site.client(site.owner_key, "/admin/v1"), promises
        self._chance = random.Random(seed)

    def step(self):
        named = [each for each in list(self._promises.sites.values()) if each][-30:]
        machine_id, name = self._chance.choice(named or [(MACHINES[0], "site-0")])
        rule = {"machine_id": machine_id, "field": "object", "value": name}
        reply = self._admin.post("/assignments", json=rule | {"business_id": ORGANISATION})
        reply.raise_for_status()
        self._promises.assigned.add((machine_id, name))


class Poller:
    """Lists in abutting windows, and downloads what it finds."""

    def __init__(self, api, promises, kind):
        self._api, self._promises, self._kind = api, promises, kind
        self._start, self._todo = EPOCH, []
        self.seen = []

    def step(self):
        end = now()
        window = {"StartDate": self._start.isoformat(), "EndDate": end.isoformat()}
        found = entries(self._api.get(f"/{self._kind}", params=window))
        self._start, self.seen, self._todo = end, self.seen + found, self._todo + found
        while self._todo:
            reply = self._api.get(f"/{self._kind}/{self._todo[-1]}").raise_for_status()
            assert digest(reply.content) == self._promises.offered[self._todo.pop()]
