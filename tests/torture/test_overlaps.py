"""Requests whose outcome is in doubt, and what their retries must not suffer from."""

import socket
import threading
from contextlib import ExitStack, contextmanager
from unittest import mock

import pytest
from sqlalchemy.engine.default import DefaultDialect

from stanford_api.cab import uplink
from stanford_api.errors import Unavailable
from stanford_api.messages.generator import generate
from stanford_api.storage.blobs import FolderBlobs
from stanford_api.web.uploads import Uploads
from tests.support.installation import entries
from tests.support.processes import wait_until
from tests.support.wire import next_status, started_upload


@pytest.fixture(scope="module", params=["sqlite", "postgres"])
def site(request, install_for_module):
    on_postgres = request.param == "postgres"
    database = request.getfixturevalue("postgres").new_database() if on_postgres else {}
    return install_for_module(**database).start()


def require_only(site, machine_id, report):
    (file_id,) = entries(site.api().get("/MOM", params={"BaseMachineManufacturerID": machine_id}))
    assert site.api().get(f"/MOM/{file_id}").content == report
    site.run("verify")


@contextmanager
def commit_reporting_failure(number):
    """That commit of an upload's takes effect, and then its answer is lost."""
    commit, seen = DefaultDialect.do_commit, []

    def doubtful(dialect, connection):
        commit(dialect, connection)
        if threading.current_thread().name.startswith("intake"):
            seen.append(connection)
            if len(seen) == number:
                raise dialect.loaded_dbapi.OperationalError("the answer was lost")

    with mock.patch.object(DefaultDialect, "do_commit", doubtful):
        yield


@pytest.mark.parametrize(("number", "status_of_retry"), [(1, 201), (2, 200)])
def test_a_commit_that_takes_effect_but_reports_failure_loses_nothing(
    site, number, status_of_retry
):
    machine_id = f"D{number}"
    machine, pin = site.machine(machine_id), generate("pin")
    report = generate("mom", machine=machine_id)

    with commit_reporting_failure(number):
        assert machine.post("/files", content=report).status_code == 503
    with commit_reporting_failure(number):
        assert site.api().post(f"/PIN/{machine_id}", content=pin).status_code == 503
    site.run("verify")

    assert machine.post("/files", content=report).status_code == status_of_retry
    assert site.api().post(f"/PIN/{machine_id}", content=pin).status_code == 200
    assert site.inbox(machine_id) == [pin]
    require_only(site, machine_id, report)


def test_an_upload_that_stalls_on_the_wire_and_dies_leaves_its_retry_alone(site):
    report = generate("mom", machine="W1")

    with started_upload(site, "W1", len(report), report[:-10]) as stalled:
        site.upload("W1", report)
        stalled.shutdown(socket.SHUT_WR)
        assert b" 20" not in stalled.recv(12)

    require_only(site, "W1", report)


@pytest.mark.parametrize(("dies", "status"), [(True, 503), (False, 200)])
def test_an_upload_that_stalls_in_storage_leaves_its_finished_retry_alone(site, dies, status):
    machine_id = f"S{int(dies)}"
    report, put = generate("mom", machine=machine_id), FolderBlobs.put
    stalled, resumed = [], threading.Event()

    def stalling(blobs, sources):
        put(blobs, sources)
        if not stalled:
            stalled.append(blobs.path(next(iter(sources))))
            assert resumed.wait(60)
            if dies:
                raise Unavailable("The disk went away")

    with (
        mock.patch.object(FolderBlobs, "put", stalling),
        started_upload(site, machine_id, len(report), report) as first,
    ):
        wait_until(lambda: stalled, "the upload to stall")
        assert site.machine(machine_id).post("/files", content=report).status_code == 201
        resumed.set()
        assert next_status(first) == status

    assert not stalled[0].exists()
    require_only(site, machine_id, report)


def test_one_senders_slow_uploads_do_not_hold_up_another_machine(install):
    site = install().start()
    received, resumed = [], threading.Event()
    copy, take_in = Uploads._copy, uplink.take_in

    async def counted(*arguments):
        await copy(*arguments)
        received.append(arguments)

    def slow_for_one(store, upload, origin):
        assert origin.machine_id != "H1" or resumed.wait(100)
        return take_in(store, upload, origin)

    with (
        mock.patch.object(Uploads, "_copy", counted),
        mock.patch.object(uplink, "take_in", slow_for_one),
        ExitStack() as stack,
    ):
        stack.callback(resumed.set)
        reports = [generate("mom", seed=seed) for seed in range(6)]
        slow = [stack.enter_context(started_upload(site, "H1", len(r), r)) for r in reports]
        wait_until(lambda: len(received) == len(slow), "the bodies to arrive")

        report = generate("mom", machine="H2")
        assert site.machine("H2").post("/files", content=report, timeout=30).status_code == 201

        resumed.set()
        assert {next_status(each) for each in slow} == {201}
