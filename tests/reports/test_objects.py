import itertools
from datetime import UTC, datetime, timedelta

import pytest

from stanford_api.messages.generator import Site, generate

START = datetime(2025, 3, 1, tzinfo=UTC)
machines = (f"H{number}" for number in itertools.count())


@pytest.fixture(scope="module")
def site(install_for_module, stack):
    return install_for_module(**stack(migrated=True)).start()


def objects_after(site, files, kind="fpr", order=1):
    """`files` holds generator options, in the order in which the machine wrote them."""
    machine = next(machines)
    for hour, options in list(enumerate(files))[::order]:
        created = START + timedelta(hours=hour)
        site.upload(machine, generate(kind, machine=machine, created=created, **options))
    return site.run("objects", "--machine", machine, "--json").json()


def part(first, last, closed=False, **site):
    return {"sites": [Site(numbers=range(first, last + 1), closed=closed, **site)]}


@pytest.mark.parametrize("order", [1, -1], ids=["in-order", "reversed"])
@pytest.mark.parametrize(("kind", "noun"), [("hpr", "stems"), ("fpr", "loads")])
@pytest.mark.parametrize(
    ("files", "received", "missing", "is_closed"),
    [
        ([part(1, 2), part(1, 4), part(1, 6, True)], [[1, 6]], [], True),
        ([part(1, 2), part(3, 4), part(5, 6)], [[1, 6]], [], False),
        ([part(1, 2), part(1, 3), part(4, 5), part(4, 6), part(1, 0, True)], [[1, 6]], [], True),
        ([part(3, 4), part(7, 7, True)], [[3, 4], [7, 7]], [[1, 2], [5, 6]], True),
        ([part(1, 2, True), part(3, 3)], [[1, 3]], [], False),
    ],
    ids=["cumulative", "incremental", "split-with-empty-closer", "gaps", "reopened"],
)
def test_every_kind_of_series_adds_up(site, kind, noun, order, files, received, missing, is_closed):
    (found,) = objects_after(site, files, kind, order)

    assert (found[noun], found[f"missing_{noun}"], found["is_closed"]) == (
        received,
        missing,
        is_closed,
    )


@pytest.mark.parametrize("order", [1, -1])
def test_an_object_stays_one_when_its_user_id_is_edited(site, order):
    (found,) = objects_after(
        site, [part(1, 2, user_id="old"), part(3, 4, user_id="new")], order=order
    )

    assert (found["user_id"], found["loads"]) == ("new", [[1, 4]])


def test_objects_that_share_a_user_id_or_a_key_are_kept_apart(site):
    files = [part(1, 2, key=1), part(1, 3, key=2), part(1, 4, key=1) | {"machine_key": "replaced"}]

    assert [each["loads"] for each in objects_after(site, files)] == [[[1, 2]], [[1, 3]], [[1, 4]]]
