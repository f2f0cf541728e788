"""Sales, removals and clashing ids never hand one owner's reports to another."""

import pytest

from stanford_api.messages.generator import generate
from stanford_api.reports.staging import Stager
from tests.support.installation import error_of
from tests.support.two_owners import imported, job, listed, stored_under, with_two_owners


@pytest.fixture
def site(server):
    return with_two_owners(server)


def assign(site, user_id, business_id):
    scope = ("--machine", "H1", "--object", user_id, "--business-id", business_id)
    return site.run("assign", *scope)


def company(site, name, business_id):
    key = site.add_user(name)
    site.grant(name, "H1", business_id)
    return key


def sold(site):
    site.add_machine("H1", "--owner", "south")
    site.run("machine", "owner", "H1", "north")


def imported_and_given(site):
    imported(site, job())
    site.run("machine", "owner", "H1", "north")


def removed(site):
    site.add_machine("H1", "--owner", "north")
    site.upload("H1", job())
    site.run("machine", "remove", "H1")


def removed_and_imported_again(site):
    removed(site)
    imported(site, job(seed=1))


@pytest.mark.parametrize("history", [sold, imported_and_given, removed, removed_and_imported_again])
def test_adding_a_keyless_machine_gives_it_a_key_and_never_another_owner(site, history):
    history(site)

    taken = site.run("machine", "add", "H1", "--owner", "south", check=False)
    site.add_machine("H1", "--owner", "north")

    assert (taken.code, taken.out) == (1, "")
    assert "There is already a machine H1" in taken.err
    assert ("it was removed" in taken.err) == (history is removed)
    assert site.upload("H1", job(seed=2)) in listed(site, site.keys["north"])
    assert listed(site, site.keys["south"]) == []


def test_two_owners_machines_can_write_the_same_id(site):
    site.add_machine("12345", "--owner", "north")
    site.add_machine("12345-south", "--owner", "south", "--reports-as", "12345")
    norths, souths = (
        [job(machine="12345", machine_key=key, seed=seed) for seed in range(3)] for key in "NS"
    )

    ids = {
        site.upload("12345", norths[0]): "12345",
        site.upload("12345-south", souths[0]): "12345-south",
        imported(site, norths[1], "--machine", "12345").out.strip(): "12345",
        imported(site, souths[1], "--machine", "12345-south").out.strip(): "12345-south",
        imported(site, norths[2]).out.strip(): "12345",
        imported(site, souths[2]).out.strip(): "12345-south",
    }
    unknown_key = imported(site, job(machine="12345", machine_key="X"), check=False)

    assert stored_under(site) == ids
    assert len(listed(site, site.keys["north"])) == len(listed(site, site.keys["south"])) == 3
    assert "Several machines write the id 12345" in unknown_key.err


def test_an_import_for_one_owners_machine_is_never_stored_under_anothers(site):
    site.add_machine("12345", "--owner", "north")
    site.add_machine("12345-south", "--owner", "south")

    refused = imported(site, job(machine="12345"), "--machine", "12345-south", check=False)

    assert "another owner than 12345-south" in refused.err
    assert stored_under(site) == {}
    site.run("machine", "reports-as", "12345-south", "12345")
    file_id = site.run("files", "retry", "--all").out.strip()
    assert stored_under(site) == {file_id: "12345-south"}


def test_a_clashing_id_that_was_never_added_gives_nothing_to_the_first_owner(site):
    site.add_machine("12345", "--owner", "north")
    report = job(machine="12345")

    refused = imported(site, report, "--machine", "12345-south", check=False)

    assert "say that it reports as 12345" in refused.err
    assert site.run("files", "list", "--json").json() == []
    # Any other id only stands in for files that name no machine.
    assert imported(site, report, "--machine", "123456").code == 0


def test_a_sale_ends_the_sellers_rules_and_wildcard_guests_and_says_so_first(site):
    site.add_machine("H1", "--owner", "north")
    keys = {name: company(site, name, of) for name, of in (("a", "105"), ("b", "106"), ("c", "*"))}
    assign(site, "job", "105")
    old = site.upload("H1", job())
    site.api().post("/PIN/H1", content=generate("pin")).raise_for_status()

    preview = site.run("machine", "owner", "H1", "south", "--dry-run").err
    assert listed(site, keys["c"]) == [old]
    assert "undelivered" in site.run("machine", "owner", "H1", "south", check=False).err
    done = site.run("machine", "owner", "H1", "south", "--force").err
    site.machine_keys["H1"] = site.run("machine", "rotate", "H1").out.strip()
    new = site.upload("H1", job(key=2))

    for words in (
        "Grant ends: c, all types for every organisation on H1",
        "Grant stays: a, all types for 105 on H1",
        "Rule ends for new files: object job on H1 belongs to 105",
        "Instruction is dropped",
    ):
        assert words in preview
        assert words in done
    assert [listed(site, keys[name]) for name in "abc"] == [[old], [], []]
    assign(site, "job", "106")
    assert [listed(site, keys[name]) for name in "abc"] == [[old], [new], []]
    events = {each["event"] for each in site.run("audit", "--json").json()}
    assert {"assign.end", "revoke", "withdraw", "machine.owner"} <= events
    site.run("verify")


def test_a_rule_of_the_buyers_says_when_it_shares_the_sellers_files(site):
    site.add_machine("H1", "--owner", "north")
    site.upload("H1", job())
    site.run("machine", "owner", "H1", "south")

    assert "1 file came in under an earlier owner" in assign(site, "job", "106").out


@pytest.mark.parametrize("body", [job(), b"junk"], ids=["report", "refused"])
def test_an_upload_in_flight_does_not_bring_a_removed_machine_back(site, monkeypatch, body):
    machine = site.machine("H1")
    real_stage = Stager.stage

    def remove_then_stage(*arguments):
        site.run("machine", "remove", "H1")
        return real_stage(*arguments)

    monkeypatch.setattr(Stager, "stage", remove_then_stage)

    assert error_of(machine.post("/files", content=body))[0] in (401, 404)
    for listing in (("machine", "list"), ("files", "list"), ("files", "refused")):
        assert site.run(*listing, "--json").json() == []


def test_removing_a_machine_flags_the_files_that_its_rules_had_assigned(site):
    by_rule = site.upload("H1", job())
    site.upload("H1", job("other", "106", key=2))
    assign(site, "job", "105")

    site.run("machine", "remove", "H1")

    unassigned = site.run("files", "list", "--unassigned", "--json").json()
    assert [each["id"] for each in unassigned] == [by_rule]
    site.run("verify")


def test_a_machine_has_the_name_that_its_owner_types(site):
    site.add_machine("H1", "--name", "Stora skördaren")
    names = [site.run("machine", "list", "--json").json()[0]["name"]]
    for text in ("Lilla", ""):
        site.run("machine", "name", "H1", text)
        names.append(site.run("machine", "list", "--json").json()[0]["name"])

    assert names == ["Stora skördaren", "Lilla", None]
