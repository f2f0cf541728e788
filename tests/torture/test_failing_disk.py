"""Each disk call of a request fails in turn, and then the power goes."""

import errno
import itertools

import httpx
import pytest

from stanford_api.cab.patch_intake import own_content
from stanford_api.common.times import now
from stanford_api.inbox import delivery
from stanford_api.messages.generator import generate
from tests.support.installation import entries
from tests.torture.disk import Fault
from tests.torture.power import FAULTS, Loss, after_power_cut, points_among

NEVER = 10**9
_seeds = itertools.count()


def inbox_of(store, machine_id):
    items = (
        delivery.open_item(store, machine_id, i) for i in delivery.waiting_ids(store, machine_id)
    )
    return {item.id: b"".join(store.contents.read(item.content)) for item in items}


class Upload:
    def __init__(self, site):
        self.site, self.body = site, generate("mom", seed=next(_seeds))

    def request(self):
        self.reply = self.site.machine("H1").post("/files", content=self.body)
        return self.reply

    def has_lasted(self, store):
        (file_id,) = entries(self.reply)
        content = own_content(store, "H1", file_id)
        return content is not None and b"".join(store.contents.read(content)) == self.body


class Broadcast:
    def __init__(self, site):
        for machine in map(site.machine, ("H1", "H2")):
            for item in entries(machine.get("/inbox")):
                machine.delete(f"/inbox/{item}").raise_for_status()
        self.site, self.body = site, generate("spi", seed=next(_seeds))

    def request(self):
        return self.site.api().post("/SPI", content=self.body)

    def has_lasted(self, store):
        return all(list(inbox_of(store, each).values()) == [self.body] for each in ("H1", "H2"))


class Acknowledgement:
    def __init__(self, site):
        Broadcast(site).request().raise_for_status()
        self.machine = site.machine("H1")
        (self.item,) = entries(self.machine.get("/inbox"))

    def request(self):
        return self.machine.delete(f"/inbox/{self.item}")

    def has_lasted(self, store):
        return self.item not in inbox_of(store, "H1") and self.item in inbox_of(store, "H2")


@pytest.fixture
def site(on_faulty_disk):
    return on_faulty_disk(lambda site: [site.add_machine(each) for each in ("H1", "H2")]).spawn()


def require_lasting(site, work):
    with after_power_cut(site.disk.image()) as store:
        if not work.has_lasted(store):
            raise Loss(f"{type(work).__name__} was answered with success, and did not last")


def under(fault, site, work):
    """The status, or None if the server died."""
    site.disk.fault = fault
    try:
        return work.request().status_code
    except httpx.TransportError:
        assert fault.kills
        return None
    finally:
        site.disk.fault = None


@pytest.mark.parametrize("kind", [Upload, Broadcast, Acknowledgement])
def test_a_power_cut_at_any_point_leaves_a_sound_store_and_all_that_was_answered(site, kind):
    work, images = kind(site), []
    site.disk.before_sync = lambda: images.append(site.disk.image())

    assert work.request().is_success

    require_lasting(site, work)
    assert images
    for image in list(images):
        with after_power_cut(image) as store:
            if kind is Broadcast:
                assert inbox_of(store, "H1") == inbox_of(store, "H2")


@pytest.mark.parametrize("kind", [Upload, Broadcast, Acknowledgement])
def test_no_success_is_reported_for_what_a_failing_disk_did_not_keep(site, kind, record_property):
    struck = 0
    for name, manner in FAULTS.items():
        kind(site).request().raise_for_status()
        trial = Fault(NEVER)
        assert under(trial, site, kind(site)) < 300
        for point in points_among(trial.calls, 2, (kind.__name__, name)):
            work, fault = kind(site), Fault(point, **manner)
            status = under(fault, site, work)
            print(name, point, fault.victim, status)
            struck += fault.victim is not None
            if fault.kills and fault.victim:
                site.kill()
                site.spawn()
            elif status < 300:
                require_lasting(site, work)
            else:
                assert status in (503, 507)
                with after_power_cut(site.disk.image()):
                    pass

            assert work.request().is_success
            require_lasting(site, work)
    site.assert_no_crash_was_logged()
    assert struck >= len(FAULTS)
    record_property("faults", struck)


SYNCS = {
    "the blob": lambda path: path.parent.name == "tmp",
    "its folder": lambda path: path.parent.name == "blobs",
    "the folder above": lambda path: path.name == "blobs",
    "the database": lambda path: path.name.startswith("stanford.db"),
}


@pytest.mark.parametrize("ignored", SYNCS)
def test_the_check_finds_a_loss_when_a_sync_does_nothing(site, ignored):
    """The first test of this file is the control: the same upload lasts when all syncs work."""
    site.disk.ignores_sync_of = SYNCS[ignored]
    work = Upload(site)

    assert work.request().status_code == 201

    sign = "did not last" if ignored == "the database" else "missing or damaged"
    with pytest.raises(Loss, match=sign):
        require_lasting(site, work)


@pytest.mark.parametrize("error", [errno.ENOSPC, errno.EDQUOT], ids=errno.errorcode.get)
def test_a_full_disk_refuses_writes_and_goes_on_serving_reads(site, error):
    waiting, stored, late = Acknowledgement(site), Upload(site), Upload(site)
    (file_id,) = entries(stored.request())
    api, machine = site.api(), site.machine("H1")
    site.disk.fault = Fault(0, error, persists=True)

    for _ in range(2):
        assert late.request().status_code == 507
        assert api.post("/PIN/H1", content=generate("pin")).status_code == 507
        assert waiting.request().status_code in ((507,) if error == errno.ENOSPC else (503, 507))
        assert entries(api.get("/MOM")) == [file_id]
        assert entries(api.get("/MOM", params={"EndDate": now().isoformat()})) == [file_id]
        assert api.get(f"/MOM/{file_id}").content == stored.body
        assert entries(machine.get("/inbox")) == [waiting.item]
        assert machine.get(f"/inbox/{waiting.item}").is_success

    site.disk.fault = None
    for work in (late, waiting):
        assert work.request().is_success
        require_lasting(site, work)
    site.assert_no_crash_was_logged()


def first_start(on_faulty_disk, fault):
    site = on_faulty_disk(owner_key=None)
    site.disk.fault = fault
    is_up = site.try_to_spawn()
    site.disk.fault = None
    return site, is_up


def test_the_write_ahead_log_lasts_although_sqlite_ignores_a_failed_folder_sync(on_faulty_disk):
    site = on_faulty_disk(lambda site: site.add_machine("H1"))
    log = site.settings["data_dir"] / "stanford.db-wal"
    site.disk.fault = Fault(
        0, persists=True, among=lambda call: call.path == log.parent and log.exists()
    )

    if site.try_to_spawn() and (work := Upload(site)).request().is_success:
        require_lasting(site, work)

    assert site.disk.fault.victim


def test_a_failed_switch_to_the_write_ahead_log_does_not_go_unnoticed(on_faulty_disk):
    fault = Fault(0, among=lambda call: call.name == "sync" and call.path.name.endswith("journal"))

    site, is_up = first_start(on_faulty_disk, fault)

    assert fault.victim
    assert is_up
    assert (site.settings["data_dir"] / "stanford.db-wal").exists()


@pytest.mark.parametrize("name", ["EIO once", "ENOSPC from then on", "kill"])
def test_a_first_start_that_fails_anywhere_can_be_repeated(on_faulty_disk, name, record_property):
    trial = Fault(NEVER)
    first_start(on_faulty_disk, trial)[0].stop()
    # The schema is one commit of hundreds of like writes, of which the ends of each run stand in.
    calls = [None, *trial.calls, None]
    edges = [n for n, call in enumerate(trial.calls) if not calls[n] == call == calls[n + 2]]
    first_sync = [call.name for call in trial.calls].index("sync")
    chosen = points_among([trial.calls[n] for n in edges], 1, name)
    points = sorted({first_sync, *(edges[n] for n in chosen)})
    for point in points:
        fault = Fault(point, **FAULTS[name])
        site, is_up = first_start(on_faulty_disk, fault)
        print(point, fault.victim, is_up)
        if not is_up or (fault.kills and fault.victim):
            site.kill()
            site.spawn()
        work = Upload(site)
        assert work.request().status_code == 201
        require_lasting(site, work)
        site.assert_no_crash_was_logged()
        site.stop()
    record_property("faults", len(points))
