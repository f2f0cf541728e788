from dataclasses import replace
from datetime import timedelta

import pytest

from stanford_api.conformance.suite import EXTENSIONS, STANDARD
from stanford_api.messages.generator import generate
from tests.support import conformance_faults as faults
from tests.support.conformance_catalogue import FAULTS
from tests.support.conformance_rig import CONSENT, Proxy, Reply, run_suite


@pytest.mark.parametrize("name", FAULTS)
def test_a_fault_is_caught_by_its_check(fleet, proxy, name):
    check, make = FAULTS[name]
    proxy.behaviour = make(fleet)

    run = fleet.check(proxy.url, *CONSENT, "--extensions", "--only", check)

    assert (run.code, run.verdicts) == (1, {check: "failure"}), run.out + run.err


def test_without_a_fault_the_proxy_trips_no_extension(fleet, proxy):
    # For the standard's checks, the server that takes the other readings shows the same.
    run = fleet.check(proxy.url, *CONSENT, "--extensions", "--only", "ext", "--strict")

    assert run.code == 0, run.out


def test_every_kind_of_check_has_been_seen_to_fail():
    elsewhere = {"transport.tls", "auth.no-user-id", "dates.basis", "ext.header-names"}
    tripped = {check for check, _ in FAULTS.values()} | elsewhere

    def kinds(checks):
        return {getattr(check.test, "func", check.test) for check in checks}

    every = STANDARD + EXTENSIONS
    assert kinds(check for check in every if check.name in tripped) == kinds(every)


@pytest.mark.parametrize(
    ("check", "behaviour"),
    [
        ("dates.end-exclusive", faults.shifts(faults.TICK, "EndDate")),
        ("dates.start-inclusive", faults.shifts(faults.TICK, "StartDate")),
        ("dates.basis", faults.shifts(timedelta(hours=2), "StartDate", "EndDate")),
    ],
)
def test_a_date_fault_of_a_local_api_trips_its_check_alone(
    local_fleet, local_proxy, check, behaviour
):
    local_proxy.behaviour = behaviour

    run = local_fleet.check(local_proxy.url, "--only", "dates", "--skip", "dates.defaults")

    assert run.named("failure") == [check], run.out


def test_an_inclusive_end_date_is_caught_at_a_reception_time_with_a_fraction(install, tmp_path):
    server = install().start()
    server.upload("H1", generate("mom"))
    with Proxy(server.url) as proxy:
        proxy.behaviour = faults.shifts(faults.TICK, "EndDate")
        run = run_suite(tmp_path, proxy.url, "--only", "dates", key=server.owner_key)

    assert run.named("failure") == ["dates.end-exclusive"], run.out
    assert run.named("skipped") in ([], ["dates.defaults"])


def test_header_names_in_lower_case_fail_only_the_extension(fleet, proxy):
    proxy.spell = str.lower

    run = fleet.check(proxy.url, "--extensions", "--only", "header", "--only", "ext.header-names")

    assert run.named("failure") == ["ext.header-names"]
    assert "is sent as content-" in run.out


def test_a_remote_api_that_lists_by_creation_date_is_caught(local_fleet):
    run = local_fleet.check(local_fleet.server.url, "--mode", "remote", "--only", "dates.basis")

    assert run.verdicts == {"dates.basis": "failure"}


def test_a_local_api_that_wants_a_user_id_is_caught(local_fleet, local_proxy, tmp_path):
    def behaviour(call, forward):
        return Reply(401) if faults.key_of(call) == local_fleet.keys.admin else forward(call)

    local_proxy.behaviour = behaviour
    flags = ("--only", "auth.no-user-id")

    run = run_suite(tmp_path, local_proxy.url, *flags, key=local_fleet.keys.admin, user="owner")

    assert run.verdicts == {"auth.no-user-id": "failure"}


def test_plain_http_beyond_loopback_fails_only_a_remote_api(fleet, local_fleet, monkeypatch):
    monkeypatch.setattr("stanford_api.conformance.rules.discovery.is_loopback", lambda url: False)

    remote, local = (
        each.check(each.server.url, "--only", "transport") for each in (fleet, local_fleet)
    )

    assert remote.verdicts == {"transport.tls": "failure"}
    assert (local.code, local.verdicts) == (0, {})
    assert "a local API may use plain HTTP" in local.out


@pytest.mark.parametrize(
    "answer",
    [
        lambda reply: Reply(500, b"<html>\x1b[2J\x00\xff oops"),
        lambda reply: Reply(200, b"<Response><Entry>../\xc3\xa5 ?#%</Entry></Response>"),
        lambda reply: Reply(
            200, b'<!DOCTYPE a [<!ENTITY e "x">]><Response><Entry>&e;</Entry></Response>'
        ),
        lambda reply: replace(reply, headers={"content-encoding": "br", "etag": "\xe5"}),
    ],
)
def test_nonsense_gives_a_report_and_not_a_crash(fleet, proxy, answer):
    proxy.behaviour = faults.replies("[A-Z]+ /.+", answer)

    run = fleet.check(
        proxy.url, *CONSENT, "--extensions", "--skip", "method", "--skip", "auth.required"
    )

    assert run.code == 1
    assert len(run.named("failure")) > 10
    assert "\x1b" not in run.out
