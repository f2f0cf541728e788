"""Each area of `/admin/v1` does its job, and each list pages, on both stacks."""

import itertools
import secrets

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
    return install_for_module(**stack(migrated=True)).start()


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


def test_a_sale_is_previewed_and_force_drops_the_waiting_instruction(site, anna):
    api, path = admin_api(site), f"/machines/{segment(anna.machine)}/owner"
    sale = {"owner": ok(api.post("/users", json={"name": f"after {anna.name}"}))["name"]}

    preview = ok(api.put(path, json=sale | {"dry_run": True}))
    assert (preview["owner"], preview["waiting_instructions"]) == (anna.name, 1)
    assert any(f"{anna.name}.xml" in line for line in preview["consequences"])
    assert failure(api.put(path, json=sale)) == (409, "inbox_not_empty")

    sold = ok(api.put(path, json=sale | {"force": True}))
    assert (sold["owner"], sold["waiting_instructions"]) == (sale["owner"], 0)
    assert sold["consequences"] == preview["consequences"]
    assert listed(api, "/assignments", machine_id=anna.machine)[0]["ended_at"]


def test_machines_and_organisations_get_names(site, anna):
    path, organisation = f"/machines/{segment(anna.machine)}", f"/organisations/{anna.business}"

    assert ok(anna.api.put(f"{path}/name", json={"name": "Stora <b>"}))["name"] == "Stora <b>"
    unnamed = ok(anna.api.put(f"{path}/name", json={"name": None}))
    assert unnamed["name"] == unnamed["model"]

    ok(anna.api.put(organisation, json={"name": "Åsens skog"}))
    named = {"business_id": anna.business, "name": "Åsens skog"}
    assert listed(anna.api, "/organisations") == [named]
    ok(anna.api.put(organisation, json={"name": None}))
    assert listed(anna.api, "/organisations") == []


def test_a_machine_delivers_under_an_id_that_another_has(site, anna):
    api, twin = admin_api(site), f"twin of {anna.name}"
    new = {"id": twin, "name": "Twin", "reports_as": anna.machine}
    site.machine_keys[twin] = ok(api.post("/machines", json=new))["key"]

    file_id = site.upload(twin, generate("mom", machine=anna.machine))

    assert ok(api.get(f"/files/{file_id}"))["machine_id"] == twin
    undone = ok(api.put(f"/machines/{segment(twin)}/reports-as", json={"reports_as": None}))
    assert (undone["name"], undone["reports_as"]) == ("Twin", None)


def test_a_pairing_code_gives_a_machine_its_key(site, anna):
    code = ok(anna.api.post("/pairing-codes", json={"machine_id": anna.machine}))["code"]
    root, key = f"/Machine/v1/{segment(anna.machine)}", f"sfk_{secrets.token_hex(24)}"

    entries(site.client().post(f"{root}/pairing", data={"code": code, "key": key}))

    assert entries(site.client(key).get(f"{root}/inbox")) == [anna.item]


def test_a_misplaced_file_is_moved_or_deleted(site, anna):
    other, report = f"second of {anna.name}", generate("mom", machine=None, seed=5)
    add_machine(site, other, anna.name)
    misplaced = site.upload(anna.machine, report)

    moved = ok(anna.api.post(f"/files/{misplaced}/move", json={"machine_id": other}))["file_id"]
    assert [each["id"] for each in listed(anna.api, "/files", machine_id=other)] == [moved]
    assert site.api(anna.key).get(f"/MOM/{moved}").content == report

    assert ok(anna.api.delete(f"/files/{moved}")) == {"file_id": moved, "already_sent": []}
    assert entries(site.api(anna.key).get("/MOM")) == []
    assert [each["id"] for each in listed(anna.api, "/files", search="-SITE")] == [anna.file]
    assert listed(anna.api, "/objects", search="no such name") == []


def test_a_bare_date_includes_its_day_and_figures_open_no_file(site, anna):
    user = ok(anna.api.post("/users", json={"name": "clerk", "expires_at": "2999-05-31"}))
    rights = {"user": user["name"], "machine_id": anna.machine, "business_id": "*", "types": ["*"]}
    terms = {"valid_from": "2020-05-31", "valid_until": "2999-05-31", "figures_only": True}

    grant = ok(anna.api.post("/grants", json=rights | terms))

    assert (grant["valid_from"], grant["figures_only"]) == ("2020-05-31T00:00:00Z", True)
    assert grant["valid_until"] == "2999-06-01T00:00:00Z"
    assert ok(anna.api.get(f"/users/{user['name']}"))["key_expires_at"] == grant["valid_until"]
    assert entries(site.api(user["key"]).get("/FPR")) == []


def test_an_assignment_is_made_only_as_it_was_previewed(anna):
    ok(anna.api.delete(f"/assignments/{anna.assignment}"))
    scope = {"machine_id": anna.machine, "business_id": anna.business}
    rule = scope | {"field": "object", "value": anna.site}
    seen = ok(anna.api.post("/assignments", json=rule | {"dry_run": True}))["fingerprint"]
    late = ok(anna.api.post("/users", json={"name": "late"}))["name"]
    ok(anna.api.post("/grants", json=scope | {"user": late, "types": ["fpr"]}))

    stale = anna.api.post("/assignments", json=rule | {"confirmed": seen})
    valueless = anna.api.post("/assignments", json=scope | {"field": "object"})
    ok(anna.api.post("/assignments", json=scope | {"field": "calibrations"}))

    assert (failure(stale), failure(valueless)) == ((409, "audience_changed"), (400, "bad_body"))
    assert [each["field"] for each in listed(anna.api, "/assignments")] == ["calibrations"]


def test_an_instruction_is_withdrawn_everywhere_and_nothing_is_resent_without_a_target(site, anna):
    assert ok(anna.api.delete(f"/inbox-items/{anna.item}")) == {"inboxes": 1}
    assert site.inbox(anna.machine) == []

    assert listed(anna.api, "/forwards/problems") == []
    assert failure(anna.api.post("/forwards/resend", json={})) == (409, "nothing_to_forward")


def test_grants_and_assignments_decide_what_the_file_api_shows(site, anna):
    def shown():
        return entries(site.api(anna.user_key).get("/FPR"))

    rule = {"machine_id": anna.machine, "field": "object", "value": anna.site}
    rule["business_id"] = anna.business
    ok(anna.api.delete(f"/assignments/{anna.assignment}"))
    preview = ok(anna.api.post("/assignments", json=rule | {"dry_run": True}))
    assert (preview["files_shared"], preview["users"]) == ({anna.business: 1}, [anna.user])
    assert (preview["assignment"], listed(anna.api, "/assignments"), shown()) == (None, [], [])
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
