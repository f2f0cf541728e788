"""Correcting one grant changes no other, and the access table loses nothing on its way."""

import pytest
from sqlalchemy import true

from stanford_api.access import grants, users
from stanford_api.access.grants import Grant
from stanford_api.messages.generator import generate
from tests.support.two_owners import job, listed, with_two_owners

HEADER = "User;Machine;BusinessID;File types"


@pytest.fixture
def site(install):
    site = with_two_owners(install().start())
    site.add_machine("H1", "--owner", "north")
    return site


def acl(site):
    return site.run("acl", "list", "--json").json()


def import_table(site, text, check=True):
    path = site.folder / "table.csv"
    path.write_text(text, "utf-8")
    return site.run("acl", "import", path, check=check)


def as_north(site, work):
    with site.open_store() as store:
        with store.database.read() as connection:
            north = users.find_user(connection, "north", true())
        return work(store, north)


def test_revoking_one_type_from_a_wildcard_keeps_a_type_whose_own_grant_has_expired(server):
    key = server.add_user("buyer")
    file_id = server.upload("H1", job(business_id="105"))
    server.grant("buyer", "H1", "105", "hpr", "--valid-until", "2020-01-01")
    server.grant("buyer", "H1", "105", "*")

    server.run("revoke", "buyer", "--types", "pin")

    assert listed(server, key) == [file_id]


def test_a_bare_date_includes_its_day_and_an_instant_stays(site):
    site.grant("south", "H1", "1", "hpr", "--valid-until", "2090-12-20")
    site.grant("south", "H1", "2", "hpr", "--valid-until", "2090-12-20T00:00:00Z")
    import_table(site, f"{HEADER};Valid to\nsouth;H1;3;hpr;2090-12-20\nsouth;H1;4;hpr;9999-12-31")
    site.add_user("temp", "--expires", "2090-12-20")

    ends = [each["valid_until"][:13] for each in acl(site)]
    assert ends == ["2090-12-21T00", "2090-12-20T00", "2090-12-21T00", "9999-12-31T23"]
    found = {each["name"]: each for each in site.run("user", "list", "--json").json()}
    assert found["temp"]["key_expires_at"] == "2090-12-21T00:00:00Z"


@pytest.mark.parametrize(
    ("table", "words"),
    [
        (f"{HEADER};Giltig till\nu;H1;105;hpr;2020-01-01", "The column Giltig till holds dates"),
        (f"{HEADER};Until;Valid to\nu;H1;105;hpr;;2020-01-01", "Valid to is there twice"),
        (f"{HEADER}\nu;H1;105, 106;hpr", "Row 2: 105, 106 is a list"),
        (f'{HEADER}\nu;H1;"105; 106";hpr', "Row 2: 105; 106 is a list"),
        (f"{HEADER}\nu;H1, H2;105;hpr", "Row 2: H1, H2 is a list"),
        (f"{HEADER};Figures only\nu;H1;105;hpr;maybe", "Row 2: Figures only is yes, no"),
        (f"{HEADER};Machine owner\nu;H1;105;hpr;south", "south does not own machine H1"),
    ],
)
def test_a_table_that_would_be_misread_is_refused(site, table, words):
    assert words in import_table(site, table, check=False).err
    assert acl(site) == []


def test_an_ignored_column_with_values_is_named(site):
    outcome = import_table(site, f"{HEADER};Phone;Notes\nu;H1;105;hpr;;Ask Anna")

    assert "The column Notes means nothing here" in outcome.err
    assert "Phone" not in outcome.err


def test_a_list_of_ids_is_refused_as_an_assignment_too(site):
    scope = ("--machine", "H1", "--object", "job", "--business-id", "105, 106")

    assert "is a list" in site.run("assign", *scope, check=False).err


def test_export_and_import_change_nothing_here_or_in_a_new_installation(site, install):
    as_north(site, lambda store, north: users.add_user(store, north, "clerk"))
    site.add_user("anna@north")
    for business_id in ("* (All)", "'* (All)", "1E+5", "'0105", '="7"', "*"):
        site.grant("clerk@north", "H1", business_id, "hpr")
    site.grant("anna@north", "H1", "105", "hpr,mom", "--figures-only")
    site.grant("south", "H1", "105", "hpr", "--valid-until", "2020-01-01T10:00:00.5Z")
    site.grant("south", "H1", "105", "*")
    site.run("revoke", "south", "--types", "pin")
    before, table, fresh = acl(site), site.run("acl", "export").out, install()

    for each in (site, fresh):
        import_table(each, table)
        makers = {u["name"]: u["created_by"] for u in each.run("user", "list", "--json").json()}
        assert (makers["clerk@north"], makers["anna@north"]) == ("north", None)
        assert acl(each) == before
        assert each.run("acl", "export").out == table


def test_an_older_export_gives_an_owners_user_back_to_that_owner(site):
    import_table(site, f"{HEADER}\nclerk@north;H1;105;hpr\nclerk@south;H1;105;hpr")

    makers = {u["name"]: u["created_by"] for u in site.run("user", "list", "--json").json()}
    assert (makers["clerk@north"], makers["clerk@south"]) == ("north", None)


def test_an_owner_can_grant_again_to_a_guest_whose_only_grant_it_revoked(site):
    site.add_user("guest")
    site.grant("guest", "H1", "150", "hpr")

    def correct(store, north):
        grants.revoke(store, north, Grant("guest", "H1", "150", ["hpr"]))
        grants.grant(store, north, Grant("guest", "H1", "105", ["hpr"]))

    as_north(site, correct)

    assert [each["business_id"] for each in acl(site)] == ["105"]


def test_a_grant_for_figures_only_opens_no_file_and_no_inbox(server):
    key = server.add_user("buyer")
    file_id = server.upload("H1", job(business_id="105"))
    server.grant("buyer", "H1", "105", "*", "--figures-only")
    api = server.api(key)

    assert listed(server, key) == []
    assert api.get(f"/HPR/{file_id}").status_code == 404
    assert api.post("/PIN/H1", content=generate("pin")).status_code in (403, 404)
    assert "buyer" not in server.run("files", "why", file_id).out
    server.grant("buyer", "H1", "105", "*")
    assert listed(server, key) == [file_id]
