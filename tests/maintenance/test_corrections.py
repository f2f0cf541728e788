"""`stanford files move` and `files delete`."""

from datetime import UTC, datetime

from tests.support.two_owners import imported, job, listed, stored_under, with_two_owners


def objects(site):
    return {
        (each["machine_id"], each["user_id"]): each for each in site.run("objects", "--json").json()
    }


def day(number):
    return datetime(2025, 3, number, tzinfo=UTC)


def test_deleting_a_report_takes_its_bytes_and_its_part_of_the_totals(server):
    server.upload("H1", job(numbers=range(1, 6), created=day(1)))
    middle = server.upload("H1", job(numbers=range(4, 9), created=day(2)))
    server.upload("H1", job(numbers=range(8, 11), created=day(3)))
    last = server.upload("H1", job("renamed", numbers=[11], closed=True, created=day(4)))
    alone = server.upload("H1", job("other", key=2))

    for file_id in (middle, last, alone):
        server.run("files", "delete", file_id)

    ((key, found),) = objects(server).items()
    assert (key, found["is_closed"]) == (("H1", "job"), False)
    assert (found["stems"], found["missing_stems"]) == ([[1, 5], [8, 10]], [[6, 7]])
    assert len(server.run("objects", "--gaps", "--json").json()) == 1
    assert server.api().get(f"/HPR/{middle}").status_code == 404
    deleted = server.run("audit", "--event", "delete", "--json").json()
    assert [each["subject"] for each in deleted] == [middle, last, alone]
    assert "no file" in server.run("files", "delete", alone, check=False).err
    server.run("verify")


def test_a_report_under_the_wrong_machine_is_warned_of_and_can_be_moved(server):
    site = with_two_owners(server)
    site.add_machine("H1", "--owner", "north")
    site.add_machine("H2", "--owner", "south")
    first, second, third = (
        job(machine=None, machine_key="K1", numbers=[number]) for number in (1, 2, 3)
    )
    site.upload("H1", first)

    slip = imported(site, second, "--machine", "H2")
    moved = site.run("files", "move", slip.out.strip(), "--machine", "H1").out.strip()

    assert "MachineKey has only been seen on another machine" in slip.err
    assert listed(site, site.keys["south"]) == []
    assert site.api(site.keys["north"]).get(f"/HPR/{moved}").content == second
    assert "MachineKey" not in site.run("files", "why", moved).out
    # H2 has forgotten the key, or this file could be from either machine.
    imported(site, third)
    assert {key: each["stems"] for key, each in objects(site).items()} == {("H1", "job"): [[1, 3]]}
    (entry,) = site.run("audit", "--event", "move", "--json").json()
    assert (entry["subject"], entry["detail"]) == (slip.out.strip(), f"to {moved}")
    site.run("verify")


def test_a_report_that_names_its_machine_is_not_moved(install):
    site = install()
    site.add_machine("H2")
    file_id = imported(site, job()).out.strip()

    refused = site.run("files", "move", file_id, "--machine", "H2", check=False)

    assert "The file itself names machine H1" in refused.err
    assert stored_under(site) == {file_id: "H1"}
