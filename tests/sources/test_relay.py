"""Instructions for machines that talk to another server."""

from datetime import UTC, datetime

import pytest

from stanford_api.common.times import format_instant
from stanford_api.messages.generator import generate
from tests.support.processes import wait_until
from tests.support.sources import Collector
from tests.support.sources_cloud import KEY, MakerCloud

PINS = [generate("pin") + b"<!-- %d -->" % number for number in range(3)]


class Relay(Collector):
    """A running server, and a source that has one machine."""

    def __init__(self, site, cloud, name):
        super().__init__(site)
        self.cloud, self.name, self.machine = cloud, name, f"H-{name}"
        cloud.machines = [self.machine]
        site.add_user(name)
        self.add_cloud(cloud, "--owner", name, "--every", "1d", name=name)
        self.round()

    def round(self, code=0):
        return self.run(self.name, code)

    def post(self, *bodies, kind="PIN"):
        for body in bodies:
            self.site.api().post(f"/{kind}/{self.machine}", content=body).raise_for_status()

    def items(self):
        """Oldest first."""
        admin = self.site.client(self.site.owner_key, "/admin/v1")
        return admin.get("/inbox-items", params={"machine_id": self.machine}).json()["items"][::-1]

    def states(self):
        return [each["state"] for each in self.items()]

    def received(self):
        return [body for _, body in self.cloud.received]


@pytest.fixture(scope="module")
def site(install_for_module):
    return install_for_module().start()


@pytest.fixture
def relay(site, tmp_path):
    with MakerCloud() as cloud:
        relay = Relay(site, cloud, tmp_path.name)
        yield relay
        site.run("source", "remove", relay.name)


def test_instructions_are_handed_over_in_order_and_once(install, stack, cloud):
    relay = Relay(install(**stack(migrated=True), secrets_key="k" * 32).start(), cloud, "anna")
    relay.post(PINS[0], PINS[1], PINS[0])
    relay.round()
    relay.round()
    assert relay.received() == [PINS[0], PINS[1], PINS[0]]
    assert relay.states() == ["handed_over"] * 3


def test_a_new_instruction_does_not_wait_for_the_next_round(relay):
    relay.site.run("source", "resume", relay.name)
    relay.round()
    relay.post(PINS[0])
    wait_until(lambda: relay.states() == ["handed_over"])


def test_a_refusal_is_shown_in_the_servers_words_and_holds_up_nothing(relay):
    error = f"<Error><Message>Unknown product for {KEY}</Message></Error>"
    relay.cloud.answer(error, status=400, only="send")
    relay.cloud.switched_off = {"SPI"}
    relay.post(PINS[0])
    relay.post(generate("spi"), kind="SPI")
    relay.post(PINS[1])
    assert "refused" in relay.round().err
    assert relay.states() == ["refused", "refused", "handed_over"]
    assert relay.items()[0]["reason"].endswith("Unknown product for ***")


@pytest.mark.parametrize(
    "fault",
    [
        lambda cloud: cloud.drop_reply(only="send"),
        lambda cloud: cloud.fail(status=502, only="send"),
        lambda cloud: cloud.fail(status=200, only="send"),
    ],
)
def test_an_unclear_answer_is_uncertain_and_never_posted_again(relay, fault):
    relay.post(*PINS[:2])
    fault(relay.cloud)
    relay.round(code=1)
    assert relay.states() == ["uncertain", "waiting"]
    relay.round()
    assert relay.states() == ["uncertain", "handed_over"]
    assert [each.body for each in relay.cloud.calls("send")] == PINS[:2]


def test_an_instruction_that_was_turned_away_keeps_its_place_and_the_sync_status_back(relay):
    relay.post(*PINS[:2])
    relay.cloud.synchronized[relay.machine] = "2999-01-01T00:00:00Z"
    relay.cloud.fail(status=503, only="send")
    relay.round(code=1)
    assert relay.states() == ["waiting", "waiting"]
    assert relay.machines()[relay.machine]["synchronized_at"] is None
    relay.round()
    relay.round()
    assert relay.received() == PINS[:2]
    assert relay.machines()[relay.machine]["synchronized_at"] <= format_instant(datetime.now(UTC))


def test_a_wrong_key_refuses_no_instruction(relay):
    relay.post(PINS[0])
    relay.cloud.key = "changed"
    relay.round(code=1)
    assert relay.states() == ["waiting"]


def test_the_instructions_of_a_sold_machine_do_not_go_to_its_former_owners_cloud(relay):
    relay.site.add_user("buyer")
    relay.site.run("machine", "owner", relay.machine, "buyer")
    relay.post(PINS[0])
    relay.cloud.synchronized[relay.machine] = "2024-04-24T16:00:00Z"
    relay.round()
    assert (relay.received(), relay.states()) == ([], ["waiting"])
    assert relay.machines()[relay.machine]["last_contact_at"] is None


def test_a_machine_whose_own_cab_calls_is_left_to_it(relay):
    relay.site.machine(relay.machine).get("/inbox").raise_for_status()
    wait_until(lambda: relay.machines()[relay.machine]["last_contact_at"])
    relay.post(PINS[0])
    relay.round()
    assert (relay.received(), relay.site.inbox(relay.machine)) == ([], [PINS[0]])


def test_a_source_with_a_key_of_this_server_is_refused(site):
    outcome = Collector(site).try_add(site.url, name="self", secret=site.add_user("self"))
    assert (outcome.code, "cannot collect from itself" in outcome.err) == (1, True)


def test_an_instruction_that_keeps_coming_back_is_stopped(relay):
    for _ in range(6):
        relay.post(PINS[0])
        relay.round()
    relay.post(PINS[1])
    relay.round()
    assert relay.received() == [PINS[0]] * 5 + [PINS[1]]
    assert "lead back to this server" in relay.items()[5]["reason"]
