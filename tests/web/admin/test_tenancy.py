"""One owner can learn or change nothing of another's, through any route."""

import hashlib
import json
import re
from types import SimpleNamespace

import pytest
from sqlalchemy import select

from stanford_api.messages.archives.patches import Base, Target, make_patch
from stanford_api.messages.generator import generate
from stanford_api.messages.types import TYPES
from stanford_api.storage.tables import metadata
from tests.support.installation import entries
from tests.support.owners import add_owner, admin_api, failure, listed, ok, operations, segment
from tests.support.processes import wait_until

NOBODY = SimpleNamespace(
    name="nemo",
    machine="nemo/<b> 100%2F å",
    business="nemo-forest",
    user="buyer@nemo",
    site="nemo-site",
    file="f" * 32 + ".fpr",
    assignment=987654,
    rejection="e" * 16,
    object="d" * 20,
    item="c" * 24 + ".spi",
    forward=987655,
    patch="b" * 64,
)

# Which of an owner's things each parameter can name. A new parameter must be put here.
NAMES = {
    "machine": ("machine", "machine_id", "BaseMachineManufacturerID"),
    "business": ("business_id", "BusinessID"),
    "name": ("name", "user", "seen_by", "actor", "search"),
    "user": ("name", "user", "seen_by", "subject"),
    "site": ("object_user_id", "user_id", "ObjectUserID"),
    "file": ("file_id", "id", "subject"),
    "item": ("item_id", "item", "id"),
    "assignment": ("assignment_id",),
    "rejection": ("rejection_id",),
    "object": ("object_id",),
    "forward": ("forward_id",),
    "patch": ("patch",),
}
NAMES_NOTHING = {
    *("limit", "cursor", "type", "state", "event", "since", "force", "issuer", "offset"),
    *("received_from", "received_before", "only_unassigned", "only_gaps", "StartDate", "EndDate"),
    *("Range", "If-None-Match", "Content-Disposition"),
}


def bodies(own, other):
    """For each operation that has a JSON body, those that aim at `other`."""
    rights = [
        {"user": user, "machine_id": machine, "business_id": other.business, "types": ["*"]}
        for user, machine in (
            (other.user, other.machine),
            (other.user, own.machine),
            (other.name, own.machine),
            (other.user, "*"),
            (own.user, other.machine),
            (own.name, other.machine),
        )
    ]
    rule = {"machine_id": other.machine, "field": "object", "value": other.site, "business_id": "1"}
    source = {"location": "http://127.0.0.1:1", "secret": "s"}
    return {
        "add_user": [{"name": other.user}, {"name": other.name, "is_admin": True}],
        "rotate_user_key": [{}],
        "link_identity": [{"issuer": "i", "subject": "s"}],
        "add_machine": [{"id": other.machine}, {"id": "new", "owner": other.name}],
        "set_machine_owner": [{"owner": own.name}, {"owner": other.name}],
        "rotate_machine_key": [{}],
        "name_machine": [{"name": None}],
        "set_reports_as": [{"reports_as": other.machine}],
        "add_pairing_code": [{"machine_id": other.machine}],
        "move_file": [{"machine_id": other.machine}],
        "resend_forwards": [{"machine_id": other.machine}],
        **dict.fromkeys(("run_source", "pause_source", "resume_source"), ({},)),
        "add_source": [source | {"name": "a", "owner": other.name}],
        "change_source": [source],
        "grant_rights": rights,
        "revoke_rights": rights,
        "add_assignment": [rule, rule | {"dry_run": True}],
        "retry_rejection": [{}, {"machine_id": own.machine}],
        "retry_forward": [{}],
        "drop_forward": [{}],
    }


def aims(operation, own, other):
    """Path and query values: each parameter aimed at `other` in turn, and then all of them."""
    places = {each["name"]: each["in"] for each in operation.get("parameters", ())}
    assert set(places) <= NAMES_NOTHING.union(*NAMES.values()), "a parameter is not covered"
    needed = {each["name"] for each in operation.get("parameters", ()) if each["required"]}
    able = [(name, thing) for thing, names in NAMES.items() for name in names if name in places]

    def filled(owner):
        named = {name: getattr(owner, thing) for name, thing in reversed(able)}
        return {name: named.get(name, 0) for name in needed}

    for values in [filled(other), *(filled(own) | {n: getattr(other, t)} for n, t in able)]:
        path = {name: segment(value) for name, value in values.items() if places[name] == "path"}
        yield path, {name: value for name, value in values.items() if places[name] == "query"}


def requests(site, own, other):
    client = site.client(own.key)
    documents = [ok(client.get(f"/admin/{api}/openapi.json")) for api in ("v1", "file-api")]
    for (method, path), operation in (operations(documents[0]) | operations(documents[1])).items():
        key, contents = own.key, [{}]
        # One takes a code in place of credentials, and one writes only the caller's own notes.
        if operation["operationId"] in ("pair_machine", "name_organisation"):
            continue
        if path.startswith("/Machine"):
            key = site.machine_keys[own.machine]
        if "requestBody" in operation and path.startswith("/admin"):
            contents = [{"json": body} for body in bodies(own, other)[operation["operationId"]]]
        elif "requestBody" in operation:
            kind = path.split("/")[3].lower()
            contents = [{"content": generate(kind) if kind in TYPES else b" " * 5000}]
        for values, query in aims(operation, own, other):
            # These succeed, and act on the caller's own things alone. Other tests cover them.
            is_own_patch = method == "PUT" and values.get("machine") == segment(own.machine)
            is_own_broadcast = method == "POST" and "/File" in path and not (values or query)
            if not is_own_patch and not is_own_broadcast:
                for content in contents:
                    url = path.format(**values)
                    yield site.client(key), method, url, {"params": query, **content}


def answer(request, other):
    """The reply, with each id that the request itself held put in neutral words."""
    client, method, url, options = request
    reply = client.request(method, url, **options)
    text, asked = reply.text, url + json.dumps(options, default=str, ensure_ascii=False)
    for thing in sorted(NAMES, key=lambda thing: thing == "name"):
        value = str(getattr(other, thing))
        if value in asked or segment(value) in asked:
            word, neutral = (f' {value}"', ' N"') if value.isdigit() else (value, f"<{thing}>")
            text = text.replace(word, neutral)
    # The walk's own calls move this.
    text = re.sub(r'"last_contact_at":[^,]*', "", text)
    varying = ("date", "x-request-id", "content-length")
    return reply.status_code, text, {k: v for k, v in reply.headers.items() if k not in varying}


def stored(site):
    """Everything, but for what background jobs change by themselves."""
    passing = ("audit", "installation", "turns", "outbox")
    with site.open_store() as store, store.database.read() as connection:
        return {
            table.name: sorted(map(repr, connection.execute(select(*columns))))
            for table in metadata.sorted_tables
            if table.name not in passing
            for columns in [[column for column in table.c if column.name != "last_contact_at"]]
        }


@pytest.fixture(scope="module")
def site(install_for_module, stack):
    site = install_for_module(**stack(migrated=True)).start()
    site.anna, site.boris = add_owner(site, "anna"), add_owner(site, "boris")
    for owner in (site.anna, site.boris):
        owner.patch = hashlib.sha256(owner.name.encode()).hexdigest()
        entries(site.machine(owner.machine).put(f"/patches/{owner.patch}/0", content=b"x" * 5000))
    return site


def test_on_every_route_another_owners_things_look_like_things_that_do_not_exist(site):
    anna, boris = site.anna, site.boris
    markers = [value for thing in NAMES if isinstance(value := getattr(boris, thing), str)]
    figures = site.client(site.owner_key, "/Production/v1")
    wait_until(lambda: ok(figures.get("/summary"))["pending_files"] == 0, "the figures")
    before, trail = stored(site), listed(boris.api, "/audit")
    pairs = list(zip(requests(site, anna, boris), requests(site, anna, NOBODY), strict=True))

    for real, imagined in pairs:
        got, expected = answer(real, boris), answer(imagined, NOBODY)

        assert got == expected, real[1:3]
        assert got[0] < 500 and not any(marker in got[1] for marker in markers), real[1:3]
        assert got[0] != 400 or "bad_body" not in got[1], real[1:]

    assert len(pairs) > 200
    assert stored(site) == before
    assert listed(boris.api, "/audit") == trail


def test_a_refused_send_leaves_nothing_in_another_owners_audit_trail(site):
    forged = {"auth": ("anna", site.anna.key), "headers": {"Origin": "https://other.example"}}

    reply = site.client().post(f"/File/v0.1/SPI/{segment(site.boris.machine)}", **forged)

    assert reply.headers["stanford-error-code"] == "cross_site_post"
    wait_until(lambda: listed(admin_api(site), "/audit", search="cross_site_post"))
    assert listed(site.boris.api, "/audit", actor="anna") == []


def test_each_owner_has_their_own_name_for_an_organisation(site):
    for owner in (site.anna, site.boris):
        ok(owner.api.put("/organisations/9", json={"name": f"Yard of {owner.name}"}))

    assert [each["name"] for each in listed(site.anna.api, "/organisations")] == ["Yard of anna"]
    assert listed(site.anna.api, "/audit", search="Yard of boris") == []


def test_a_broadcast_reaches_only_the_senders_machines(site):
    assert site.api(site.anna.key).post("/FDI", content=generate("fdi")).is_success

    assert [len(site.inbox(each.machine)) for each in (site.anna, site.boris)] == [2, 1]


def test_a_machine_cannot_report_as_another_or_patch_on_its_file(site):
    machine, report = site.machine(site.anna.machine), generate("mom", machine=site.boris.machine)
    original = site.api().get(f"/FPR/{site.boris.file}").content
    target = Target(len(original), hashlib.sha256(original).hexdigest())
    patch = b"".join(
        make_patch(target, [original], Base(site.boris.file, len(original), [original]))
    )

    copied = machine.post(f"/patches/{hashlib.sha256(patch).hexdigest()}/0", content=patch)

    assert copied.headers["stanford-error-code"] == "base_gone"
    assert machine.post("/files", content=report).headers["stanford-error-code"] == "other_machine"
    assert len(listed(site.boris.api, "/files")) == len(listed(site.boris.api, "/rejections")) == 1


def test_the_same_name_or_bytes_at_another_owner_cause_no_clash(site):
    report = generate("mom", machine=None)

    for owner in (site.boris, site.anna):
        assert site.machine(owner.machine).post("/files", content=report).status_code == 201
        assert owner.api.post("/users", json={"name": "boris"}).status_code == 201
        assert failure(owner.api.post("/users", json={"name": "a", "password": "b"}))[0] == 403


def test_a_company_that_both_owners_work_for_joins_nothing_of_theirs(site):
    anna, boris, admin = site.anna, site.boris, admin_api(site)
    new = {"name": "mill", "password": "saw dust", "expires_at": "2999-01-01"}
    key = ok(admin.post("/users", json=new))["key"]
    rights = {"user": "mill", "business_id": "9", "types": ["spi"]}
    for owner in (anna, boris):
        ok(admin.post("/grants", json=rights | {"machine_id": owner.machine}))
    assert site.api(key).post("/SPI", content=generate("spi", seed=9)).is_success

    guest, item = ok(anna.api.get("/users/mill")), listed(anna.api, "/inbox-items")[0]
    assert (guest["has_password"], guest["key_expires_at"]) == (None, None)
    assert anna.api.post("/users/mill/rotate", json={}).status_code == 404
    assert anna.api.delete("/users/mill").status_code == 404
    assert listed(anna.api, "/inbox-items", id=item["id"]) == [item]
    assert [each["machine_id"] for each in listed(anna.api, "/grants", user="mill")] == [
        anna.machine
    ]
    assert {e["machine_id"] for e in listed(anna.api, "/audit", search="mill")} == {anna.machine}

    ok(anna.api.delete(f"/machines/{segment(anna.machine)}/inbox/{item['id']}"))
    ok(anna.api.post("/grants/revoke", json=rights | {"machine_id": "*"}))
    assert entries(site.api(key).get("/SPI")) == [boris.machine]
    assert item["id"] in entries(site.machine(boris.machine).get("/inbox"))


def test_a_machine_that_changes_hands_keeps_no_way_in_for_its_former_owner(site):
    seller, buyer = add_owner(site, "seller"), add_owner(site, "purchaser")
    path = f"/machines/{segment(seller.machine)}"
    everything = {"machine_id": seller.machine, "business_id": "*", "types": ["*"]}
    ok(seller.api.post("/grants", json=everything | {"user": seller.name}))
    assert ok(admin_api(site).put(f"{path}/owner", json={"owner": seller.name}))["has_key"]

    early = admin_api(site).put(f"{path}/owner", json={"owner": buyer.name})
    assert failure(early) == (409, "inbox_not_empty")
    (item,) = entries(site.machine(seller.machine).get("/inbox"))
    site.machine(seller.machine).delete(f"/inbox/{item}")

    sold = ok(admin_api(site).put(f"{path}/owner", json={"owner": buyer.name}))

    assert listed(buyer.api, "/inbox-items", machine_id=seller.machine) == []
    assert (sold["owner"], sold["has_key"]) == (buyer.name, False)
    assert [entries(site.api(key).get("/FPR")) for key in (seller.key, seller.user_key)] == [[], []]
    assert listed(buyer.api, "/grants", machine_id=seller.machine) == []
    trail = listed(buyer.api, "/audit", machine_id=seller.machine)
    assert [entry["event"] for entry in trail] == ["machine.owner"]


def test_an_owner_cannot_get_a_removed_machines_reports_by_adding_its_id(install, stack):
    site = install(owners_add_machines=True, **stack(migrated=True)).start()
    anna, boris = add_owner(site, "anna"), add_owner(site, "boris")
    ok(admin_api(site).delete(f"/machines/{segment(boris.machine)}", params={"force": True}))

    assert failure(anna.api.post("/machines", json={"id": boris.machine})) == (
        409,
        "machine_exists",
    )
    assert anna.api.post("/machines", json={"id": "fresh"}).status_code == 201
    assert [each["id"] for each in listed(anna.api, "/files")] == [anna.file]
