"""A machine owner who has one of everything, each marked with the owner's name."""

from types import SimpleNamespace
from urllib.parse import quote

from sqlalchemy import insert

from stanford_api.common.times import now
from stanford_api.messages.generator import Site, generate
from stanford_api.storage.tables.forwarding import PARKED, forwards
from tests.support.installation import entries


def admin_api(site, key=None):
    return site.client(key or site.owner_key, "/admin/v1")


def segment(text):
    return quote(str(text), safe="")


def ok(response):
    assert response.is_success, (response.status_code, response.text)
    return response.json() if response.content else None


def failure(response):
    body = response.json()
    assert set(body) == {"code", "message", "entries"}
    return response.status_code, body["code"]


def listed(api, path, **filters):
    """Every row, over however many pages."""
    rows, page = [], {"next_cursor": None}
    while True:
        cursor = {"cursor": page["next_cursor"]} if page["next_cursor"] else {}
        page = ok(api.get(path, params=filters | cursor))
        rows += page["items"]
        if page["next_cursor"] is None:
            return rows


def operations(document):
    return {
        (method.upper(), path): operation
        for path, methods in document["paths"].items()
        for method, operation in methods.items()
    }


def add_machine(site, machine_id, owner=None):
    added = ok(admin_api(site).post("/machines", json={"id": machine_id, "owner": owner}))
    site.machine_keys[machine_id] = added["key"]


def park_forward(site, machine_id, summary="Work order"):
    """As a service that kept failing would leave it."""
    row = {"machine_id": machine_id, "target": "emaint", "kind": "repair", "summary": summary}
    row |= {"state": PARKED, "payload": {}, "created_at": now(), "attempts": 9, "doubts": 0}
    with site.open_store() as store, store.database.write() as connection:
        added = insert(forwards).values(**row, is_released=False).returning(forwards.c.id)
        return connection.execute(added).scalar_one()


def add_owner(site, name, machine=None):
    key = ok(admin_api(site).post("/users", json={"name": name}))["key"]
    api, business = admin_api(site, key), f"{name}-forest"
    machine = machine or f"{name}/<b> 100%2F å"
    add_machine(site, machine, name)
    user = ok(api.post("/users", json={"name": "buyer"}))
    rights = {"user": user["name"], "machine_id": machine, "business_id": business, "types": ["*"]}
    ok(api.post("/grants", json=rights))
    sites = [Site(f"{name}-site", contract_number=f"{name}-contract", numbers=(1, 4))]
    file_id = site.upload(machine, generate("fpr", machine=machine, sites=sites), f"{name}.fpr")
    rule = {"machine_id": machine, "field": "object", "value": sites[0].user_id}
    outcome = ok(api.post("/assignments", json=rule | {"business_id": business}))
    named = {"Content-Disposition": f"attachment; filename={name}.xml"}
    assert site.machine(machine).post("/files", content=f"<{name}", headers=named).is_client_error
    sent = site.api(key).post(f"/SPI/{segment(machine)}", content=generate("spi"), headers=named)
    assert sent.is_success
    return SimpleNamespace(
        name=name,
        key=key,
        api=api,
        machine=machine,
        business=business,
        user=user["name"],
        user_key=user["key"],
        site=sites[0].user_id,
        file=file_id,
        assignment=outcome["assignment"]["id"],
        rejection=listed(api, "/rejections")[0]["id"],
        object=listed(api, "/objects")[0]["id"],
        item=entries(site.machine(machine).get("/inbox"))[0],
        forward=park_forward(site, machine, f"Work order of {name}"),
    )
