"""What sharing a job gives a company, and what the owner is told of it."""

from dataclasses import replace

import pytest
from sqlalchemy import true

from stanford_api.access.users import find_user
from stanford_api.errors import Conflict, NotFound
from stanford_api.reports.catalog import FileQuery, list_files
from stanford_api.reports.job_sharing import ShareRequest, share_job, users_of
from stanford_api.reports.objects import ObjectQuery, list_objects
from tests.support.shared import shared_path
from tests.support.two_owners import job, listed, with_two_owners


@pytest.fixture
def site(server):
    site = with_two_owners(server)
    for machine in ("H1", "F1"):
        site.add_machine(machine, "--owner", "north")
    with site.open_store() as site.store:
        yield site


def user(site, name):
    with site.store.database.read() as connection:
        return find_user(connection, name, true())


def request_for(site, user_id, **more):
    found = list_objects(site.store, user(site, "north"), ObjectQuery(user_id=user_id))
    return ShareRequest([each.id for each in found], "105", "mill", **more)


def test_one_step_makes_the_user_the_grants_and_the_rules_that_its_preview_showed(site):
    harvested = site.upload("H1", job())
    forwarded = site.upload("F1", job(machine="F1", kind="fpr"))
    site.upload("H1", job("private", key=2))
    earlier = site.upload("H1", job("earlier", "105", key=3))
    north, request = user(site, "north"), request_for(site, "job")

    preview = share_job(site.store, north, request, dry_run=True)
    assert (preview.key, site.run("acl", "list", "--json").json()) == (None, [])
    shared = share_job(site.store, north, request, confirmed=preview.fingerprint)

    assert (shared.user, shared.files) == ("mill@north", {"hpr": 2, "fpr": 1})
    assert (preview.files, preview.other_objects) == (shared.files, ["earlier on H1"])
    assert sorted(listed(site, shared.key)) == sorted([harvested, earlier])
    assert listed(site, shared.key, "fpr") == [forwarded]
    assert users_of(site.store, north, request.object_ids) == {"mill@north": True}
    again = share_job(site.store, north, request)
    assert (again.is_new_user, again.grants, again.rules, again.files) == (False, [], [], {})


def test_figures_only_opens_the_objects_and_no_file(site):
    site.upload("H1", job())
    site.upload("H1", job("private", key=2))
    north, request = user(site, "north"), request_for(site, "job", file_types=())

    shared = share_job(site.store, north, request)

    mill = user(site, shared.user)
    assert (shared.files, listed(site, shared.key)) == ({}, [])
    assert list_files(site.store, mill, FileQuery(fetchable=True)) == []
    assert [each.user_id for each in list_objects(site.store, mill, ObjectQuery(granted=True))] == [
        "job"
    ]
    assert users_of(site.store, north, request.object_ids) == {"mill@north": False}


def test_nothing_is_done_if_the_audience_has_changed_or_the_job_is_anothers(site):
    site.upload("H1", job())
    site.upload("H1", job("named", "106", key=2))
    north, request = user(site, "north"), request_for(site, "job")
    preview = share_job(site.store, north, request, dry_run=True)
    site.grant("south", "H1", "105")

    with pytest.raises(Conflict, match="has changed"):
        share_job(site.store, north, request, confirmed=preview.fingerprint)
    with pytest.raises(Conflict, match="belongs to the organisation 106"):
        share_job(site.store, north, request_for(site, "named"))
    with pytest.raises(NotFound):
        share_job(site.store, user(site, "south"), replace(request, user="spy"))

    assert site.run("assign", "--list", "--json").json() == []
    assert len(site.run("user", "list", "--json").json()) == 3


def test_assigning_names_the_file_that_the_company_does_not_get(install):
    site = install()
    cases = [shared_path("cases", f"contract-{when}.hpr") for when in ("before", "after")]
    before, _ = site.run("import", *cases).out.split()
    (found,) = site.run("objects", "--json").json()

    scope = ("--machine", found["machine_id"], "--contract", found["contract_number"])
    said = site.run("assign", *scope, "--business-id", "105").out

    assert f"105 does not get contract-before.hpr ({before}, with numbers 1)" in said


def test_the_owner_is_told_when_a_files_products_name_another_organisation(install):
    site = install()
    file_id = site.run("import", shared_path("samples", "komatsu-3.3.hpr")).out.strip()

    scope = ("--machine", "3727551492", "--object", "2024300847", "--business-id", "105")
    said = [site.run("assign", *scope, "--dry-run").out, site.run("files", "why", file_id).out]

    assert all("name another logging organisation" in each for each in said)
    assert site.run("machine", "list", "--json").json()[0]["name"].startswith("Komatsu")
