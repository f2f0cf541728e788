import pytest

from tests.support.installation import entries
from tests.support.production import (
    NAMES,
    Figures,
    at,
    pick,
    report,
    site,
    spell,
    stem,
)


@pytest.fixture(scope="module")
def server(install_for_module, stack):
    return install_for_module(**stack(migrated=True)).start()


def user(server, name, *grant):
    figures = Figures(server, key := server.add_user(name))
    figures.key = key
    if grant:
        server.grant(name, *grant)
    return figures


def seen(figures, machine):
    return pick(
        figures.summary("organisation", machine_id=machine), "business_id", "stems", "g15_s"
    )


def test_one_grant_must_cover_the_machine_the_type_and_the_organisation(server):
    sites = (NAMES, site(1, "106"), site(2, "200"), site(3))
    stems = [stem(key, 0.1, site=key) for key in (1, 2, 3, 4)]
    server.upload("A", report("hpr", *sites, *stems, machine="A"))
    server.upload(
        "A", report("mom", *sites, spell(at(0), 60), spell(at(1), 7, site=2), machine="A")
    )
    buyer = user(server, "buyer", "A", "106", "hpr")
    server.grant("buyer", "A", "200", "mom")
    server.grant("buyer", "A", "200", "hpr", "--valid-until", "2020-01-01")
    everything = user(server, "everything", "A", "*", "*", "--figures-only")

    assert seen(buyer, "A") == [("106", 1, None), ("200", None, 7)]
    assert pick(buyer.items("/logs"), "stem_key", "operator") == [("1", None)]
    assert seen(everything, "A") == [("106", 1, 60), ("200", 1, 7), (None, 2, None)]
    assert pick(everything.summary("operator"), "operator", "operator_user_id") == [(None, None)]
    assert entries(server.api(everything.key).get("/HPR")) == []


def test_after_a_sale_the_sellers_rules_match_nothing_new(server):
    seller, buyer = user(server, "seller"), user(server, "new-owner")
    server.add_machine("S", "--owner", "seller")
    company = user(server, "mill", "S", "106")
    server.run("assign", "--machine", "S", "--object", "site-1", "--business-id", "106")
    server.upload("S", report("hpr", NAMES, site(), stem(1, 0.1), machine="S"))
    assert pick(seller.items("/stems"), "operator") == [("Driver Test",)]

    server.run("machine", "owner", "S", "new-owner")
    server.machine_keys["S"] = server.run("machine", "rotate", "S").out.strip()
    parts = (NAMES, site(), stem(1, 0.1), stem(2, 0.2))
    server.upload("S", report("hpr", *parts, machine="S", created=at(5)))

    assert pick(company.items("/stems"), "stem_key") == [("1",)]
    assert seen(buyer, "S") == [("106", 1, None), (None, 1, None)]
    assert seen(seller, "S") == []


def test_two_descriptions_under_one_key_give_the_rows_to_neither(server):
    server.upload("T", report("hpr", site(1, "106"), site(1, "200"), stem(1, 0.1), machine="T"))

    assert seen(user(server, "first", "T", "106"), "T") == []
    assert seen(Figures(server), "T") == [(None, 1, None)]


def test_a_token_serves_only_its_own_user_list_and_filters(server):
    token = Figures(server).get("/stems", machine_id="A").json()["resume"]
    own, other = Figures(server).http, user(server, "other").http

    assert own.get(f"/stems?machine_id=A&after={token}").status_code == 200
    assert own.get(f"/stems?after={token}").status_code == 400
    assert own.get(f"/logs?machine_id=A&after={token}").status_code == 400
    assert other.get(f"/stems?machine_id=A&after={token}").status_code == 400
