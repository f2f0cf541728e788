"""Collecting from another File API server."""

import gzip

import pytest

from stanford_api.messages.generator import Site, generate
from stanford_api.messages.types import REPORT_TYPES
from tests.support.sources import Collector, real_reports


def report(number=1, machine="H1", kind="hpr"):
    return generate(kind, machine=machine, sites=[Site(numbers=[number])])


def test_real_reports_arrive_once_and_byte_for_byte(install, stack, cloud):
    collector = Collector(install(**stack(migrated=True), secrets_key="k" * 32))
    reports = real_reports()
    for name, kind, machine, body in reports:
        cloud.add(
            machine or f"PONSSE-{kind}", kind, gzip.compress(body) if "deere" in name else body
        )
    cloud.machines = ["PONSSE-fpr", "PONSSE-mom"]
    cloud.synchronized["3727551492"] = "2024-04-24T16:00:00Z"
    cloud.switched_off = {"FQC"}
    collector.site.add_user("anna")
    collector.add_cloud(cloud, "--owner", "anna")

    first = collector.run()
    assert first.out == f"{len(reports)} new reports, 0 refused\n"
    assert "fqc" in first.err
    assert collector.run().out == "0 new reports, 0 refused\n"

    assert sorted(cloud.downloaded()) == sorted(cloud.files)
    machines = collector.machines()
    assert machines.keys() == {machine for machine, _ in cloud.files.values()}
    assert {each["owner"] for each in machines.values()} == {"anna"}
    assert machines["3727551492"]["synchronized_at"] == "2024-04-24T16:00:00Z"
    assert machines["3727551492"]["last_contact_at"] == "2024-04-24T16:00:00Z"
    assert collector.source()["reports"] == len(reports)
    collector.site.start()
    assert collector.downloads() == sorted(body for *_, body in reports)


def test_our_own_server_is_a_source_over_tls(collector, install):
    other = install(tls_self_signed=True).start()
    other.upload("H1", report(), "Söder.hpr")
    collector.add(other.url, secret=other.owner_key)
    assert "not trusted" in collector.run(code=1).err
    authority = other.folder / "saved on Windows.pem"
    pem = (other.settings["data_dir"] / "tls" / "cert.pem").read_text()
    authority.write_text(f"Vår CA\n{pem}", "utf-16", newline="\r\n")
    collector.add(other.url, "--replace", "--ca-file", authority, secret=other.owner_key)
    collector.run()
    assert [each["name"] for each in collector.files()] == ["Söder.hpr"]


def test_an_idle_round_with_20000_known_files_costs_a_few_requests(collector, cloud):
    cloud.add("H1", "hpr", report())
    cloud.machines, cloud.synchronized = ["H1"], {"H1": "2024-04-24T16:00:00Z"}
    collector.add_cloud(cloud)
    collector.add_known_files(cloud, 20_000)
    assert collector.run().out == "1 new report, 0 refused\n"
    cloud.requests.clear()
    collector.run()
    assert cloud.downloaded() == []
    assert len(cloud.requests) == len(REPORT_TYPES) + 6


def test_a_deleted_report_does_not_return_even_with_a_new_key(collector, cloud):
    cloud.add("H1", "hpr", report())
    collector.add_cloud(cloud)
    collector.run()
    collector.site.run("files", "delete", collector.files()[0]["id"])
    cloud.key = "another"
    assert "401" in collector.run(code=1).err
    collector.add(cloud.url, "--replace", secret="another")
    collector.run()
    assert (collector.files(), len(cloud.downloaded())) == ([], 1)


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        (lambda cloud: cloud.fail(only="download"), "503"),
        (lambda cloud: cloud.drop_reply(only="download"), "broke"),
        (lambda cloud: cloud.answer("<!DOCTYPE html><html>Oops", only="download"), "web page"),
        (lambda cloud: cloud.answer(report()[:900], only="download"), "cannot be read"),
        (lambda cloud: cloud.answer("", only="download"), "empty"),
    ],
)
def test_a_failed_file_is_asked_for_until_it_comes(collector, cloud, fault, cause):
    failing = cloud.add("H1", "hpr", report(1))
    cloud.add("H1", "hpr", report(2))
    cloud.machines, cloud.synchronized = ["H1"], {"H1": "2024-04-24T16:00:00Z"}
    collector.add_cloud(cloud)
    fault(cloud)

    error = collector.run(code=1).err
    assert failing in error and cause in error
    assert (len(collector.files()), collector.source()["waiting"]) == (1, 1)
    machine = collector.machines()["H1"]
    assert machine["last_contact_at"] and not machine["synchronized_at"]

    collector.run()
    assert (len(collector.files()), collector.refused()) == (2, [])
    assert collector.machines()["H1"]["synchronized_at"] == "2024-04-24T16:00:00Z"


def test_a_file_that_is_broken_at_the_maker_ends_as_refused(collector, cloud):
    file_id = cloud.add("H1", "hpr", report()[:900])
    collector.add_cloud(cloud)
    for code in (1, 1, 0, 0):
        collector.run(code=code)
    assert [(each["name"], each["is_kept"]) for each in collector.refused()] == [(file_id, True)]
    assert (len(cloud.downloaded()), collector.source()["refused"]) == (3, 1)


def test_a_file_that_leaves_unfetched_fails_one_round_and_comes_if_it_returns(collector, cloud):
    file_id = cloud.add("H1", "hpr", report())
    collector.add_cloud(cloud)
    cloud.fail(only="download")
    collector.run(code=1)
    kept = cloud.files.pop(file_id)
    assert "left the server" in collector.run(code=1).err
    collector.run()
    cloud.files[file_id] = kept
    assert collector.run().out.startswith("1 new report")


def test_another_owners_report_is_held_until_the_machine_is_given(collector, cloud):
    site = collector.site
    for name in ("anna", "bert"):
        site.add_user(name)
    site.add_machine("H1", "--owner", "bert")
    cloud.add("H1", "hpr", report())
    cloud.machines, cloud.synchronized = ["H1"], {"H1": "2024-04-24T16:00:00Z"}
    collector.add_cloud(cloud, "--owner", "anna")

    assert collector.run().out == "0 new reports, 1 refused\n"
    assert [(each["code"], each["is_kept"]) for each in collector.refused()] == [
        ("other_owner", True)
    ]
    assert collector.machines()["H1"]["last_contact_at"] is None

    site.run("machine", "owner", "H1", "anna")
    site.run("files", "retry", "--all")
    assert [each["machine_id"] for each in collector.files()] == ["H1"]


def test_a_listed_machine_that_an_admin_removes_stays_removed(collector, cloud):
    cloud.machines = ["H1"]
    collector.add_cloud(cloud)
    collector.run()
    collector.site.run("machine", "remove", "H1")
    collector.run()
    assert collector.machines() == {}


def test_a_dead_host_and_an_error_page_each_give_a_clear_state(collector, cloud):
    cloud.add("H1", "hpr", report())
    collector.add_cloud(cloud)
    collector.site.run("source", "resume", "s")
    cloud.go_down()
    collector.run(code=1)
    source = collector.source()
    assert (source["state"], source["last_success_at"]) == ("failing", None)
    assert "Cannot reach" in source["last_error"]
    assert "Cannot reach" in collector.site.run("source", "list").err

    cloud.come_up()
    cloud.answer("<html>Maintenance</html>", times=99)
    assert "Found no StanForD File API" in collector.run(code=1).err

    cloud.recover()
    collector.run()
    source = collector.source()
    assert (source["state"], source["reports"]) == ("ok", 1)
    assert source["last_error_at"] <= source["last_success_at"]


def test_a_report_over_the_limit_is_listed_and_not_fetched_again(install, cloud):
    collector = Collector(install(max_report_size=2000))
    cloud.add("H1", "hpr", report())
    collector.add_cloud(cloud)
    collector.run()
    collector.run()
    assert [each["code"] for each in collector.refused()] == ["too_large"]
    assert len(cloud.downloaded()) == 1

    collector.site.settings["max_report_size"] = None
    collector.add_cloud(cloud, "--replace")
    assert collector.run().out.startswith("1 new report")
