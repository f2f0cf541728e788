import threading
from datetime import timedelta

import pytest
from sqlalchemy import event, func, select, update

from stanford_api import audit
from stanford_api.access.actors import OPERATOR
from stanford_api.access.users import find_user
from stanford_api.common.times import now
from stanford_api.errors import NotFound
from stanford_api.forwarding import queue, upkeep
from stanford_api.forwarding.jobs import jobs, owed
from stanford_api.messages.generator import Repair
from stanford_api.reports.expiry import expire_reports
from stanford_api.storage.tables.forwarding import forwards
from stanford_api.storage.tables.reports import outbox
from tests.support.fake_emaint import FakeEmaint
from tests.support.forwarding import mom
from tests.support.processes import wait_until

HOURS = {"hours_point": "Hours"}


def expire_everything(rig):
    expire_reports(rig.store, now(), owed(rig.store), threading.Event())
    return [file["id"] for file in rig.server.run("files", "list", "--json").json()]


def test_after_an_outage_everything_arrives_in_order(rig):
    rig.configure({"H1": HOURS}).server.start()
    rig.emaint.go_down()
    rig.add(*(mom("H1", day, 4000 + day) for day in range(4)))
    wait_until(lambda: [each["attempts"] > 1 for each in rig.forwards("H1")] == [1, 0, 0, 0])
    assert "Cannot reach eMaint" in rig.forwards("H1")[0]["last_error"]
    assert queue.oldest_pending_at(rig.store) <= now()

    rig.emaint.come_up()
    rig.settle()

    assert rig.readings("H1") == [4000, 4001, 4002, 4003]
    assert queue.oldest_pending_at(rig.store) is None


def test_a_hanging_target_delays_neither_intake_nor_other_targets(rig):
    with FakeEmaint() as second:
        point = second.add_asset("H2", points={"Hours": "h"})["Hours"]
        machines = {"H1": HOURS | {"equipnum": "H1"}, "H2": HOURS | {"emaint_account": "second"}}
        hooks = {
            name: rig.receiver.webhook("owner", url=f"{rig.receiver.url}/{name}") for name in "ab"
        }
        rig.configure(machines, emaint_accounts={"second": second.settings()}, webhooks=hooks)
        rig.server.start()
        holds = rig.emaint.hold_reply(), rig.receiver.hold_reply(only="a")
        ids = [rig.server.upload("H1", mom("H1"))]
        wait_until(lambda: all(hold.applied.is_set() for hold in holds))

        ids.append(rig.server.upload("H2", mom("H2")))

        wait_until(lambda: second.values_of(point) and rig.toa4.equipment)
        wait_until(lambda: rig.receiver.announced("b") == ids)
        assert (len(rig.emaint.requests), len(rig.receiver.calls("a"))) == (1, 1)
        in_flight = rig.forwards("H1", target="emaint")[0]["id"]
        assert "being sent" in rig.server.run("forward", "drop", in_flight, check=False).err


def test_retry_after_is_obeyed_for_that_machine_alone_until_the_owner_retries(rig):
    rig.configure({"H1": HOURS, "H2": HOURS}).server.start()
    rig.emaint.answer("", status=429, headers={"Retry-After": "3600"}, only="Reading")
    rig.add(mom("H1"), mom("H2"))
    wait_until(lambda: rig.states("H2") == ["done"])

    [waiting] = queue.list_forwards(rig.store, OPERATOR, state="pending")
    assert waiting.next_attempt_at > now() + timedelta(minutes=50)
    rig.retry({"id": waiting.id})
    assert rig.readings("H1") == [4000]


def test_a_forward_that_keeps_failing_is_parked_in_the_end(rig):
    rig.configure({"H1": HOURS}, give_up_days=0.1 / 86400).server.start()
    rig.emaint.go_down()
    rig.feed(mom("H1"))

    assert "give_up_days" in rig.forwards("H1", state="parked")[0]["last_error"]


def test_a_wrong_password_is_tried_once_and_a_mended_one_needs_no_restart(rig, tmp_path, caplog):
    secret = tmp_path / "password"
    secret.write_text("wrong-pass-0815\n")
    rig.configure({"H1": HOURS})
    rig.server.settings["emaint"] |= {"password": None, "password_file": secret}
    hold = rig.emaint.hold_reply()
    rig.add(*(mom("H1", day, 4000 + day) for day in range(3)))
    rig.server.start()
    wait_until(lambda: len(rig.forwards("H1")) == 3)
    hold.release()
    rig.settle()
    assert (rig.states("H1"), len(rig.emaint.requests)) == (["parked"] * 3, 1)
    assert "wrong-pass" not in rig.server.run("forward", "list").out + caplog.text

    secret.write_text(rig.emaint.password)
    rig.server.run("forward", "retry", "--parked")
    rig.settle()

    assert rig.readings("H1") == [4000, 4001, 4002]


def test_an_unreadable_file_blocks_nothing_and_goes_once_it_is_mended(rig):
    rig.configure({"H1": {"documents": ["mom"]}, "H2": HOURS})
    report = mom("H1", repairs=[Repair()])
    rig.add(report)
    for blob in (rig.server.settings["data_dir"] / "blobs").glob("*/*"):
        blob.unlink()
    rig.server.start()
    rig.feed(mom("H2"))
    [parked] = rig.forwards("H1", state="parked")
    assert ("damaged" in parked["last_error"], rig.readings("H2")) == (True, [4000])

    rig.add(report)
    rig.retry(parked)

    assert (len(rig.orders("H1")), len(rig.emaint.documents)) == (1, 1)


def test_a_file_is_kept_while_owed_and_adds_nothing_when_imported_after_expiry(rig):
    rig.configure({"H1": HOURS | {"documents": ["mom"]}}).server.start()
    report = mom("H1", repairs=[Repair()])
    _, implausible = rig.feed(report, mom("H1", 1, 9000))
    assert expire_everything(rig) == [implausible]

    rig.server.run("forward", "drop", rig.forwards("H1", state="held")[0]["id"])
    assert expire_everything(rig) == []

    calls = len(rig.emaint.requests)
    rig.feed(report)
    assert len(rig.emaint.requests) == calls


def test_an_owner_sees_and_steers_only_their_own_forwards(rig):
    server = rig.configure({"H1": HOURS, "H2": HOURS}).server
    for owner, machine in (("anna", "H1"), ("bo", "H2")):
        server.add_user(owner)
        server.add_machine(machine, "--owner", owner)
    server.start()
    rig.feed(mom("H1", hours=240_000), mom("H2", hours=240_000))
    with rig.store.database.read() as connection:
        anna = find_user(connection, "anna", True)

    [mine] = queue.list_forwards(rig.store, anna)
    assert (mine.machine_id, queue.count_forwards(rig.store, anna, state="held")) == ("H1", 1)
    assert queue.list_forwards(rig.store, anna, machine_id="H2") == []
    for change in (queue.retry_forward, queue.drop_forward):
        for forward_id in (rig.forwards("H2")[0]["id"], 10**30):
            with pytest.raises(NotFound):
                change(rig.store, anna, forward_id)
    assert queue.drop_forward(rig.store, anna, mine.id).state == "dropped"
    [entry] = audit.search(rig.store, anna, audit.Query(event="forward.drop"), limit=9)
    assert entry.actor == "anna"
    assert "dropped already" in server.run("forward", "retry", mine.id, check=False).err


def test_forwards_never_go_to_a_machines_former_account_and_end_up_parked(rig):
    rig.configure({"H1": HOURS, "H2": HOURS}, webhooks={"a": rig.receiver.webhook("owner")})
    rig.server.start()
    rig.emaint.go_down()
    rig.receiver.go_down()
    rig.add(mom("H1"))
    wait_until(lambda: len(rig.forwards("H1")) == 2)
    rig.server.stop()
    rig.emaint.come_up()
    with rig.store.database.write() as connection:
        connection.execute(update(forwards).values(next_attempt_at=now() - timedelta(hours=2)))

    rig.configure({"H2": HOURS}).server.start()
    rig.settle()

    assert all("no longer set up" in each["last_error"] for each in rig.forwards("H1"))
    assert (rig.states("H1"), rig.readings("H1")) == (["parked"] * 2, [])


def test_a_clock_that_fell_back_does_not_stall_the_queue(rig):
    rig.configure({"H1": HOURS}, retry_first_seconds=600, retry_cap_seconds=600).server.start()
    rig.emaint.fail(only="Reading")
    rig.add(mom("H1"))
    wait_until(lambda: any(each["last_error"] for each in rig.forwards("H1")))

    ahead = now() + timedelta(days=4000)
    with rig.store.database.write() as connection:
        connection.execute(update(forwards).values(next_attempt_at=ahead, leased_until=ahead))
    rig.settle()

    assert rig.readings("H1") == [4000]


def test_settled_forwards_go_some_time_after_their_file(rig):
    rig.configure({"H1": HOURS}).server.start()
    rig.feed(mom("H1"), mom("H1", 1, 9000))
    expire_everything(rig)
    rig.feed(mom("H1", 2, 4010))
    with rig.store.database.write() as connection:
        connection.execute(update(forwards).values(created_at=now() - timedelta(days=91)))

    upkeep.tidy(rig.store, ["emaint"], threading.Event())

    assert rig.states("H1") == ["held", "done"]


def test_with_nothing_set_up_the_outbox_is_emptied(rig):
    rig.configure().server.settings["forwarding"] = None
    rig.add(mom("H1"))
    assert rig.scalar(select(func.count()).select_from(outbox)) == 1

    rig.server.start()
    rig.settle()

    assert expire_everything(rig) == []


def test_idle_polling_writes_nothing(rig):
    rig.configure({"H1": HOURS}).server.start()
    rig.feed(mom("H1"), mom("H1", 1, 9000))
    store = rig.server.open_store()
    statements = []
    event.listen(store.database.engine, "before_cursor_execute", lambda *a: statements.append(a[2]))
    stopping = threading.Event()

    with store:
        for job in jobs(store) * 3:
            job.step(stopping)

    assert {statement.split()[0] for statement in statements} == {"SELECT"}
