from io import BytesIO

import pytest
from sqlalchemy import true

from stanford_api.access import grants, machines, users
from stanford_api.access.actors import OPERATOR, machine_actor
from stanford_api.access.grants import Grant
from stanford_api.errors import Conflict, NotFound
from stanford_api.inbox import delivery, drafts, handover, sending, tracking
from stanford_api.inbox.recipients import Address
from stanford_api.inbox.tracking import ItemQuery
from stanford_api.maintenance.corrections import delete_file
from stanford_api.messages.archives.upload import Upload
from stanford_api.messages.generator import generate
from stanford_api.messages.types import INSTRUCTION_TYPES
from stanford_api.reports.intake import take_in
from stanford_api.reports.origin import Origin
from stanford_api.storage.tables.access import audit


class Fleet:
    """North owns N1 and N2, and south S1. Two companies may send to all three."""

    def __init__(self, store):
        self.store = store
        self.north, self.south = self.add_user("north"), self.add_user("south")
        for machine, owner in (("N1", "north"), ("N2", "north"), ("S1", "south")):
            machines.add_machine(store, OPERATOR, machine, owner=owner)
        self.company, self.rival = self.add_company("company"), self.add_company("rival")

    def add_user(self, name):
        users.add_user(self.store, OPERATOR, name)
        with self.store.database.read() as connection:
            return users.find_user(connection, name, true())

    def add_company(self, name):
        user = self.add_user(name)
        grants.grant(self.store, OPERATOR, Grant(name, "*", name, ["*"]))
        return user

    def send(self, sender, content, machine=None):
        with sending.checked(self.store, Upload(BytesIO(content)), INSTRUCTION_TYPES) as checked:
            return sending.send(self.store, sender, checked, Address(machine))

    def upload(self, machine, content):
        origin = Origin(machine_actor(machine), machine, is_certain=True)
        return take_in(self.store, Upload(BytesIO(content)), origin).accepted[0].id

    def items(self, actor, item_id=None):
        return tracking.list_items(self.store, actor, ItemQuery(id=item_id))

    def states(self, actor, item_id=None):
        return {item.machine_id: item.state for item in self.items(actor, item_id)}

    def audited(self, event):
        with self.store.database.read() as connection:
            rows = connection.execute(audit.select().filter_by(event=event))
            return sorted((row.actor, row.machine_id) for row in rows)


@pytest.fixture
def fleet(install, stack):
    with install(**stack(migrated=True)).open_store() as store:
        yield Fleet(store)


def test_a_sender_follows_its_own_instructions_and_a_namesake_does_not(fleet):
    item_id = fleet.send(fleet.company, generate("pin"))
    fleet.send(fleet.rival, generate("spi"), "N1")
    assert [item.id for item in fleet.items(fleet.company)] == [item_id] * 3
    assert [item.type for item in fleet.items(fleet.rival)] == ["spi"]
    assert [item.machine_id for item in fleet.items(fleet.south)] == ["S1"]

    users.remove_user(fleet.store, OPERATOR, "company")
    namesake = fleet.add_company("company")
    assert fleet.items(namesake) == []
    for stranger in (namesake, fleet.rival):
        with pytest.raises(NotFound):
            tracking.withdraw_everywhere(fleet.store, stranger, item_id)
        with pytest.raises(NotFound, match="no machine N1"):
            tracking.withdraw(fleet.store, stranger, "N1", item_id)


def test_withdrawing_everywhere_stops_at_what_is_delivered_or_anothers(fleet):
    item_id = fleet.send(fleet.company, generate("pin"))
    delivery.acknowledge(fleet.store, "N1", item_id)

    assert tracking.withdraw_everywhere(fleet.store, fleet.north, item_id) == 1
    assert fleet.states(OPERATOR) == {"N1": "delivered", "N2": "withdrawn", "S1": "waiting"}
    with pytest.raises(Conflict):
        tracking.withdraw(fleet.store, fleet.north, "N1", item_id)
    assert [tracking.withdraw_everywhere(fleet.store, fleet.company, item_id) for _ in "12"] == [
        1,
        0,
    ]
    assert fleet.audited("withdraw") == [("company", "S1"), ("north", "N2")]


def test_a_company_sends_a_draft_only_to_the_machines_that_it_was_shown(fleet):
    store, company, everyone = fleet.store, fleet.company, Address()
    draft_id = drafts.keep_draft(store, company, Upload(BytesIO(generate("pin"))))
    draft = drafts.find_draft(store, company, draft_id)
    shown = drafts.recipients_of(store, company, draft, everyone)

    with pytest.raises(Conflict):
        drafts.send_draft(store, company, draft, everyone, shown=drafts.fingerprint(shown[1:]))
    drafts.send_draft(store, company, draft, everyone, shown=drafts.fingerprint(shown))
    assert list(fleet.states(company)) == shown == ["N1", "N2", "S1"]


def test_an_item_that_is_passed_on_is_uncertain_until_the_answer_is_recorded(fleet):
    store = fleet.store
    first, second = (fleet.send(fleet.company, generate(code), "N1") for code in ("pin", "spi"))

    def pass_on(item_id, state, reason):
        assert handover.begin_handover(store, "N1", item_id)
        assert fleet.states(fleet.north, item_id) == {"N1": "uncertain"}
        handover.end_handover(store, "N1", item_id, state, reason, actor="source:cloud")

    pass_on(first, "waiting", None)
    assert delivery.waiting_ids(store, "N1") == [first, second]
    pass_on(first, "refused", "No such machine")
    pass_on(second, "handed_over", None)
    assert not handover.begin_handover(store, "N1", first)
    assert [(item.state, item.reason) for item in fleet.items(fleet.company)] == [
        ("handed_over", None),
        ("refused", "No such machine"),
    ]
    assert fleet.audited("pass-on") == [("source:cloud", "N1")] * 2


def test_an_envelope_shows_the_newest_ena_that_answers_it(fleet):
    def answer(item_id):
        found = fleet.items(OPERATOR, item_id)[0].acknowledgement
        return found and (found.file_id, found.status, found.error)

    envelope = generate("env", transmission_id="7")
    fleet.upload("N1", generate("ena", transmission_id="7", seed=1))
    ours = fleet.send(fleet.company, envelope, "N1")
    others = [
        fleet.send(fleet.company, envelope, "N2"),
        fleet.send(fleet.company, generate("env", transmission_id="8"), "N1"),
        fleet.send(fleet.rival, envelope.replace(b"Sender>stanford", b"Sender>rival"), "N1"),
    ]
    assert answer(ours) is None

    failure = fleet.upload("N1", generate("ena", transmission_id="7", transmission_error="Full"))
    assert answer(ours) == (failure, "Failure", "Full")
    success = fleet.upload("N1", generate("env", embedded=[generate("ena", transmission_id="7")]))
    assert answer(ours) == (success, "Success", None)
    assert [answer(each) for each in others] == [None] * 3

    delete_file(fleet.store, OPERATOR, success)
    assert answer(ours) == (failure, "Failure", "Full")


def test_an_ena_that_fits_two_companies_envelopes_is_shown_to_the_owner_alone(fleet):
    envelope = generate("env", transmission_id="7")
    sent = {machine: fleet.send(fleet.company, envelope, machine) for machine in ("N1", "N2")}
    fleet.send(fleet.rival, envelope + b"<!-- another -->", "N1")
    for machine in sent:
        fleet.upload(machine, generate("ena", transmission_id="7", transmission_error="Bad price"))

    def errors(user):
        return [each.acknowledgement and each.acknowledgement.error for each in fleet.items(user)]

    assert errors(fleet.rival) == [None]
    assert errors(fleet.company) == ["Bad price", None]
    assert errors(fleet.north) == errors(OPERATOR) == ["Bad price"] * 3
