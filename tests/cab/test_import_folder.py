import os
import shutil
import time
from pathlib import Path
from urllib.parse import quote

import pytest

from stanford_api.errors import Unavailable
from stanford_api.inbox import delivery
from stanford_api.messages.generator import generate
from tests.support.processes import wait_until


def post(cab, body, name="same.pin", file_type="PIN"):
    headers = {"Content-Disposition": f"attachment; filename*=UTF-8''{quote(name)}"}
    reply = cab.site.api().post(f"/{file_type}/{cab.machine_id}", content=body, headers=headers)
    assert reply.status_code == 200


def test_items_arrive_in_order_by_name_and_by_time_under_safe_names(cab):
    names = ["z.pin", "z.pin", "../../CON", "prices.exe", 'Å<1>:"?.PIN']
    pins = [generate("pin", seed=seed) for seed in range(len(names))]
    cab.start()

    for pin, name in zip(pins, names, strict=True):
        post(cab, pin, name)

    wait_until(lambda: len(list(cab.inbox.iterdir())) == len(cab.delivered()) == len(pins))
    assert [path.read_bytes() for path in cab.delivered()] == pins
    assert [path.name for path in cab.delivered()] == [
        "000001_z.pin",
        "000002_z.pin",
        "000003__CON.pin",
        "000004_prices.exe.pin",
        "000005_Å_1____.PIN",
    ]
    times = [path.stat().st_mtime // 2 for path in cab.delivered()]
    assert times == sorted(set(times))


def test_a_waiting_file_stays_first_after_a_new_data_folder_and_a_clock_jump(cab):
    cab.inbox.mkdir()
    (waiting := cab.inbox / "000001_same.pin").write_bytes(b"waiting")
    os.utime(waiting, (time.time() + 10**7,) * 2)

    post(cab.start(), generate("pin"))

    first, second = wait_until(lambda: cab.delivered()[1:] and cab.delivered())
    assert (first.read_bytes(), second.read_bytes()) == (b"waiting", generate("pin"))
    assert first.stat().st_mtime < second.stat().st_mtime


def test_a_missing_import_folder_is_waited_for_and_not_made_again(cab):
    cab.start().inbox.rmdir()
    post(cab.start(), generate("pin"))

    cab.wait_for_problem("cannot be put in the import folder")
    assert cab.status()["instructions_to_deliver"] == 1

    cab.inbox.mkdir()
    cab.wait_for_status(problems=[], instructions_to_deliver=0)
    assert len(cab.delivered()) == 1


@pytest.mark.parametrize("emptied", [False, True])
def test_an_item_published_but_not_recorded_comes_again_only_when_in_doubt(
    cab, monkeypatch, emptied
):
    def lose_power(*_):
        raise Unavailable("Power cut")

    with monkeypatch.context() as patched:
        patched.setattr(delivery, "acknowledge", lose_power)
        post(cab.start(), generate("pin"))
        (consumed,) = wait_until(cab.delivered)
        cab.site.stop()
    consumed.unlink()
    if emptied:
        shutil.rmtree(cab.inbox)
        cab.inbox.mkdir()

    cab.start().wait_for_status(instructions_to_deliver=0)

    assert len(cab.delivered()) == emptied


def test_an_item_staged_but_not_published_is_hidden_and_comes_after_a_restart(cab, monkeypatch):
    def lose_power(*_):
        raise OSError(5, "Power cut")

    with monkeypatch.context() as patched:
        cab.start()
        patched.setattr(Path, "rename", lose_power)
        post(cab, generate("pin"))
        cab.wait_for_problem("Power cut")
        cab.site.stop()
    assert not [path for path in cab.inbox.iterdir() if path.is_file()]

    cab.start().wait_for_status(instructions_to_deliver=0)

    assert [path.read_bytes() for path in cab.delivered()] == [generate("pin")]
