"""Settings name machines and users, and a name can pass to somebody else."""

import pytest

from stanford_api.common.times import now
from tests.support.fake_emaint import FakeEmaint
from tests.support.forwarding import mom, rig_for
from tests.support.processes import wait_until

TABLE = {"hours_point": "Hours", "equipnum": "H1"}


@pytest.fixture
def server(rig):
    for user in ("anna", "bo"):
        rig.server.add_user(user)
    rig.server.add_machine("H1", "--owner", "anna")
    return rig.server


def sell(server):
    server.run("machine", "owner", "H1", "bo")


def add_again(server):
    server.run("machine", "remove", "H1")
    server.add_machine("H1", "--owner", "bo")


@pytest.mark.parametrize("hand_over", [sell, add_again])
def test_the_next_owners_files_never_reach_the_former_owners_accounts(rig, server, hand_over):
    rig.configure({"H1": TABLE}, webhooks={"a": rig.receiver.webhook("anna")}).server.start()
    hand_over(server)
    server.restart()
    rig.feed(mom("H1"))

    assert rig.emaint.requests + rig.toa4.requests + rig.receiver.requests == []
    for command in (["list"], ["resend", "--machine", "H1"], ["preview", rig.saved(mom("H1", 1))]):
        assert 'set owner = "bo"' in server.run("forward", *command, check=False).err


def test_a_sold_machine_forwards_again_once_its_whole_table_is_the_buyers(rig, server):
    rig.configure({"H1": TABLE}).server.start()
    sell(server)
    with FakeEmaint() as buyers:
        point = buyers.add_asset("H1", points={"Hours": "h"})["Hours"]
        accounts = {"emaint_accounts": {"bo": buyers.settings()}}
        rig.configure({"H1": TABLE | {"emaint_account": "bo"}}, **accounts).server.restart()
        rig.feed(mom("H1"))
        assert buyers.requests + rig.toa4.requests == []

        rig.configure({"H1": {"hours_point": "Hours", "emaint_account": "bo"}}, **accounts)
        server.restart().run("forward", "resend")
        rig.settle()
        assert (buyers.values_of(point), rig.emaint.requests) == ([4000], [])


def test_a_table_that_names_its_owner_works_only_for_that_owner(rig, server):
    rig.configure({"H1": TABLE | {"owner": "Bo"}}).server.start()
    rig.feed(mom("H1"))
    assert rig.readings("H1") == []

    sell(server)
    rig.feed(mom("H1", 1, 4010))
    assert rig.readings("H1") == [4010]


def test_a_sale_stops_what_is_waiting_and_shows_the_buyer_none_of_the_sellers_results(rig, server):
    rig.toa4.polls_allowed = 100_000
    rig.toa4.add_equipment("H2")
    machines = {"H1": TABLE | {"oil_point": "Oil"}, "H2": {"equipnum": "H2", "oil_point": "Oil"}}
    rig.configure(machines, results_minutes=0.001).server.start()
    rig.emaint.go_down()
    rig.add(mom("H1"))
    wait_until(lambda: rig.states("H1") == ["pending", "done"])
    server.stop()

    sell(server)
    rig.emaint.come_up()
    for name in machines:
        rig.toa4.add_result(name, now().date().isoformat(), dga_result=4)
    server.start()
    wait_until(lambda: rig.orders("H2"))
    rig.settle()

    assert (rig.states("H1"), rig.readings("H1")) == (["parked", "done"], [])


def test_a_removed_users_webhook_hears_nothing_of_the_next_user_of_that_name(install, stack):
    with rig_for(install(**stack(migrated=True))) as rig:
        server = rig.configure(webhooks={"old": rig.receiver.webhook("north")}).server.start()
        server.add_user("north")
        server.run("user", "remove", "north")
        server.add_user("North")
        server.grant("North")
        rig.feed(mom("H1"))
        server.restart().run("forward", "resend", check=False)
        rig.settle()
        assert rig.receiver.requests == []
        assert "its user north was removed" in server.run("forward", "list").err

        rig.configure(webhooks={"new": rig.receiver.webhook("north")}).server.restart()
        assert rig.feed(mom("H1", 1)) == rig.receiver.announced("north")
