"""An instruction goes from the fleet service to the import folder, on a cab whose disk fails."""

import itertools
import threading

import pytest

from stanford_api.cab.import_folder import ImportFolder
from stanford_api.inbox.delivery import waiting_ids
from stanford_api.messages.generator import generate
from tests.support.installation import entries
from tests.support.processes import wait_until
from tests.torture.disk import Fault
from tests.torture.form import either
from tests.torture.power import FAULTS, Loss, after_power_cut, points_among

_numbers = itertools.count()


@pytest.fixture(scope="module")
def remote(install_for_module):
    return install_for_module().start()


class Rig:
    def __init__(self, remote, on_faulty_disk):
        self.remote, self.machine_id = remote, f"C{next(_numbers)}"
        self.upstream = remote.machine(self.machine_id)
        self.cab = cab = on_faulty_disk(self._prepare, mode="local", machine=self.machine_id)
        self.folder = cab.settings["inbox_dir"]
        cab.spawn()

    def _prepare(self, site):
        folder = site.settings["data_dir"].with_name("import")
        folder.mkdir()
        key = self.remote.machine_keys[self.machine_id]
        site.settings |= {"inbox_dir": folder, "upstream": self.remote.url, "upstream_key": key}
        site.settings |= {"scan_seconds": 0.1, "sync_seconds": 0.1}

    def deliver(self, fault):
        """Returns the instruction, and each state of the disk with whether the service had
        forgotten the instruction by the time that state ended."""
        disk, body, states = self.cab.disk, generate("spi", seed=next(_numbers)), []

        def note_state():
            with sending:
                states.append((disk.image(), not entries(self.upstream.get("/inbox"))))

        # An inbox that is empty before the send must not count as forgotten.
        with (sending := threading.Lock()):
            disk.before_sync, disk.fault = note_state, fault
            self.remote.api().post(f"/SPI/{self.machine_id}", content=body).raise_for_status()
        wait_until(lambda: fault.victim or self._is_done(body), "a fault, or delivery")
        disk.fault = None
        if fault.kills and fault.victim:
            self.cab.kill()
            self.cab.spawn()
        wait_until(lambda: self._is_done(body), "delivery")
        disk.before_sync = lambda: None
        note_state()
        assert copies_in(self.folder, body) == 1
        return body, states

    def require_once(self, body, states):
        for image, is_forgotten in states:
            with after_power_cut(image) as store:
                folder = store.settings.data_dir.with_name("import")
                ImportFolder(store, self.machine_id, folder).step(threading.Event())
                assert not waiting_ids(store, self.machine_id)
                if not is_forgotten <= (copies := copies_in(folder, body)) <= 1:
                    raise Loss(f"{copies} copies reached the control system")

    def _is_done(self, body):
        is_tidy = copies_in(self.folder, body) and not any(self.folder.glob(".*"))
        return is_tidy and not entries(self.upstream.get("/inbox"))


def copies_in(folder, body):
    return sum(path.read_bytes() == body for path in folder.glob("[0-9]*"))


def test_an_instruction_reaches_the_control_system_once_whatever_fails(
    remote, on_faulty_disk, record_property
):
    rig, trial, struck = Rig(remote, on_faulty_disk), Fault(10**9), 0
    rig.require_once(*rig.deliver(trial))
    # Each commit is a run of like writes, for which its first stands in.
    starts = [n for n, call in enumerate(trial.calls) if not n or call != trial.calls[n - 1]]
    for name in either(["EIO once", "kill"], FAULTS):
        for point in points_among([trial.calls[n] for n in starts], 2, name)[either(1, 0) :]:
            fault = Fault(starts[point], **FAULTS[name])
            body, states = rig.deliver(fault)
            print(name, point, fault.victim)
            # The first state in which the service has forgotten it is the one at risk.
            rig.require_once(body, [next(each for each in states if each[1]), states[-1]])
            struck += fault.victim is not None
    rig.cab.assert_no_crash_was_logged()
    assert struck
    record_property("faults", struck)


def test_the_check_finds_a_loss_when_the_import_folder_is_never_synced(remote, on_faulty_disk):
    rig = Rig(remote, on_faulty_disk)
    rig.cab.disk.ignores_sync_of = lambda path: rig.folder in (path, path.parent)
    body, states = rig.deliver(Fault(10**9))

    with pytest.raises(Loss, match="0 copies"):
        rig.require_once(body, states[-1:])
