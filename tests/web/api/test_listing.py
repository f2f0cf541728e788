import threading
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta

import pytest

from stanford_api.common.times import now
from stanford_api.messages.generator import Site, generate
from stanford_api.reports import reception
from tests.support.installation import entries, error_of

NOON = datetime(2024, 5, 2, 12, tzinfo=UTC)


@pytest.fixture(scope="module")
def cab(install_for_module, stack):
    """Local mode, holding reports made an hour before noon, at noon, and an hour after."""
    cab = install_for_module(**stack(migrated=True), mode="local").start()
    made = {
        "late": ("H1", 1, [Site("a & å")]),
        "early": ("H2", -1, [Site("x"), Site("a & å")]),
        "noon": ("H1", 0, [Site("x")]),
    }
    cab.names = {
        cab.upload(
            machine,
            generate("mom", machine=machine, sites=sites, created=NOON + timedelta(hours=hours)),
        ): name
        for name, (machine, hours, sites) in made.items()
    }
    return cab


@pytest.mark.parametrize(
    ("query", "expected"),
    [
        ("", "early noon late"),
        ("StartDate=2024-05-02T12:00:00Z", "noon late"),
        ("EndDate=2024-05-02T12:00:00Z", "early"),
        ("StartDate=2024-05-02T12:00:00Z&EndDate=2024-05-02T12:00:00Z", ""),
        ("starttime=2024-05-02T12:00:00Z&ENDTIME=2024-05-02T13:00:00Z", "noon"),
        ("StartDate=2024-05-02T12:00:00.0010000Z", "late"),
        ("StartDate=2024-05-02T14:00:00%2B02:00", "noon late"),
        ("StartDate=2024-05-02T14:00:00+02:00", "noon late"),
        ("StartDate=2024-05-02T09:00:00-03:00", "noon late"),
        ("StartDate=2024-05-02T12:00:00", "noon late"),
        ("StartDate=2024-05-02&EndDate=2024-05-03", "early noon late"),
        ("StartDate=1970-01-01T00:00:00.OZ", "early noon late"),
        ("StartDate=0001-01-01T00:00:00Z&EndDate=9999-12-31T23:59:59Z", "early noon late"),
        ("BaseMachineManufacturerID=H1", "noon late"),
        ("ObjectUserId=a+%26+%C3%A5", "early late"),
        ("ObjectUserID=a+%26+%E5", "early late"),
        ("ObjectUserID=X", ""),
        ("ObjectUserID=x&basemachinemanufacturerid=H2", "early"),
    ],
)
def test_local_mode_filters_on_creation_date_machine_and_object(cab, query, expected):
    listed = entries(cab.api().get(f"/MOM?{query}"))

    assert " ".join(cab.names[file_id] for file_id in listed) == expected


@pytest.mark.parametrize(
    ("query", "at_fault"),
    [
        ("StartDate=yesterday", ["StartDate"]),
        ("StartDate=2024-13-01&EndDate=2024-02-30", ["StartDate", "EndDate"]),
        ("StartDate=0001-01-01T00:00:00%2B10:00", ["StartDate"]),
        ("EndDate=", ["EndDate"]),
        ("ObjectUserID=a&objectuserid=a", ["ObjectUserID"]),
        ("StartDate=2024-01-01&StartTime=2024-01-01", ["StartDate"]),
        ("Machine=H1", ["Machine"]),
        ("%3Cb%3E%01=1", ["<b>\\x01"]),
        ("ObjectUserID=%00", ["ObjectUserID"]),
        ("StartDate=2024-05-03&EndDate=2024-05-02", ["StartDate", "EndDate"]),
    ],
)
def test_a_bad_parameter_is_400_and_is_named(cab, query, at_fault):
    assert error_of(cab.api().get(f"/MOM?{query}"))[::2] == (400, at_fault)


def window(api, start, end):
    dates = {"StartDate": start.isoformat(), "EndDate": end.isoformat()}
    return entries(api.get("/MOM", params=dates))


def test_remote_mode_filters_on_reception_and_a_repeat_does_not_move_it(server):
    report = generate("mom", created=NOON)
    before = now()
    file_id = server.upload("H1", report)
    after = now()
    server.upload("H1", report)

    assert window(server.api(), NOON, before) == []
    assert window(server.api(), before, after) == [file_id]
    assert window(server.api(), after, now()) == []


def test_abutting_windows_give_every_file_once_while_uploads_are_in_flight(server, monkeypatch):
    real_stamp = reception.stamp

    def stamp_then_dawdle(*arguments):
        # Widens the gap between stamp and commit, into which a careless listing would fall.
        moment = real_stamp(*arguments)
        threading.Event().wait(0.01)
        return moment

    monkeypatch.setattr(reception, "stamp", stamp_then_dawdle)
    machines = [f"H{number}" for number in range(6)]
    for machine in machines:
        server.machine(machine)

    def upload_some(machine):
        return [server.upload(machine, generate("mom", machine=machine, seed=n)) for n in range(10)]

    seen, start, polls = [], now(), 0
    with ThreadPoolExecutor(len(machines)) as pool:
        uploads = [pool.submit(upload_some, machine) for machine in machines]
        while True:
            is_last = all(upload.done() for upload in uploads)
            end = now()
            seen += window(server.api(), start, end)
            start, polls = end, polls + 1
            if is_last:
                break

    assert polls > 3
    assert sorted(seen) == sorted(file_id for upload in uploads for file_id in upload.result())


def test_a_clock_that_steps_back_cannot_put_a_file_into_an_answered_window(server, monkeypatch):
    answered_until = now()
    assert window(server.api(), NOON, answered_until) == []
    monkeypatch.setattr(reception, "now", lambda: now() - timedelta(minutes=5))

    file_id = server.upload("H1", generate("mom"))

    assert window(server.api(), NOON, answered_until) == []
    assert window(server.api(), answered_until, now()) == [file_id]


def test_a_long_list_comes_whole_and_compressed(server, monkeypatch):
    ids = [f"{number:032x}.hpr" for number in range(2000)]
    monkeypatch.setattr("stanford_api.reports.retrieval.list_ids", lambda *_: ids)

    reply = server.api().get("/HPR", headers={"Accept-Encoding": "gzip"})

    assert (entries(reply), reply.headers["content-encoding"]) == (ids, "gzip")
    assert int(reply.headers["content-length"]) == reply.num_bytes_downloaded
