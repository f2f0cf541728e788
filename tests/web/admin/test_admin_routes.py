"""Each area of `/admin/v1` does its job, and each list pages, on both stacks."""

import itertools

import pytest

from stanford_api.messages.generator import Site, generate
from tests.support.installation import entries
from tests.support.owners import (
    add_machine,
    add_owner,
    admin_api,
    failure,
    listed,
    ok,
    park_forward,
    segment,
)
from tests.support.processes import wait_until

_numbers = itertools.count()


@pytest.fixture(scope="module")
def site(install_for_module, stack):
    return install_for_module(**stack()).start()


@pytest.fixture
def anna(site):
    return add_owner(site, f"anna{next(_numbers)}")


def test_replacing_ones_own_key_does_not_lift_its_expiry(site, anna):
    limit = {"expires_at": "2999-01-01T00:00:00Z"}
    key = ok(admin_api(site).post(f"/users/{anna.name}/rotate", json=limit))["key"]

    ok(admin_api(site, key).post(f"/users/{anna.name}/rotate", json={}))

    assert ok(admin_api(site).get(f"/users/{anna.name}"))["key_expires_at"] == limit["expires_at"]


def test_a_user_is_added_linked_rotated_and_removed(site):
    api, name = admin_api(site), "Åke <i> 50%"
    path, identity = f"/users/{segment(name)}", {"issuer": "https://id.example/a", "subject": "7"}
    old = ok(api.post("/users", json={"name": name, "password": "correct horse"}))["key"]
    assert failure(api.post("/users", json={"name": name.upper()})) == (409, "user_exists")
    assert ok(api.get(path))["has_password"] is True

    ok(api.post(f"{path}/identities", json=identity))
    assert listed(api, f"{path}/identities") == [identity]
    ok(api.delete(f"{path}/identities", params=identity))
    assert listed(api, f"{path}/identities") == []

    rotation = {"overlap_seconds": 600, "expires_at": "2999-01-01T02:00:00+02:00"}
    new = ok(api.post(f"{path}/rotate", json=rotation))["key"]
    assert [site.api(key).get("").status_code for key in (old, new)] == [200, 200]
    assert ok(api.get(path))["key_expires_at"] == "2999-01-01T00:00:00Z"

    assert api.delete(path).status_code == 204
    assert failure(api.get(path)) == (404, "unknown_user")


def test_a_machine_whose_id_holds_slashes_and_markup_is_managed(site, anna):
    api, path = admin_api(site), f"/machines/{segment(anna.machine)}"
    machine = ok(anna.api.get(path))
    assert (machine["id"], machine["owner"]) == (anna.machine, anna.name)
    assert machine["waiting_instructions"] == 1

    site.machine_keys[anna.machine] = ok(anna.api.post(f"{path}/rotate", json={}))["key"]
    assert entries(site.machine(anna.machine).get("/inbox")) == [anna.item]

    assert failure(api.delete(path)) == (409, "inbox_not_empty")
    ok(api.delete(path, params={"force": True}))
    assert failure(api.get(path)) == (404, "unknown_machine")


def test_grants_and_assignments_decide_what_the_file_api_shows(site, anna):
    def shown():
        return entries(site.api(anna.user_key).get("/FPR"))

    rule = {"machine_id": anna.machine, "field": "object", "value": anna.site}
    rule["business_id"] = anna.business
    ok(anna.api.delete(f"/assignments/{anna.assignment}"))
    rehearsal = ok(anna.api.post("/assignments", json=rule | {"dry_run": True}))
    assert (rehearsal["files_shared"], rehearsal["users"]) == ({anna.business: 1}, [anna.user])
    assert (rehearsal["assignment"], listed(anna.api, "/assignments"), shown()) == (None, [], [])
    assert [f["id"] for f in listed(anna.api, "/files", only_unassigned=True)] == [anna.file]

    made = ok(anna.api.post("/assignments", json=rule))["assignment"]
    why = ok(anna.api.get(f"/files/{anna.file}/why"))
    assert shown() == [anna.file]
    assert why["objects"][0]["assignment_id"] == made["id"]
    assert {viewer["user"] for viewer in why["viewers"]} == {"owner", anna.name, anna.user}

    rights = {"user": anna.user, "machine_id": anna.machine, "business_id": "*", "types": ["fpr"]}
    assert ok(anna.api.post("/grants/revoke", json=rights)) == {"still_granted_by": []}
    assert (shown(), listed(anna.api, "/files", seen_by=anna.user)) == ([], [])
    assert "hpr" in listed(anna.api, "/grants", user=anna.user)[0]["types"]


def test_objects_inboxes_and_forwards_are_shown_and_steered(site, anna):
    assert ok(anna.api.get(f"/objects/{anna.object}"))["missing_loads"] == [{"first": 2, "last": 3}]

    item = f"/machines/{segment(anna.machine)}/inbox/{anna.item}"
    ok(anna.api.delete(item))
    assert failure(anna.api.delete(item)) == (409, "not_waiting")
    assert [each["state"] for each in listed(anna.api, "/inbox-items")] == ["withdrawn"]
    assert site.inbox(anna.machine) == []

    dropped, retried = anna.forward, park_forward(site, anna.machine)
    assert ok(anna.api.post(f"/forwards/{dropped}/drop", json={}))["state"] == "dropped"
    assert ok(anna.api.post(f"/forwards/{retried}/retry", json={}))["state"] == "pending"
    assert failure(anna.api.post(f"/forwards/{dropped}/retry", json={})) == (409, "forward_settled")

    events = [entry["event"] for entry in listed(anna.api, "/audit", actor=anna.name)]
    assert events[:3] == ["forward.retry", "forward.drop", "withdraw"]


def test_a_refused_file_is_retried_or_dismissed(site, anna, tmp_path):
    still_bad = f"/rejections/{anna.rejection}"
    receipt = ok(anna.api.post(f"{still_bad}/retry", json={}))
    assert receipt["accepted"] == []
    assert receipt["refused"][0]["code"] == ok(anna.api.get(still_bad))["code"]
    ok(anna.api.delete(still_bad))
    assert listed(anna.api, "/rejections") == []

    (tmp_path / "a.mom").write_bytes(generate("mom", machine=None, machine_key="unseen"))
    site.run("import", tmp_path / "a.mom", check=False)
    path = f"/rejections/{listed(admin_api(site), '/rejections')[0]['id']}"
    receipt = ok(admin_api(site).post(f"{path}/retry", json={"machine_id": anna.machine}))
    assert receipt["accepted"][0]["id"] == listed(anna.api, "/files", type="MOM")[0]["id"]
    assert failure(admin_api(site).get(path)) == (404, "unknown_rejection")


def test_every_list_gives_each_row_once_while_rows_are_added_and_changed(site, anna):
    paths = ["/users", "/machines", "/grants", "/assignments", "/files", "/rejections"]
    paths += ["/objects", "/inbox-items", "/forwards", "/audit"]

    def add_one_of_each(tag):
        machine = f"{tag}-{anna.name}"
        add_machine(site, machine, anna.name)
        user = ok(anna.api.post("/users", json={"name": tag}))["name"]
        scope = {"machine_id": machine, "business_id": tag}
        ok(anna.api.post("/grants", json=scope | {"user": user, "types": ["mom"]}))
        ok(anna.api.post("/assignments", json=scope | {"field": "contract", "value": tag}))
        site.upload(machine, generate("mom", machine=machine, sites=[Site(tag)]))
        site.machine(machine).post("/files", content="<")
        assert site.api(anna.key).post("/SPI", content=generate("spi", seed=ord(tag))).is_success
        park_forward(site, machine)

    def names(rows):
        return [(row.get("id") or row, row.get("machine_id")) for row in rows]

    add_one_of_each("m")
    add_one_of_each("Z")
    before = {path: listed(anna.api, path, limit=1000) for path in paths}
    first = {path: ok(anna.api.get(path, params={"limit": 2})) for path in paths}
    add_one_of_each("0")
    site.upload(anna.machine, generate("fpr", machine=anna.machine, sites=[Site(anna.site)]))

    for path in paths:
        rest = listed(anna.api, path, limit=2, cursor=first[path]["next_cursor"])
        walked, wanted = names(first[path]["items"] + rest), names(before[path])
        assert [name for name in walked if name in wanted] == wanted, path


def test_a_cursor_works_only_on_its_own_list(anna):
    cursor = ok(anna.api.get("/audit", params={"limit": 1}))["next_cursor"]

    for wrong in (cursor, cursor[:-2], "", "å"):
        assert failure(anna.api.get("/files", params={"cursor": wrong})) == (400, "bad_cursor")


def test_a_download_reaches_the_owners_audit_trail(site, anna):
    site.api(anna.user_key).get(f"/FPR/{anna.file}")

    (entry,) = wait_until(lambda: listed(anna.api, "/audit", event="download"))

    assert (entry["actor"], entry["subject"]) == (anna.user, anna.file)
