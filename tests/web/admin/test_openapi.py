"""The documents say what the server does, and their pages stand alone."""

import base64
import hashlib
import re
from pathlib import Path

import pytest
import schemathesis
from lxml import etree, html

from stanford_api.web.api import file_routes, machine_routes
from tests.support.installation import error_of
from tests.support.owners import add_machine, ok, operations

APIS = ("v1", "file-api")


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
def test_a_page_shows_every_operation_and_needs_nothing_from_elsewhere(site, api):
    reply, document = site.reader.get(f"/{api}/docs"), ok(site.reader.get(f"/{api}/openapi.json"))
    page, policy = html.fromstring(reply.text), reply.headers["content-security-policy"]
    ids = set(page.xpath("//@id"))
    style = base64.b64encode(hashlib.sha256(page.findtext(".//style").encode()).digest()).decode()

    assert {operation["operationId"] for operation in operations(document).values()} <= ids
    assert policy.startswith(f"default-src 'none'; style-src 'sha256-{style}';")
    assert page.xpath("//script | //@src | //@style") == []
    for link in set(page.xpath("//a/@href")):
        assert link[1:] in ids if link[0] == "#" else site.reader.get(site.origin + link).is_success


def test_the_bare_address_leads_to_the_page(site):
    assert site.reader.get("", follow_redirects=True).url.path == "/forest/admin/v1/docs"


def test_each_xml_route_has_exactly_its_documented_methods_and_parameters(site):
    for path, methods in ok(site.reader.get("/file-api/openapi.json"))["paths"].items():
        status, _, allowed = error_of(call(site, "PATCH", path))
        assert (status, set(allowed)) == (405, set(map(str.upper, methods))), path

        for method, operation in methods.items():
            known = [each["name"] for each in operation["parameters"] if each["in"] == "query"]
            if "{id}" not in path:
                message = error_of(call(site, method, path, params={"x": 1}))[1]
                assert message.endswith(f"are: {', '.join(known) or 'none'}"), (method, path)


def test_no_xml_route_is_left_out_of_the_document(site):
    """Tries every path that the words in the routers' source can spell."""
    paths = ok(site.reader.get("/file-api/openapi.json"))["paths"]
    documented = {re.sub(r"{\w+}", "1", path).lower() for path in paths}
    types = [entry.text.lower() for entry in etree.fromstring(site.api().get("").content)]

    for root, module in (("/File/v0.1", file_routes), ("/Machine/v1/1", machine_routes)):
        cases = re.findall(r"case \[(.*)\]", Path(module.__file__).read_text("utf-8"))
        words = {*re.findall(r'"([a-z]+)"', " ".join(cases)), *types} - {"syncronization"}
        tried = [f"{root}/{word}{'/1' * depth}" for word in words for depth in range(4)]
        served = {path.lower() for path in tried if call(site, "PATCH", path).status_code != 404}

        assert served
        assert served <= documented


def test_the_manual_lists_every_admin_route(site):
    manual = (Path(__file__).parents[3] / "docs" / "admin-api.md").read_text("utf-8")

    for method, path in operations(ok(site.reader.get("/v1/openapi.json"))):
        assert f"`{method} {path.removeprefix('/admin/v1')}`" in manual
