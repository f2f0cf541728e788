import threading
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

import pytest

from stanford_api.common.times import now
from stanford_api.forwarding.upkeep import drain_outbox
from stanford_api.maintenance import expiry
from stanford_api.messages.generator import Site, generate
from tests.support.installation import entries
from tests.support.processes import wait_until


@pytest.fixture
def server(install, stack):
    """An unread report does not expire, and when it is read is up to a thread."""
    return install(**stack(migrated=True), production=False).start()


@pytest.fixture
def expire(server, monkeypatch):
    """Runs the server's expiry job as it would run 90 days after `moment`."""

    def run(moment):
        drain_outbox(store, threading.Event())
        with monkeypatch.context() as patch:
            patch.setattr(expiry, "now", lambda: moment + timedelta(days=90))
            expiry.clear_expired(store, threading.Event())

    with server.open_store() as store:
        yield run


@pytest.fixture
def blobs(server, request):
    if url := server.settings.get("storage_url"):
        return lambda: request.getfixturevalue("s3").names_under(url)
    return lambda: list(server.settings["data_dir"].glob("blobs/*/*"))


def test_expiry_really_deletes_old_reports_and_refused_files(server, expire, blobs):
    old = server.upload("H1", generate("mom", sites=[Site("old")]))
    server.machine("H1").post("/files", content=b"junk")
    between = now()
    new = server.upload("H1", generate("mom", sites=[Site("new", key=2)]))
    assert len(blobs()) == 6

    expire(between)

    assert entries(server.api().get("/MOM")) == [new]
    assert server.api().get(f"/MOM/{old}").status_code == 404
    assert len(blobs()) == 2
    assert [found["user_id"] for found in server.run("objects", "--json").json()] == ["new"]
    assert server.run("audit", "--event", "expire", "--json").json()[0]["subject"] == old


def test_an_undelivered_instruction_never_expires(server, expire, blobs):
    first, second = server.machine("H1"), server.machine("H2")
    server.api().post("/PIN", content=generate("pin"))
    (item,) = entries(first.get("/inbox"))
    first.delete(f"/inbox/{item}")

    expire(now())
    assert server.inbox("H2") == [generate("pin")]

    second.delete(f"/inbox/{item}")
    expire(now())
    assert blobs() == []


def test_an_organisation_gets_its_full_time_with_a_file_assigned_late(server, expire):
    file_id = server.upload("H1", generate("mom", sites=[Site("a")]))
    between = now()
    server.run("assign", "--business-id", "106", "--machine", "H1", "--object", "a")

    expire(between)

    assert entries(server.api().get("/MOM")) == [file_id]


def test_a_long_job_shows_no_gap_when_its_first_files_expire(server, expire):
    server.upload("H1", generate("fpr", sites=[Site(numbers=[1, 2])]))
    between = now()
    server.upload("H1", generate("fpr", sites=[Site(numbers=[3])]))

    expire(between)

    assert server.run("objects", "--json").json()[0]["loads"] == [[1, 3]]


def test_a_re_upload_between_an_expiry_and_its_deleting_keeps_its_bytes(
    server, expire, monkeypatch
):
    report = generate("mom")
    file_id = server.upload("H1", report)
    expired, uploaded = threading.Event(), threading.Event()

    def pause(_store):
        expired.set()
        uploaded.wait(60)

    monkeypatch.setattr(expiry, "expire_audit", pause)
    with ThreadPoolExecutor(1) as pool:
        expiring = pool.submit(expire, now())
        assert expired.wait(60)
        assert server.machine("H1").post("/files", content=report).status_code == 201
        uploaded.set()
        expiring.result()

    assert server.api().get(f"/MOM/{file_id}").content == report


def test_a_starting_server_expires_by_itself(install, monkeypatch):
    site = install(file_days_to_expiry=2)
    (site.folder / "a.mom").write_bytes(generate("mom"))
    site.run("import", site.folder / "a.mom")
    monkeypatch.setattr(expiry, "now", lambda: now() + timedelta(days=3))
    monkeypatch.setattr(expiry, "_HOUSEKEEPING_EVERY", timedelta(seconds=0.1))

    site.start()

    wait_until(lambda: not list(site.settings["data_dir"].glob("blobs/*/*")), "the expiry")
