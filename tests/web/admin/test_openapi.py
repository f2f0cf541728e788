"""The documents say what the server does, and their viewer needs no internet."""

import re
from pathlib import Path

import pytest
import schemathesis
from lxml import html

from tests.support.browser import chromium
from tests.support.installation import error_of
from tests.support.owners import add_machine, ok, operations

APIS = ("v1", "file-api", "production")


@pytest.fixture(scope="module")
def site(install_for_module):
    site = install_for_module(path_prefix="/forest").start()
    site.reader = site.client(site.add_user("plain"), "/admin")
    add_machine(site, "1")
    return site


def call(site, method, pattern, **options):
    key = site.machine_keys["1"] if pattern.startswith("/Machine") else site.owner_key
    path = re.sub(r"{\w+}", "1", pattern.replace("{patch}", "a" * 64))
    return site.client(key).request(method, path, **options)


@pytest.mark.parametrize("api", APIS)
def test_any_signed_in_user_reads_a_valid_document(site, api):
    document = ok(site.reader.get(f"/{api}/openapi.json"))
    names = [operation["operationId"] for operation in operations(document).values()]

    schemathesis.openapi.from_dict(document).validate()
    assert len(set(names)) == len(names)
    assert document["servers"] == [{"url": "/forest"}]
    for page in ("openapi.json", "docs"):
        assert site.client().get(f"/admin/{api}/{page}").status_code == 401


@pytest.mark.parametrize("api", APIS)
def test_a_page_loads_nothing_from_elsewhere(site, api):
    reply = site.reader.get(f"/{api}/docs")
    links = html.fromstring(reply.text).xpath("//@src | //@href")

    assert reply.headers["content-security-policy"].startswith("default-src 'self';")
    assert f"'/forest/admin/{api}/openapi.json'" in reply.text
    assert [site.reader.get(site.origin + link).status_code for link in links] == [200] * 3
    for path in ("/viewer/redoc.standalone.js", "/viewer/..%2F__init__.py", "/other/docs"):
        assert site.reader.get(path).status_code == 404


def test_the_viewer_shows_the_routes_in_a_browser_and_can_call_them(site):
    complaints = []
    with chromium() as browser:
        page = browser.new_page(http_credentials={"username": "owner", "password": site.owner_key})
        page.on("console", lambda said: said.type == "error" and complaints.append(said.text))
        page.goto(f"{site.url}/admin")
        page.locator("#operations-Machines-list_machines .opblock-summary-control").click()
        page.get_by_role("button", name="Try it out").click()
        page.get_by_role("button", name="Execute").click()

        assert '"id": "1"' in page.locator(".live-responses-table .highlight-code").inner_text()
    assert complaints == []


def test_the_released_operations_keep_their_names(site):
    found = operations(ok(site.reader.get("/file-api/openapi.json")))
    released = {
        ("GET", "/File/v0.1"): "list_file_types",
        ("GET", "/File/v0.1/HPR"): "list_hpr_files",
        ("HEAD", "/File/v0.1/MOM/{id}"): "check_mom_file",
        ("POST", "/File/v0.1/PIN"): "broadcast_pin",
        ("POST", "/File/v0.1/OIN/{machine}"): "send_oin",
        ("POST", "/Machine/v1/{machine}/files"): "upload_report",
    }

    assert {route: found[route]["operationId"] for route in released} == released
    assert ("POST", "/File/v0.1/OIN") not in found


def test_the_bare_address_leads_to_the_page(site):
    assert site.reader.get("", follow_redirects=True).url.path == "/forest/admin/v1/docs"


def test_each_xml_route_has_exactly_its_documented_methods_and_parameters(site):
    for path, methods in ok(site.reader.get("/file-api/openapi.json"))["paths"].items():
        status, _, allowed = error_of(call(site, "PATCH", path))
        assert (status, set(allowed)) == (405, set(map(str.upper, methods))), path

        for method, operation in methods.items():
            known = [each["name"] for each in operation["parameters"] if each["in"] == "query"]
            if "{id}" not in path and not path.endswith("/pairing"):
                message = error_of(call(site, method, path, params={"x": 1}))[1]
                assert message.endswith(f"are: {', '.join(known) or 'none'}"), (method, path)


def test_the_manual_lists_every_admin_route(site):
    manual = (Path(__file__).parents[3] / "docs/reference" / "admin-api.md").read_text("utf-8")

    for method, path in operations(ok(site.reader.get("/v1/openapi.json"))):
        assert f"`{method} {path.removeprefix('/admin/v1')}`" in manual
