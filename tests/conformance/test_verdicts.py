"""A fault fails its own check and no other, and no check passes for the wrong reason."""

import re

import pytest

from stanford_api.conformance.suite import STANDARD
from tests.support import conformance_faults as faults
from tests.support.conformance_rig import CONSENT, Reply

NORTHWOOD, HUB = "northwood-timber", "data-hub"
HIDING = [f"isolation.{name}" for name in ("list", "download", "head", "filters", "unassigned")]


def only(*names):
    return [f"--only={name}" for name in names]


@pytest.mark.parametrize(
    "slip",
    [
        (b"<Capabilities>", b'<Capabilities xmlns="urn:vendor">'),
        (b"</?FileVersions>", b""),
        (rb"(?s)(<APIs>.*)(<FileDays.*Expiry>)", rb"\2\1"),
        (b"</Capabilities>", b"<Vendor>Smith & Sons</Vendor></Capabilities>"),
    ],
)
def test_a_slip_in_the_form_of_capabilities_fails_one_check_and_blocks_none(fleet, proxy, slip):
    proxy.behaviour = faults.text("GET /Capabilities", *slip)

    run = fleet.check(proxy.url, *CONSENT, *only("capabilities", "post.pin", "*.wrong-version"))

    assert (run.named("failure"), run.named("skipped")) == (["capabilities.form"], []), run.out


def test_posts_are_tested_without_capabilities(fleet, proxy):
    proxy.behaviour = faults.answers("GET /Capabilities", 500)

    run = fleet.check(proxy.url, *CONSENT, *only("capabilities", "post.pin"))

    assert (run.named("failure"), run.named("passed")) == (["capabilities.form"], ["post.pin"])


def without_type_rights(fleet):
    """The hub gets what the organisations get, and HQC is hidden from all of them by a bug."""

    def behaviour(call, forward):
        key = faults.key_of(call)
        if key == fleet.keys.admin:
            return forward(call)
        if call.matches("(GET|HEAD) /HQC.*"):
            return Reply(200, faults.EMPTY) if call.matches("GET /HQC") else Reply(404)
        is_hub = key == fleet.keys.users[HUB]
        return forward(call.as_holder_of(fleet.keys.users[NORTHWOOD]) if is_hub else call)

    return behaviour


def test_a_type_that_is_hidden_from_everybody_proves_no_type_rights(fleet, proxy):
    proxy.behaviour = without_type_rights(fleet)

    run = fleet.check_with(proxy.url, *only("isolation.types", "isolation.complete"), reach={})

    assert set(run.verdicts.values()) == {"skipped"}, run.out
    assert re.search(r"whether it is right that .* does not list \w+\.hqc", run.out)


def test_with_the_reach_of_each_key_both_faults_fail(fleet, proxy):
    proxy.behaviour = without_type_rights(fleet)

    run = fleet.check(proxy.url, *only("isolation.types", "isolation.complete"))

    assert set(run.verdicts.values()) == {"failure"}, run.out
    assert re.search(r"does not list \w+\.hqc", run.out)
    assert re.search(r"data-hub holds no \w+, but is not refused", run.out)


def test_keys_that_reach_nothing_pass_no_check_that_hides_something(fleet, proxy):
    def behaviour(call, forward):
        if faults.key_of(call) == fleet.keys.admin:
            return forward(call)
        if call.method == "POST":
            return Reply(400, b"<Error><Code>400</Code><Message/><Entry>BusinessID</Entry></Error>")
        if call.matches(f"{faults.LIST}|GET /(THP|OGR|BQC|SPR|YPR|ENA)"):
            return Reply(200, faults.EMPTY)
        return Reply(404) if call.matches(r".*\.[a-z]{3}") else forward(call)

    proxy.behaviour = behaviour

    run = fleet.check(proxy.url, *CONSENT, *only(*HIDING, "isolation.types", "broadcast.other-*"))

    assert len(run.verdicts) == 8 and set(run.verdicts.values()) == {"skipped"}, run.out


def test_a_key_that_lists_and_reaches_another_companys_machine_is_caught(fleet, proxy):
    def is_northwood(call):
        return faults.key_of(call) == fleet.keys.users[NORTHWOOD]

    instructions = "(GET|POST) /(PIN|SPI|FDI|OIN|FOI|BOI|ENV).*"
    proxy.behaviour = faults.as_admin(fleet.keys, instructions, is_northwood)

    run = fleet.check(proxy.url, *CONSENT, *only("broadcast.other-machine", "isolation.list"))

    assert set(run.verdicts.values()) == {"failure"}, run.out
    assert f"{NORTHWOOD} is not refused a post to F-102" in run.out


def test_a_misspelt_sync_path_is_one_failure_that_names_the_spelling(fleet, proxy):
    proxy.behaviour = faults.only_misspelt_sync

    run = fleet.check(proxy.url, *only("*sync*"))

    assert (run.named("failure"), run.named("skipped")) == (["sync.spelling"], []), run.out
    assert 'spelt "syncronization"' in run.out


def test_failures_of_one_cause_are_told_once_and_all_named(fleet, proxy):
    no_put = faults.answers("PUT .*", 501)
    proxy.behaviour = lambda call, forward: faults.json_errors(call, lambda c: no_put(c, forward))
    puts = [check.name for check in STANDARD if check.name.endswith(".put")]

    run = fleet.check(proxy.url, *only("*.put", "error"))

    assert re.findall("FAILED: (.*)", run.out) == ["error.400.startdate", puts[0]], run.out
    assert len(run.named("failure")) == len(puts) + 6
    assert all(name in run.out for name in run.named("failure"))
    assert len(run.out.splitlines()) < 50
