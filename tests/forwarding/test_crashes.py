"""Kills and replicas: whatever happens to a worker, each thing is sent once."""

from datetime import timedelta

from sqlalchemy import select

from stanford_api.common.times import now
from stanford_api.messages.generator import Repair
from stanford_api.storage.tables.forwarding import forwards
from tests.support.fake_emaint import FakeEmaint
from tests.support.forwarding import START, mom, rig_for
from tests.support.processes import wait_until


def test_a_kill_in_mid_delivery_adds_nothing(rig):
    """One account for each kind of call, so that a single kill meets them all."""
    with FakeEmaint() as orders, FakeEmaint() as papers:
        machines = {
            "H1": {"hours_point": "Hours", "equipnum": "H1"},
            "H2": {"emaint_account": "orders"},
            "H3": {"emaint_account": "papers", "documents": ["mom"]},
        }
        accounts = {"orders": orders.settings(), "papers": papers.settings()}
        rig.configure(machines, emaint_accounts=accounts, lease_seconds=1)
        holds = [
            rig.emaint.hold_reply(only="Reading"),
            orders.hold_reply(only="PUT Record"),
            papers.hold_reply(only="UploadDocument"),
            rig.toa4.hold_reply(only="append_eqp"),
        ]
        repairs = [Repair(START - timedelta(hours=hours)) for hours in (2, 5)]
        rig.add(mom("H1", hours=3333.9), mom("H2", repairs=repairs), mom("H3"))
        rig.server.spawn()
        wait_until(lambda: all(hold.applied.is_set() for hold in holds))

        rig.server.kill()
        rig.server.start()
        rig.settle()

        assert rig.readings("H1") == [3333.9]
        assert (len(orders.work_orders), len(papers.documents)) == (2, 1)
        assert len(rig.toa4.equipment) == 1
        assert rig.states("H1") + rig.states("H2") + rig.states("H3") == ["done"] * 4 + ["held"]


def test_two_replicas_send_each_thing_once_and_in_order(install, postgres):
    with rig_for(install(**postgres.new_database())) as rig:
        names, days = ["H1", "H2", "H3"], range(6)
        machines = {name: {"hours_point": "Hours"} for name in names}
        rig.configure(machines, webhooks={"a": rig.receiver.webhook("owner")}, lease_seconds=12)
        rig.server.start()
        twin = install(
            **{key: value for key, value in rig.server.settings.items() if key != "port"}
        )
        twin.start()
        hold = rig.emaint.hold_reply(only="Reading")

        reports = [
            mom(name, day, 4000 + day, repairs=[Repair(START + timedelta(days=day - 1))])
            for day in days
            for name in names
        ]
        ids = rig.add(*reports)
        # While one replica's call hangs, the other serves the other machines and leaves that one.
        wait_until(lambda: len(rig.emaint.work_orders) == 2 * len(days))
        leased_until = select(forwards.c.leased_until).where(forwards.c.target == "emaint")
        leased_until = leased_until.where(forwards.c.state == "pending").order_by(forwards.c.id)
        seen_at = now()
        wait_until(lambda: rig.scalar(leased_until) > seen_at + timedelta(seconds=12), "a renewal")
        hold.release()
        rig.settle()
        twin.stop()

        for position, name in enumerate(names):
            assert rig.readings(name) == [4000 + day for day in days]
            assert len(rig.orders(name)) == len(days)
            own = ids[position :: len(names)]
            assert [each for each in rig.receiver.announced("owner") if each in own] == own
            assert {each["attempts"] for each in rig.forwards(name)} == {1}
