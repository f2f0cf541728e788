import base64
import hashlib
import hmac
import json
import time

import pytest

from stanford_api.messages.generator import Site
from tests.support.forwarding import WEBHOOK_SECRET, mom
from tests.support.processes import wait_until

KEY = bytes(range(32))


@pytest.fixture(scope="module")
def rig(module_rig_on_each_database):
    rig = module_rig_on_each_database
    hooks = {
        user: rig.receiver.webhook(user) for user in ("north", "south", "both", "nobody", "counter")
    }
    hooks["south"]["secret"] = f"whsec_{base64.b64encode(KEY).decode()}"
    hooks["picky"] = rig.receiver.webhook("NORTH", types=["hpr"])
    server = rig.configure(webhooks=hooks).server
    for user, organisations in {"north": "N", "south": "S", "both": "NS"}.items():
        server.add_user(user)
        for organisation in organisations:
            server.grant(user, "*", organisation)
    server.start()
    return rig


@pytest.fixture(autouse=True)
def _no_earlier_calls(rig):
    rig.receiver.requests.clear()


def for_north(machine, day=0):
    return mom(machine, day, sites=[Site(business_id="N")])


def test_a_file_is_announced_to_those_who_may_see_it_and_want_its_type(rig):
    report = mom("H1", sites=[Site("Greta's wood", "N")])
    file_id = rig.server.upload("H1", report, "Greta.mom")
    rig.feed(report)

    assert sorted(call.command for call in rig.receiver.requests) == ["both", "north"]
    event = json.loads(rig.receiver.calls("north")[0].body)
    assert event.keys() == {"type", "timestamp", "data"}
    path = f"/File/v0.1/MOM/{file_id}"
    assert event["data"] == {"id": file_id, "file_type": "mom", "machine_id": "H1", "path": path}
    assert rig.server.client(rig.server.owner_key).get(path).content == report


def test_the_signature_covers_id_time_and_body(rig):
    rig.feed(mom("H2", sites=[Site("a", "N"), Site("b", "S")]))

    for user, key in (("north", WEBHOOK_SECRET.encode()), ("south", KEY)):
        [call] = rig.receiver.calls(user)
        event_id, sent_at = call.headers["webhook-id"], call.headers["webhook-timestamp"]
        signed = hmac.new(key, f"{event_id}.{sent_at}.".encode() + call.body, hashlib.sha256)
        assert (
            call.headers["webhook-signature"] == "v1," + base64.b64encode(signed.digest()).decode()
        )
        assert abs(int(sent_at) - time.time()) < 120
    assert len(rig.receiver.calls("both")) == 1


def test_an_assignment_announces_a_file_to_those_who_could_not_see_it_before(rig):
    [file_id] = rig.feed(mom("H3", sites=[Site("a", "N"), Site("b")]))
    assert rig.receiver.announced("south") == []

    rig.server.run("assign", "--business-id", "S", "--machine", "H3", "--object", "b")
    rig.settle()

    assert [rig.receiver.announced(user) for user in ("north", "south", "both")] == [[file_id]] * 3


def test_retries_keep_the_events_id_and_the_order_of_the_files(rig):
    rig.receiver.fail(2, only="north")
    first, second = rig.feed(for_north("H4"), for_north("H4", 1))

    assert rig.receiver.announced("north") == [first, first, first, second]
    ids = [call.headers["webhook-id"] for call in rig.receiver.calls("north")]
    assert len(set(ids[:3])) == 1
    assert ids[3] != ids[0]


def test_a_right_that_ends_while_the_event_waits_silences_it(rig):
    rig.server.add_user("nobody")
    rig.server.add_machine("H5")
    rig.server.grant("nobody", "H5")
    hold = rig.receiver.hold_reply(only="nobody")
    first, _ = rig.add(mom("H5"), mom("H5", 1))
    wait_until(lambda: hold.applied.is_set() and len(rig.forwards("H5")) == 2)

    rig.server.run("revoke", "nobody", "--machine", "H5", "--business-id", "*", "--types", "*")
    hold.release()
    rig.settle()

    assert rig.receiver.announced("nobody") == [first]
    assert rig.states("H5") == ["done", "skipped"]


def test_a_redirect_is_not_followed_and_the_owner_sees_nothing_of_the_reply(rig):
    elsewhere = {"Location": f"{rig.receiver.url}/elsewhere"}
    rig.receiver.answer("our price list", status=307, headers=elsewhere, only="north")
    rig.feed(for_north("H6"))

    assert rig.receiver.calls("elsewhere") == []
    [parked] = rig.forwards("H6", state="parked")
    assert parked["last_error"] == "The webhook's receiver answered 307 Temporary Redirect."


def test_a_grant_for_figures_only_gets_no_webhook(rig):
    rig.server.add_user("counter")
    rig.server.add_machine("H7")
    rig.server.grant("counter", "H7", "*", "*", "--figures-only")
    rig.feed(mom("H7"))
    rig.server.run("forward", "resend", "--machine", "H7")
    rig.settle()
    assert rig.receiver.announced("counter") == []

    rig.server.grant("counter", "H7", "*", "mom")
    assert rig.feed(mom("H7", 1)) == rig.receiver.announced("counter")
