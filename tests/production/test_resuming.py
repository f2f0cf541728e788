"""A client that follows its resume token ends with exactly the rows that a new client gets."""

import random
from dataclasses import replace
from datetime import date

import pytest
from sqlalchemy import true

from stanford_api.access.actors import OPERATOR
from stanford_api.access.grants import Grant, grant, revoke
from stanford_api.access.users import add_user, find_user
from stanford_api.production.rounds import Round
from stanford_api.reports.assignments import assign, remove_rule
from tests.support.production import (
    NAMES,
    Machine,
    at,
    pick,
    site,
    spell,
    stem,
)
from tests.torture.form import SEED, either


class Client:
    def __init__(self, machine, user, rows, **filters):
        self.asking = (machine.store, user, rows, replace(machine.selection, **filters))
        self.rows = {}
        self.token = None

    def step(self, limit):
        """Fetch one page, and return whether more follow."""
        page = Round(*self.asking, self.token).page(limit)
        self.token, self.last = page.resume, page.items
        for item in page.items:
            if item["withdrawn"]:
                self.rows.pop(item["id"], None)
            else:
                self.rows[item["id"]] = item
        return page.next_cursor is not None

    def news(self):
        assert not self.step(1000)
        return pick(self.last, "withdrawn"), [item["id"].partition(":")[2] for item in self.last]

    def check(self):
        for _ in range(2):
            while self.step(50):
                pass
        assert self.rows == {item["id"]: item for item in Round(*self.asking).page(1000).items}


class Company:
    """A user whose rights and assignments the test turns on and off."""

    def __init__(self, machine):
        self.machine, self.rules, self.granted = machine, {}, set()
        add_user(machine.store, OPERATOR, f"company-{machine.id}")
        with machine.store.database.read() as connection:
            self.user = find_user(connection, f"company-{machine.id}", true())

    def toggle_rule(self, key, business_id):
        store = self.machine.store
        if key in self.rules:
            remove_rule(store, OPERATOR, self.rules.pop(key))
        else:
            wanted = {"field": "object", "value": f"site-{key}", "business_id": business_id}
            self.rules[key] = assign(store, OPERATOR, machine_id=self.machine.id, **wanted).rule.id

    def toggle_grant(self, business_id):
        change = revoke if business_id in self.granted else grant
        self.granted ^= {business_id}
        change(
            self.machine.store, OPERATOR, Grant(self.user.name, self.machine.id, business_id, ["*"])
        )


def some_file(chance, machine):
    sites = [NAMES, site(1), site(2), site(3, "106")]
    keys, created = chance.sample(range(1, 10), 5), at(chance.uniform(0, 99))
    if chance.random() < 0.3:
        spells = (
            spell(at(4 * k), chance.choice([60, 20000]), site=chance.randint(1, 3)) for k in keys
        )
        return machine.send("mom", *sites, *spells, created=created)
    stems = (
        stem(
            k,
            *[0.1] * chance.randint(0, 3),
            site=chance.randint(1, 3),
            time=chance.choice([None, at(0), at(24)]),
        )
        for k in keys
    )
    return machine.send("hpr", *sites, *stems, created=created)


@pytest.mark.parametrize("seed", range(SEED, SEED + either(1, 40)))
def test_through_corrections_assignments_grants_and_deletions(store_of_each_kind, seed):
    chance, machine = random.Random(seed), Machine(store_of_each_kind)
    files, company = [some_file(chance, machine) for _ in range(3)], Company(machine)
    company.toggle_grant("106")
    clients = [
        Client(machine, company.user, "logs"),
        Client(machine, company.user, "stems", last_day=date(2026, 3, 2)),
        Client(machine, company.user, "work"),
        Client(machine, OPERATOR, "stems", business_id="106"),
        Client(machine, OPERATOR, "logs"),
    ]

    has_had_rows = False
    for step in range(1, 31):
        choice = chance.random()
        if choice < 0.35 or not files:
            files.append(some_file(chance, machine))
        elif choice < 0.5:
            machine.delete(files.pop(chance.randrange(len(files))))
        elif choice < 0.8:
            company.toggle_rule(chance.randint(1, 2), chance.choice(["106", "200"]))
        else:
            company.toggle_grant(chance.choice(["106", "200"]))
        # Small pages, so that things change in the middle of a round.
        for client in chance.sample(clients, 3):
            client.step(chance.randint(1, 5))
        has_had_rows |= any(client.rows for client in clients)
        if step % 15 == 0:
            for client in clients:
                client.check()
    assert has_had_rows


def test_only_what_changed_is_given(machine):
    parts = [NAMES, site(1), site(2), stem(1, 0.1), stem(2, 0.2), stem(3, 0.3, site=2)]
    machine.send("hpr", *parts)
    company = Company(machine)
    company.toggle_grant("106")
    company.toggle_rule(1, "106")
    client = Client(machine, company.user, "stems")
    assert client.news() == ([(False,), (False,)], ["1", "2"])

    parts[4] = stem(2, 0.2, time=at(24))
    later = machine.send("hpr", *parts, stem(4, 0.4), created=at(1))
    assert client.news() == ([(False,), (False,)], ["4", "2"])
    assert client.news() == ([], [])

    company.toggle_rule(2, "106")
    assert client.news() == ([(False,)], ["3"])

    machine.delete(later)
    assert client.news() == ([(True,), (False,)], ["4", "2"])


def test_a_right_that_ends_between_two_pages_ends_at_once_and_can_come_back(machine):
    machine.send("hpr", site(1, "106"), *(stem(key, 0.1) for key in (1, 2, 3)))
    company = Company(machine)
    company.toggle_grant("106")
    client = Client(machine, company.user, "stems")
    assert client.step(1)

    company.toggle_grant("106")
    assert client.news() == ([], [])

    company.toggle_grant("106")
    assert client.news()[1] == ["1", "2", "3"]


def test_a_revoked_client_learns_nothing_of_later_stems(machine):
    machine.send("hpr", site(1, "106"), stem(1, 0.1))
    company = Company(machine)
    company.toggle_grant("106")
    client = Client(machine, company.user, "stems")
    client.news()

    company.toggle_grant("106")
    machine.send("hpr", site(1, "106"), stem(2, 0.1))

    assert client.news() == ([(True,)], ["1"])
    assert list(client.last[0]) == ["id", "withdrawn"]
