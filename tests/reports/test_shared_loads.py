"""A load that serves two objects has one number, and no file says from whose series."""

import itertools

import pytest

from tests.support.commands import run_command
from tests.support.xml_files import document, machine, site

machines = (f"F{number}" for number in itertools.count())


@pytest.fixture(scope="module")
def server(install_for_module, stack):
    return install_for_module(**stack(migrated=True)).start()


def fpr(a=(), b=(), both=()):
    served = [(a, [1]), (b, [2]), (both, [2, 1])]
    loads = "".join(
        f"<Load><LoadNumber>{number}</LoadNumber>"
        + "".join(f"<PartialLoad><LocationKey>{key}</LocationKey></PartialLoad>" for key in keys)
        + "</Load>"
        for numbers, keys in served
        for number in numbers
    )
    places = "".join(
        f"{site(key, name)}<LocationDefinition><LocationKey>{key}</LocationKey>"
        f"<ObjectKey>{key}</ObjectKey></LocationDefinition>"
        for key, name in [(1, "A"), (2, "B")]
    )
    return document("fpr", machine(places + loads, machine_id=None)).encode()


def loads_of(server, machine_id):
    found = server.run("objects", "--machine", machine_id, "--json").json()
    return {each["user_id"]: (each["loads"], each["missing_loads"]) for each in found}


@pytest.mark.parametrize("order", [(0, 1, 2), (1, 0, 2), (2, 0, 1)], ids=str)
def test_a_shared_load_alone_in_its_file_opens_no_gap_and_is_never_missing(server, order):
    reports = [fpr(a=range(1, 9), b=[1, 2]), fpr(both=[9]), fpr(a=[10])]
    machine_id = next(machines)
    for position in order:
        server.upload(machine_id, reports[position])

    assert loads_of(server, machine_id) == {"A": ([[1, 10]], []), "B": ([[1, 2]], [])}


def test_deleting_a_file_takes_its_shared_load_away_and_no_other(server):
    machine_id = next(machines)
    reports = [fpr(a=[1], b=[1]), fpr(both=[2]), fpr(both=[4]), fpr(a=[3, 5]), fpr(b=[3, 5])]
    ids = [server.upload(machine_id, report) for report in reports]

    for file_id in (ids[1], ids[4]):
        server.run("files", "delete", file_id)

    assert loads_of(server, machine_id) == {"A": ([[1, 1], [3, 5]], [[2, 2]]), "B": ([[1, 1]], [])}


def test_pull_counts_a_shared_load_from_an_earlier_run(install):
    server = install().start()
    office = ("pull", server.url, server.folder / "office", "--json")
    for report in (fpr(a=[1, 2], b=[1]), fpr(both=[4]), fpr(a=[3, 5])):
        server.upload("F1", report)
        pulled = run_command(*office, settings={"key": server.owner_key}).json()
        assert not any(each["missing_loads"] for each in pulled["objects"])

    assert [each["loads"] for each in pulled["objects"]] == [[[1, 5]], [[1, 1]]]
