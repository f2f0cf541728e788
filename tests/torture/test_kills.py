"""SIGKILL at random moments, under mixed load."""

import os
import random
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import httpx

from stanford_api.storage.encodings import blob_names
from tests.support.archives import all_rows, execute
from tests.support.installation import entries
from tests.support.processes import wait_until
from tests.torture import load
from tests.torture.form import SEED, either
from tests.torture.load import MACHINES, ORGANISATION
from tests.torture.servers import Forked

KILLS = either(5, 200)
KINDS = ("hpr", "fpr")


def work_until_killed(client, killed, steps):
    try:
        while not killed.is_set():
            client.step()
            steps.append(client)
            time.sleep(0 if isinstance(client, load.Uploader) else 0.02)
    except httpx.TransportError:
        assert killed.is_set()


def run_and_kill(site, clients, chance, until):
    """Progress sets the moment, and not the clock, so that a busy machine tests as much."""
    killed, steps = threading.Event(), []
    site.spawn()
    with ThreadPoolExecutor(len(clients)) as pool:
        running = [pool.submit(work_until_killed, each, killed, steps) for each in clients]
        try:
            wait_until(lambda: until(steps) or any(each.done() for each in running), "progress")
            time.sleep(chance.uniform(0, 0.05))
        finally:
            killed.set()
            site.kill()
        for each in running:
            each.result()


def test_all_that_was_acknowledged_survives_kills_once_and_whole(forker, tmp_path, record_property):
    site, promises, chance = Forked(forker, tmp_path), load.Promises(), random.Random(SEED)
    uploaders = [load.Uploader(site, promises, each, chance.random()) for each in MACHINES]
    office = site.api(site.add_user("office"))
    site.grant("office", business_id=ORGANISATION)
    everything = [load.Poller(site.api(), promises, kind) for kind in KINDS]
    shared = [load.Poller(office, promises, kind) for kind in KINDS]
    others = (load.Sender, load.Receiver, load.Assigner)
    sender, receiver, assigner = (kind(site, promises, chance.random()) for kind in others)
    clients = [*uploaders, *everything, *shared, sender, receiver]

    try:
        for number in range(KILLS):
            # The admin API takes a while to load, so only some rounds wait for it.
            if number % 5 == 1:
                run_and_kill(site, [*clients, assigner], chance, lambda s: s.count(assigner) > 1)
            else:
                wanted = chance.randrange(8)
                run_and_kill(
                    site, clients, chance, lambda s, n=wanted: sum(map(s.count, uploaders)) >= n
                )
        site.run("verify")
        site.spawn()
        for poller in (*everything, *shared):
            poller.step()
        check_reports(site.api(), everything, promises.stored)
        check_reports(office, shared, {key for key in promises.stored if is_shared(promises, key)})
        check_inboxes(receiver, promises)
        record_property("leftovers", check_that_leftovers_are_swept(site))
        site.assert_no_crash_was_logged()
    finally:
        site.stop()
    for name in ("offered", "stored", "assigned", "sends", "queued", "acknowledged"):
        assert getattr(promises, name), f"the load held no {name}"
        record_property(name, len(getattr(promises, name)))


def is_shared(promises, report_id):
    return promises.sites[report_id] is None or promises.sites[report_id] in promises.assigned


def check_reports(api, pollers, promised):
    listed = [key for kind in KINDS for key in entries(api.get(f"/{kind}"))]
    assert len(listed) == len(set(listed))
    assert promised <= set(listed)
    assert sorted(key for poller in pollers for key in poller.seen) == sorted(listed)


def check_inboxes(receiver, promises):
    for machine_id in MACHINES:
        receiver.take(machine_id)
    got = {machine_id: list(items.values()) for machine_id, items in promises.fetched.items()}
    took_effect = promises.queued.union(*got.values())
    assert took_effect <= promises.sends.keys()
    for machine_id in MACHINES:
        meant = [key for key, machines in promises.sends.items() if machine_id in machines]
        assert got[machine_id] == [key for key in meant if key in took_effect]


def check_that_leftovers_are_swept(site):
    """Returns how many there were. They are made old, and the next start must clear them."""
    site.kill()
    data = site.settings["data_dir"]
    (data / "tmp" / "planted").touch()

    def leftovers():
        rows = all_rows(site)["contents"]
        wanted = {name for row in rows if row.state == "kept" for name in blob_names(row.key)}
        blobs = [path for path in data.glob("blobs/*/*") if path.name not in wanted]
        return [*data.glob("tmp/*"), *blobs, *(row for row in rows if row.state != "kept")]

    count = len(leftovers()) - 1
    for path in data.glob("tmp/*"):
        os.utime(path, (0, 0))
    execute(site, "UPDATE contents SET started_at = 0", "DELETE FROM turns")
    site.spawn()
    wait_until(lambda: not leftovers(), "the sweep")
    site.run("verify")
    return count
