"""Random histories of machines, users, grants and files, held against the reference model."""

import random
import threading
from contextlib import suppress
from datetime import timedelta

import pytest
from sqlalchemy import true

from stanford_api.access import grants, machines, users
from stanford_api.access.actors import OPERATOR
from stanford_api.common.times import now
from stanford_api.errors import Conflict, InvalidInput, NotFound
from stanford_api.forwarding.upkeep import drain_outbox
from stanford_api.maintenance import corrections
from stanford_api.maintenance.verify import verify_store
from stanford_api.messages.generator import Site, generate
from stanford_api.production.reading import read_pending
from stanford_api.production.selection import Selection
from stanford_api.production.summary import summarise
from stanford_api.reports import assignments
from stanford_api.reports.expiry import expire_reports
from tests.access.reference_model import KINDS, Grant, Model, Rule
from tests.support.installation import entries
from tests.torture.form import SEED, either

MACHINES, OWNERS, GUESTS = ("H1", "H2"), ("north", "south"), ("mill", "hub")
ORGANISATIONS, JOBS = ("105", "106"), ("a", "b")
STEPS, HISTORIES = either((80, 1), (130, 10))
WEIGHTS = {
    "upload": 8,
    "grant": 7,
    "assign": 4,
    "add_user": 4,
    "add_machine": 3,
    "revoke": 3,
    "sell": 3,
    "move": 2,
    "delete": 1,
    "unassign": 1,
    "remove_machine": 1,
    "remove_user": 1,
    "expire": 1,
}


class History:
    """Each step does one thing to the server and to the model, or nothing if it cannot apply."""

    def __init__(self, site, store, chance):
        self.site, self.store, self.chance = site, store, chance
        self.model, self.keys, self.last_owners = Model(), {}, {}

    def pick(self, things):
        return self.chance.choice(sorted(things, key=str))

    def add_user(self):
        name = self.pick({*OWNERS, *GUESTS, "clerk@north"} - self.model.makers.keys())
        maker = name.partition("@")[2] or None
        with self.store.database.read() as connection, suppress(NotFound):
            actor = users.find_user(connection, maker, true()) if maker else OPERATOR
            self.keys[name] = users.add_user(self.store, actor, name)[1]
            self.model.makers[name] = maker

    def remove_user(self):
        name = self.pick(self.model.makers.keys() - set(self.model.owners.values()))
        users.remove_user(self.store, OPERATOR, name)
        self.model.remove_user(name)
        # Somebody who takes the name later is somebody else.
        self.last_owners = {m: o if o != name else "gone" for m, o in self.last_owners.items()}

    def add_machine(self):
        machine, owner = self.pick(MACHINES), self.pick(self.model.makers.keys() & set(OWNERS))
        is_anothers = self.last_owners.get(machine, owner) != owner and self.model.has_history(
            machine
        )
        if machine in self.model.owners or is_anothers:
            with pytest.raises(Conflict, match="already a machine"):
                machines.add_machine(self.store, OPERATOR, machine, owner=owner)
            if machine in self.model.owners:
                return
            owner = None
        key = machines.add_machine(self.store, OPERATOR, machine, owner=owner)
        self.site.machine_keys[machine], self.model.owners[machine] = key, owner

    def sell(self):
        machine = self.pick(self.model.owners)
        buyer = self.pick({None} | self.model.makers.keys() & set(OWNERS))
        machines.set_owner(self.store, OPERATOR, machine, buyer)
        self.site.machine_keys[machine] = machines.rotate_machine(self.store, OPERATOR, machine)
        self.model.sell(machine, buyer)
        self.last_owners.pop(machine, None)

    def remove_machine(self):
        machine = self.pick(self.model.owners)
        machines.remove_machine(self.store, OPERATOR, machine)
        if self.model.owners[machine]:
            self.last_owners[machine] = self.model.owners[machine]
        self.model.remove_machine(machine)

    def grant(self):
        user, machine = self.pick(self.model.makers), self.pick([*self.model.owners] * 4 + ["*"])
        scope = user, machine, self.pick([*ORGANISATIONS, "*"]), self.pick([*KINDS, "*", "*"])
        given = Grant(*scope, self.chance.random() < 0.8, self.chance.random() < 0.2)
        until = None if given.in_force else now() - timedelta(days=1)
        wanted = grants.Grant(*scope[:3], [given.kind], None, until, given.figures_only)
        if self.model.makers[user] in (None, self.model.owners.get(machine)):
            grants.grant(self.store, OPERATOR, wanted)
            self.model.grant(given)
        else:
            with pytest.raises(InvalidInput, match="belongs to a machine owner"):
                grants.grant(self.store, OPERATOR, wanted)

    def revoke(self):
        scope, kind = self.pick(self.model.grants)[:3], self.pick([*KINDS, "pin", "*"])
        with suppress(NotFound):
            grants.revoke(self.store, OPERATOR, grants.Grant(*scope, [kind]), exact=True)
        self.model.revoke(*scope, kind)

    def assign(self):
        rule = Rule(self.pick(self.model.owners), self.pick(JOBS), self.pick(ORGANISATIONS))
        scope = {"machine_id": rule.machine, "value": rule.job, "business_id": rule.organisation}
        with suppress(Conflict):
            added = assignments.assign(self.store, OPERATOR, field="object", **scope)
            self.model.rules[added.rule.id] = rule

    def unassign(self):
        rule_id = self.pick(self.model.rules)
        assignments.remove_rule(self.store, OPERATOR, rule_id)
        del self.model.rules[rule_id]

    def upload(self):
        machine, kind, number = (
            self.pick(self.model.owners),
            self.pick(KINDS),
            self.model.files_so_far,
        )
        jobs = self.chance.sample(JOBS, self.pick([1, 1, 2]))
        objects = [(job, self.pick([None, None, None, *ORGANISATIONS])) for job in jobs]
        sites = [
            Site(*each, key=2 * number + n + 1, numbers=[2 * number + n + 1])
            for n, each in enumerate(objects)
        ]
        report = generate(kind, machine=None, machine_key=f"key-{number}", sites=sites)
        self.model.add_file(self.site.upload(machine, report), machine, kind, objects)

    def move(self):
        file_id = self.pick(self.model.files)
        machine = self.pick(self.model.owners.keys() - {self.model.files[file_id].machine})
        new_id = corrections.move_file(self.store, OPERATOR, file_id, machine).file_id
        file = self.model.files.pop(file_id)
        self.model.add_file(new_id, machine, file.kind, file.objects)

    def delete(self):
        file_id = self.pick(self.model.files)
        corrections.delete_file(self.store, OPERATOR, file_id)
        self.model.files.pop(file_id)

    def expire(self):
        """Everything at once, since a file that was assigned late is kept longer."""
        self.pick(list(self.model.files)[4:])
        drain_outbox(self.store, threading.Event())
        expire_reports(self.store, now() + timedelta(seconds=1), [], threading.Event())
        self.model.expired += self.model.files.values()
        self.model.files.clear()

    def step(self):
        """Take a step that applies, and return its name."""
        while True:
            (name,) = self.chance.choices(list(WEIGHTS), list(WEIGHTS.values()))
            # Picking among nothing is how a step finds that it cannot apply.
            with suppress(IndexError):
                getattr(self, name)()
                return name

    def listing(self, user):
        api = self.site.api(self.keys[user])
        return {each for kind in KINDS for each in entries(api.get(f"/{kind}"))}

    def figures(self, user):
        with self.store.database.read() as connection:
            caller = users.find_user(connection, user, true())
        totals = summarise(self.store, caller, (), Selection())
        return [sum(each[name] or 0 for each in totals) for name in ("stems", "loads")]


@pytest.mark.parametrize("number", range(HISTORIES))
def test_after_every_step_each_user_sees_what_the_model_says(install, stack, number):
    # The figures are read here, between the steps, and not by the server.
    server = install(**stack(migrated=True), production=False).start()
    steps, files_seen_by_grant = [], 0
    with server.open_store() as store:
        history = History(server, store, random.Random(f"{SEED} {number}"))
        for _ in range(STEPS):
            steps.append(history.step())
            read_pending(store)
            for user in history.model.makers:
                expected = history.model.listing(user)
                assert history.listing(user) == expected, (user, steps)
                assert history.figures(user) == history.model.figures(user), (user, steps)
                files_seen_by_grant += len(expected) * (user not in OWNERS)
            assert verify_store(store, lambda *_: None).damage == [], steps

    assert len(set(steps)) > 10
    assert files_seen_by_grant > 0
