import os
from datetime import timedelta
from types import SimpleNamespace

import pytest

from stanford_api.common.times import now
from stanford_api.messages.generator import Site, generate
from tests.support.installation import entries


def held(site):
    rows = site.run("acl", "list", "--json").json()
    return [(row["machine_id"], row["business_id"], ",".join(row["types"])) for row in rows]


@pytest.fixture
def site(install, stack):
    site = install(**stack(migrated=True))
    site.key = site.add_user("buyer")
    for machine in ("H1", "H2"):
        site.add_machine(machine)
    return site


def test_a_grant_opens_the_past_and_a_revoke_closes_it_at_once(site):
    api = site.start().api(site.key)
    file_id = site.upload("H1", generate("mom", sites=[Site(business_id="106")]))
    assert entries(api.get("/MOM")) == []

    site.grant("buyer", "H1", "106", "MOM, hpr")
    assert entries(api.get("/MOM", params={"EndDate": now().isoformat()})) == [file_id]

    site.run("revoke", "buyer", "--machine", "H1", "--business-id", "106", "--types", "mom")
    assert api.get(f"/MOM/{file_id}").status_code == 404
    assert held(site) == [("H1", "106", "hpr")]


def test_a_grant_counts_only_within_its_period(site):
    api = site.start().api(site.key)
    file_id = site.upload("H1", generate("mom", sites=[Site(business_id="106")]))
    yesterday, tomorrow = ((now() + timedelta(days=days)).isoformat() for days in (-1, 1))
    periods = {
        ("--valid-until", yesterday): [],
        ("--valid-from", tomorrow): [],
        ("--valid-from", yesterday, "--valid-until", tomorrow): ["H1"],
    }
    for flags, expected in periods.items():
        site.grant("buyer", "H1", "106", "pin,mom", *flags)

        assert api.get(f"/MOM/{file_id}").status_code == (200 if expected else 404)
        assert (
            entries(api.get("/PIN")) == entries(site.api().get("/PIN?BusinessID=106")) == expected
        )


def test_revoking_one_type_of_all_leaves_the_others(site):
    site.grant("buyer", "H1", "106", "*")

    site.run("revoke", "buyer", "--types", "mom")

    ((_, _, types),) = held(site)
    assert len(types.split(",")) == 25
    assert "mom" not in types


def test_revoke_fails_aloud_when_a_wildcard_still_gives_the_right(site):
    site.grant("buyer", "*", "106", "hpr")
    site.grant("buyer", "H1", "106", "hpr")

    outcome = site.run("revoke", "buyer", "--machine", "H1", check=False)

    assert outcome.code == 1
    assert "still holds hpr for 106 on every machine" in outcome.err
    assert held(site) == [("*", "106", "hpr")]


def test_a_wildcard_in_revoke_reaches_every_grant_unless_exact(site):
    for machine in ("*", "H1", "H2"):
        site.grant("buyer", machine, "106", "hpr")

    site.run("revoke", "buyer", "--machine", "*", "--business-id", "106", "--exact")
    assert [machine for machine, _, _ in held(site)] == ["H1", "H2"]

    site.run("revoke", "buyer", "--machine", "*")
    assert held(site) == []


def test_an_owner_holds_every_right_on_their_machines_only(site):
    site.run("machine", "owner", "H2", "buyer")
    api = site.start().api(site.key)
    _, own = (site.upload(machine, generate("mom", machine=machine)) for machine in ("H1", "H2"))

    assert (entries(api.get("/MOM")), entries(api.get("/UDI"))) == ([own], ["H2"])
    assert "owns machine H2" in site.run("user", "remove", "buyer", check=False).err


def test_a_name_used_again_inherits_no_rights(site):
    site.grant("buyer", "H1", "106", "hpr")
    site.run("machine", "remove", "H1")
    site.add_machine("H1")
    site.grant("buyer", "H2", "106", "hpr")
    assert held(site) == [("H2", "106", "hpr")]

    site.run("user", "remove", "buyer")
    site.add_user("buyer")
    assert held(site) == []


def test_removing_a_machine_keeps_its_reports_and_asks_before_dropping_instructions(site):
    file_id = site.start().upload("H1", generate("mom"))
    site.api().post("/PIN/H1", content=generate("pin"))

    assert "1 undelivered instruction" in site.run("machine", "remove", "H1", check=False).err
    site.run("machine", "remove", "H1", "--force")

    assert [machine["id"] for machine in site.run("machine", "list", "--json").json()] == ["H2"]
    assert entries(site.api().get("/MOM")) == [file_id]


def test_each_mistake_is_one_clear_line_and_a_failure(site):
    scope = ("--business-id", "106", "--types")
    mistakes = {
        ("user", "add", "BUYER"): "There is already a user BUYER",
        ("user", "add", "a:b"): "A user name cannot hold : or /",
        ("user", "add", "a\nb"): "A user name cannot hold control characters",
        ("user", "add", "a", "--expires", "2001-01-01"): "A key cannot expire in the past",
        ("user", "rotate", "nobody"): "There is no user nobody",
        ("machine", "add", "H1"): "There is already a machine H1",
        ("machine", "add", "*"): "A machine id cannot be *",
        ("machine", "add", "H3", "--owner", "nobody"): "There is no user nobody",
        ("grant", "buyer", "--machine", "H3", *scope, "hpr"): "There is no machine H3",
        ("grant", "buyer", "--machine", "H1", *scope, "hrp"): "Unknown file type hrp.",
        ("revoke", "buyer"): "buyer has no grant of",
        ("files", "why", "x\x1b[2J"): "There is no file x\\x1b[2J",
    }
    for command, words in mistakes.items():
        outcome = site.run(*command, check=False)

        assert (outcome.code, outcome.out, outcome.err.count("\n")) == (1, "", 1), command
        assert outcome.err.startswith(f"Error: {words}")


def test_a_wildcard_stays_one_on_windows_and_a_list_of_ids_is_refused(site, monkeypatch):
    monkeypatch.chdir(site.folder)
    monkeypatch.setattr("typer.core.os", SimpleNamespace(**vars(os) | {"name": "nt"}))

    site.grant("buyer", "H1", "*", "'*'")
    listed = site.run(
        "grant", "buyer", "--machine=H1", "--business-id=1,2", "--types=hpr", check=False
    )

    assert held(site) == [("H1", "*", "*")]
    assert "give one id" in listed.err


def test_a_transfer_never_hands_over_waiting_instructions(site):
    site.add_user("next")
    site.run("machine", "owner", "H1", "buyer")
    site.start().api().post("/PIN/H1", content=generate("pin"))

    assert "1 undelivered" in site.run("machine", "owner", "H1", "next", check=False).err
    site.run("machine", "owner", "H1", "next", "--force")

    site.machine_keys["H1"] = site.run("machine", "rotate", "H1").out.strip()
    assert site.inbox("H1") == []


def test_a_mistyped_folder_or_event_does_not_pass_for_an_empty_one(install):
    site = install()

    assert "There was no installation" in site.run("files", "list").err
    assert site.run("files", "list").err == "No files.\n"
    assert "the events are upload" in site.run("audit", "--event", "uplaod", check=False).err
