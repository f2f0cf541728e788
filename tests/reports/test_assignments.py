import pytest

from stanford_api.common.times import now
from stanford_api.messages.generator import Site, generate
from tests.support.installation import entries


@pytest.fixture
def site(server):
    server.add_machine("H1")
    server.add_machine("H2")
    server.buyers = {}
    for organisation in ("105", "106"):
        server.buyers[organisation] = server.api(server.add_user(f"buyer-{organisation}"))
        server.grant(f"buyer-{organisation}", "*", organisation)
    return server


def upload(site, *sites, machine="H1", seed=0):
    return site.upload(machine, generate("mom", machine=machine, sites=sites, seed=seed))


def assign(site, organisation, *flags, check=True):
    return site.run("assign", "--business-id", organisation, "--machine", "H1", *flags, check=check)


def seen_by(site, organisation, **query):
    return entries(site.buyers[organisation].get("/MOM", params=query))


def unassigned(site):
    return [file["id"] for file in site.run("files", "list", "--unassigned", "--json").json()]


def test_a_rule_covers_past_and_future_files_of_its_machine_until_removed(site):
    past = upload(site, Site("a & å"))
    others = [upload(site, Site("b")), upload(site, Site("a & å"), machine="H2")]
    assert (seen_by(site, "106"), unassigned(site)) == ([], [past, *others])

    assert "106 gets 1 more file" in assign(site, "106", "--object", "a & å").out
    future = upload(site, Site("a & å", business_id=""), seed=1)

    assert (seen_by(site, "106"), seen_by(site, "105")) == ([past, future], [])
    assert unassigned(site) == others
    (rule,) = site.run("assign", "--list", "--json").json()
    site.run("assign", "--remove", rule["id"])
    assert seen_by(site, "106") == []
    assert site.buyers["106"].get(f"/MOM/{past}").status_code == 404
    assert unassigned(site) == [past, *others, future]


def test_the_assignment_is_the_organisations_reception_and_moves_nobody_elses(site):
    both = site.api(site.add_user("hub"))
    site.grant("hub", "H1", "105")
    site.grant("hub", "H1", "106")
    file_id = upload(site, Site("a", "105"), Site("b"))
    between = now().isoformat()

    assign(site, "106", "--object", "b")

    assert seen_by(site, "106", StartDate=between) == [file_id]
    assert seen_by(site, "106", EndDate=between) == []
    for api in (site.api(), site.buyers["105"], both):
        assert entries(api.get("/MOM", params={"StartDate": between})) == []
        assert entries(api.get("/MOM")) == [file_id]


def test_a_rule_never_overrides_the_file(site):
    assign(site, "106", "--object", "a")

    file_id = upload(site, Site("a", "105"))

    assert (seen_by(site, "105"), seen_by(site, "106")) == ([file_id], [])


def test_an_objects_rule_wins_over_its_contracts(site):
    first, second = (upload(site, Site(name, contract_number="007")) for name in "ab")

    assign(site, "105", "--contract", "007")
    assign(site, "106", "--object", "b")

    assert (seen_by(site, "105"), seen_by(site, "106")) == ([first], [second])


def test_a_file_is_shared_only_once_each_of_its_objects_has_an_organisation(site):
    file_id = upload(site, Site("a"), Site("b"))

    assert "Held back: 1 file" in assign(site, "105", "--object", "a").out
    assert seen_by(site, "105") == []
    why = site.run("files", "why", file_id).out
    assert "Object b names no organisation" in why
    assert "only once each of its objects" in why

    outcome = assign(site, "106", "--object", "b", "--json").json()
    assert outcome["files_shared"] == {"105": 1, "106": 1}
    assert outcome["users"] == ["buyer-105", "buyer-106"]
    assert seen_by(site, "105") == seen_by(site, "106") == [file_id]


def test_why_names_everyone_who_can_see_a_file_and_flags_several_organisations(site):
    site.add_user("stranger")
    site.add_user("contractor")
    site.run("machine", "owner", "H1", "contractor")
    file_id = upload(site, Site("a", "105"), Site("b"))
    assign(site, "106", "--object", "b")

    why = site.run("files", "why", file_id, "--json").json()

    assert {viewer["user"]: viewer["reason"] for viewer in why["viewers"]} == {
        "buyer-105": "holds mom for 105, which the file names",
        "buyer-106": "holds mom for 106, which a rule assigns it to",
        "contractor": "owns machine H1",
        "owner": "is an admin",
    }
    assert why["notes"][0].startswith("Shared by several organisations: 105, 106")


def test_a_dry_run_shares_nothing(site):
    upload(site, Site("a"))

    assert "106 would get 1 more file" in assign(site, "106", "--object", "a", "--dry-run").out

    assert seen_by(site, "106") == site.run("assign", "--list", "--json").json() == []


def test_a_rule_cannot_be_empty_a_wildcard_or_contradict_another(site):
    upload(site, Site(""))
    assign(site, "105", "--object", "a")
    mistakes = {
        ("106", "--object", " "): "cannot be empty",
        ("106", "--contract", ""): "cannot be empty",
        ("*", "--object", "b"): "cannot be *",
        ("106", "--object", "a"): "belongs to 105. Remove it first",
        ("106", "--object", "a", "--contract", "b"): "--object or --contract",
    }
    for arguments, words in mistakes.items():
        assert words in assign(site, *arguments, check=False).err
    assert len(site.run("assign", "--list", "--json").json()) == 1
