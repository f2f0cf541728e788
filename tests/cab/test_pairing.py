"""The fleet service's side of pairing. Codes come from the service that the console calls."""

import itertools
import secrets
from datetime import timedelta

import pytest

from stanford_api.access.actors import OPERATOR, User
from stanford_api.access.users import find_user
from stanford_api.cab import pairing
from stanford_api.common.times import now
from stanford_api.errors import Forbidden, NotFound
from stanford_api.messages.generator import generate
from tests.support.installation import entries

_numbers = itertools.count()


@pytest.fixture(scope="module")
def site(install_for_module, stack):
    # Each test calls from an address of its own, since wrong codes are counted by address.
    site = install_for_module(**stack(migrated=True), trusted_proxies=["127.0.0.1"]).start()
    for name in ("north", "south", "buyer"):
        site.add_user(name)
    site.add_machine("N", "--owner", "north")
    site.add_machine("S", "--owner", "south")
    return site


@pytest.fixture
def caller(site):
    return Caller(site)


class Caller:
    def __init__(self, site):
        number = next(_numbers)
        self.site, self.machine_id, self.address = site, f"M{number}", f"192.0.2.{number}"
        self.key = f"sfk_{secrets.token_hex(24)}"

    def pair(self, code, machine_id=None, key=None):
        reply = self.site.client().post(
            f"/Machine/v1/{machine_id or self.machine_id}/pairing",
            data={"code": code, "key": key or self.key},
            headers={"X-Forwarded-For": self.address},
        )
        return reply.headers.get("stanford-error-code") or entries(reply)[0]

    def works(self, key=None):
        return (
            self.site.client(key or self.key).get(f"/Machine/v1/{self.machine_id}/inbox").is_success
        )


def code_of(site, user=None, machine_id=None):
    with site.open_store() as store:
        actor = OPERATOR
        if user:
            with store.database.read() as connection:
                found = find_user(connection, user, True)
            actor = User(found.id, found.name, found.is_admin)
        return pairing.create_code(store, actor, machine_id).code


def owner_of(site, machine_id):
    listed = site.run("machine", "list", "--json").json()
    return {each["id"]: each["owner"] for each in listed}.get(machine_id, "no such machine")


def test_a_code_replaces_the_key_once_however_it_is_typed(site, caller):
    old_key = site.add_machine(caller.machine_id, "--owner", "north")
    code = code_of(site, "north", caller.machine_id)

    typed = f" {code.lower().replace('-', ' ').replace('0', 'o').replace('1', 'l')} "
    assert caller.pair(typed) == caller.machine_id

    assert (caller.works(), caller.works(old_key)) == (True, False)
    assert Caller(site).pair(code, caller.machine_id) == "bad_code"
    assert caller.pair(code) == caller.machine_id, "a cab that lost the reply asks again"


def test_a_code_ends_with_time_with_a_newer_code_and_with_a_sale(site, caller, monkeypatch):
    old_key = site.add_machine(caller.machine_id, "--owner", "north")
    replaced, code = (code_of(site, "north", caller.machine_id) for _ in range(2))
    assert caller.pair(replaced) == "bad_code"

    with monkeypatch.context() as later:
        later.setattr(pairing, "now", lambda: now() + timedelta(minutes=15))
        assert caller.pair(code) == "bad_code"
    assert caller.works(old_key)

    site.run("machine", "owner", caller.machine_id, "south")
    assert caller.pair(code) == "bad_code"
    assert not caller.works()


def test_a_code_for_another_machine_says_so_and_is_not_used_up(site, caller):
    site.add_machine(f"{caller.machine_id}-south", "--reports-as", caller.machine_id)
    code = code_of(site, None, f"{caller.machine_id}-south")

    assert caller.pair(code, "N") == "other_machine"
    assert caller.pair(code, key="short") == "bad_parameter"
    assert caller.pair(code) == f"{caller.machine_id}-south"
    assert caller.works()


def test_an_open_code_adds_a_machine_but_takes_nobodys(site, caller):
    site.add_machine(unowned := f"{caller.machine_id}-paired")
    code = code_of(site, "owner")

    assert [caller.pair(code, each) for each in ("N", unowned)] == ["machine_exists"] * 2
    assert caller.pair(code) == caller.machine_id
    assert (caller.works(), owner_of(site, caller.machine_id)) == (True, None)


def test_an_owners_open_code_fits_only_their_own_machine_without_a_cab(site, caller, tmp_path):
    (tmp_path / "a.mom").write_bytes(generate("mom", machine=caller.machine_id))
    site.run("import", tmp_path / "a.mom")
    site.run("machine", "owner", caller.machine_id, "north")

    assert caller.pair(code_of(site, "south")) == "unknown_machine"
    assert caller.pair(code_of(site, "north"), "brand-new") == "unknown_machine"
    assert caller.pair(code_of(site, "north")) == caller.machine_id
    assert owner_of(site, "brand-new") == "no such machine"


def test_only_an_owner_or_an_admin_gets_a_code(site):
    with pytest.raises(NotFound):
        code_of(site, "south", "N")
    with pytest.raises(Forbidden):
        code_of(site, "buyer")


def test_guessing_stops_one_address_and_no_other(site, caller):
    code = code_of(site)

    assert [caller.pair(f"AAAA-AAA{each}") for each in range(6)] == ["bad_code"] * 5 + ["throttled"]
    assert caller.pair(code) == "throttled"
    assert Caller(site).pair(code, caller.machine_id) == caller.machine_id
