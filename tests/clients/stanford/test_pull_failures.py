"""Whatever goes wrong, `pull` loses no file, and saves none twice or in part."""

import errno
import gzip
import os

import pytest

from stanford_api.common import durable
from tests.support.fake_service import Response
from tests.support.processes import wait_until

FAULTS = {
    "server error": lambda body: Response(b"down", 500),
    "not found": lambda body: Response(b"", 404),
    "redirect": lambda body: Response(b"", 302, {"Location": "/login"}),
    "cut off": lambda body: Response(body[:900], 200, {"Content-Length": len(body)}),
    "short, with a true length": lambda body: Response(body[:-30]),
    "short gzip": lambda body: Response(
        gzip.compress(body)[:-4], 200, {"Content-Encoding": "gzip"}
    ),
    "unknown encoding": lambda body: Response(body, 200, {"Content-Encoding": "lzw"}),
    "empty": lambda body: Response(b""),
    "login page": lambda body: Response(b"<html><body>Sign in</body></html>"),
    "error as 200": lambda body: Response(b"<Error><Message>Later</Message></Error>"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_failed_download_is_retried_after_it_has_left_the_listing(office, fault):
    first, second = office.upload(), office.upload()
    bad = FAULTS[fault](first)
    office.proxy.answer(bad.body, status=bad.status, headers=bad.headers, only="download")
    assert "1 left for the next run" in office.pull("--type", "mom", code=1).err
    assert office.contents() == [second]

    office.pull("--type", "mom", "--since", "2999-01-01")
    assert office.contents() == sorted([first, second])
    assert not list(office.folder.glob(".stanford/*/*"))


def test_a_file_that_is_broken_on_the_server_is_kept_aside(office):
    half = office.upload()[:700]
    office.proxy.answer(half, only="download")
    error = office.pull("--type", "mom", code=1).err
    (kept,) = office.folder.glob(".stanford/unreadable/*")
    assert kept.read_bytes() == half
    assert str(kept) in error
    assert office.files() == {}


def test_a_file_that_has_expired_fails_one_run_and_is_still_asked_for(office):
    body, window = office.upload(), ("--type", "mom", "--since", "2999-01-01")
    office.proxy.fail(only="download")
    office.pull("--type", "mom", code=1)
    office.proxy.fail(2, status=404, only="download")
    assert "left the server" in office.pull(*window, code=1).err
    assert "1 never fetched" in office.pull(*window).err
    office.pull(*window)
    assert office.contents() == [body]


def test_files_that_always_fail_do_not_starve_the_rest(office):
    bodies = [office.upload() for _ in range(11)]

    def only_the_last_works(request, response):
        if response.body in bodies[:10]:
            response.status = 500

    office.proxy.after = only_the_last_works
    office.pull("--type", "mom", code=1)
    assert len(office.proxy.calls("download")) == 10
    office.pull("--type", "mom", code=1)
    assert office.contents() == bodies[10:]


@pytest.mark.parametrize(
    "listing",
    ["", "<html/>", "<Response><Entry>a</Entry>", '["a"]', "<Response><File>a</File></Response>"],
)
def test_a_listing_that_cannot_be_read_is_not_taken_for_an_empty_one(office, listing):
    body = office.upload()
    office.proxy.answer(listing, only="HPR")
    assert "Cannot list hpr" in office.pull("--type", "hpr,mom", code=1).err
    assert office.contents() == [body]


def test_a_rate_limit_is_waited_out(office):
    body = office.upload()
    for call in ("MOM", "download"):
        office.proxy.answer("", status=429, headers={"Retry-After": "0"}, times=2, only=call)
    office.pull("--type", "mom")
    assert office.contents() == [body]


def test_a_second_pull_waits_and_finishes_the_work_of_one_that_is_killed(office):
    bodies = [office.upload("fpr", [number]) for number in (1, 2, 3)]
    passed, held = (office.proxy.hold_reply(only="download") for _ in range(2))
    passed.release()
    first, _ = office.spawn_pull()
    assert held.applied.wait(60)
    second, log = office.spawn_pull()
    wait_until(lambda: "Waiting for another pull" in log.read_text())
    assert office.contents() == bodies[:1]

    first.kill()
    assert second.wait(60) == 0
    assert office.contents() == sorted(bodies)
    assert "loads 1-3" in log.read_text()
    assert len(office.proxy.calls("download")) == 4


@pytest.mark.parametrize("step", [lambda *_: None, os.link, os.rename], ids=["no", "half", "all"])
def test_a_stop_while_a_file_moves_to_its_name_leaves_one_copy(office, monkeypatch, step):
    def stop_after_the_step(staged, target):
        step(staged, target)
        raise OSError(errno.ENOSPC, "No space left on device")

    body = office.upload(name="day.mom")
    with monkeypatch.context() as patch:
        patch.setattr(durable, "publish", stop_after_the_step)
        assert "No space left" in office.pull("--type", "mom", code=1).err
    office.pull("--type", "mom")
    assert office.files() == {"day.mom": body}
    assert len(office.proxy.calls("download")) == 1


def test_a_name_that_is_taken_during_the_run_is_not_overwritten(office):
    body = office.upload(name="day.mom")

    def take_the_name(request):
        if request.command == "download":
            (office.folder / "day.mom").write_bytes(b"mine")

    office.proxy.before = take_the_name
    office.pull("--type", "mom")
    assert office.contents() == sorted([body, b"mine"])


def test_a_damaged_ledger_is_named_and_left_alone(office):
    office.pull("--type", "mom")
    ledger = office.folder / ".stanford" / "ledger.db"
    ledger.write_bytes(b"not a database" * 100)
    assert str(ledger) in office.pull("--type", "mom", code=1).err
    assert ledger.read_bytes() == b"not a database" * 100
