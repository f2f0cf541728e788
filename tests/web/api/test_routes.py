import socket

import pytest
from lxml import etree

from stanford_api.common.bundled import bundled_folder
from stanford_api.messages.generator import generate
from tests.support.installation import entries, error_of

REPORTS = ["HPR", "HQC", "FPR", "FQC", "BPR", "MOM", "THP", "OGR", "BQC", "SPR", "YPR", "ENA"]
TO_MANY = ["PIN", "SPI", "FDI"]
TO_ONE = ["OIN", "FOI", "BOI", "ENV", "OGI", "UDI", "SOI", "YOI", "DIN", "VTI", "MCL"]
METHODS = ["GET", "HEAD", "POST", "PUT", "DELETE", "PATCH", "OPTIONS"]
ALLOWED = {
    "/": ["GET"],
    "/Capabilities": ["GET"],
    "/File/v0.1": ["GET"],
    "/File/v0.1/status/synchronization/H1": ["GET"],
    **{f"/File/v0.1/{kind}": ["GET"] for kind in REPORTS + TO_ONE},
    **{f"/File/v0.1/{kind}/some-id": ["GET", "HEAD"] for kind in REPORTS},
    **{f"/File/v0.1/{kind}": ["GET", "POST"] for kind in TO_MANY},
    **{f"/File/v0.1/{kind}/H1": ["POST"] for kind in TO_MANY + TO_ONE},
}


@pytest.fixture(scope="module")
def site(install_for_module, stack):
    site = install_for_module(**stack(migrated=True), path_prefix="/StanForD/API/").start()
    site.add_machine("H1")
    return site


def assert_valid(response, schema):
    xsd = etree.XMLSchema(file=str(bundled_folder("schemas") / "api" / f"{schema}.xsd"))
    xsd.assertValid(etree.fromstring(response.content))
    assert response.headers["content-type"] == "application/xml"
    assert int(response.headers["content-length"]) == response.num_bytes_downloaded


def test_every_other_method_is_405_with_the_valid_ones(site):
    client = site.client(site.owner_key)
    for path, allowed in ALLOWED.items():
        for method in set(METHODS) - set(allowed):
            reply = client.request(method, path)

            assert (reply.status_code, reply.headers["allow"]) == (405, ", ".join(allowed)), path
            if method != "HEAD":
                message = f"The {method} method is not supported on this resource"
                assert error_of(reply) == (405, message, allowed)


def test_credentials_are_checked_before_path_and_method(site):
    paths = [site.url + path for path in (*ALLOWED, "/nowhere")] + [site.origin + "/outside"]
    for url in paths:
        for method in ("GET", "PUT"):
            reply = site.client().request(method, url)

            assert error_of(reply) == (401, "Unauthorized", [])
            assert reply.headers["www-authenticate"] == 'Basic realm="StanForD"'
    assert_valid(reply, "error")


def test_the_top_of_the_tree_describes_the_server(site):
    client = site.client(site.owner_key)
    capabilities = client.get("/Capabilities")
    root = etree.fromstring(capabilities.content)

    assert entries(client.get("/")) == root.xpath("APIs/API/text()") == ["File_v0.1"]
    assert " ".join(root.xpath("*/FileVersion/text()")) == "3.0 3.1 3.2 3.3 3.4 3.5 3.6 4.0 4.1"
    assert root.findtext("FileDaysToExpiry") == "90"
    assert entries(client.get("/File/v0.1")) == REPORTS + TO_MANY + TO_ONE
    assert_valid(capabilities, "capabilities")
    assert_valid(client.get("/File/v0.1"), "response")


@pytest.mark.parametrize("kind", REPORTS)
def test_each_report_type_is_listed_and_served_under_its_own_name_only(site, kind):
    report = generate(kind.lower())
    file_id = site.upload("H1", report)
    other = "MOM" if kind == "HPR" else "HPR"

    assert entries(site.api().get(f"/{kind}")) == [file_id]
    assert site.api().get(f"/{kind}/{file_id}").content == report
    assert site.api().get(f"/{other}/{file_id}").status_code == 404


@pytest.mark.parametrize("kind", TO_MANY + TO_ONE)
def test_each_instruction_type_reaches_the_inbox_unchanged(site, kind):
    instruction = generate(kind.lower())

    reply = site.api().post(f"/{kind}/H1", content=instruction)

    assert (reply.status_code, reply.content, reply.headers["content-length"]) == (200, b"", "0")
    assert entries(site.api().get(f"/{kind}")) == ["H1"]
    assert site.inbox("H1")[-1] == instruction


@pytest.mark.parametrize(
    "path",
    ["/StanForD/API/File_v0.1/PIN", "/StanForD/API/File/V1.0/PIN", "/stanford/api/FILE/V0.1/pin/"],
)
def test_every_spelling_is_one_tree_and_never_redirects(site, path):
    assert entries(site.client(site.owner_key).get(site.origin + path)) == ["H1"]


def test_whatever_is_absent_gives_the_same_404(site):
    client = site.client(site.owner_key)
    paths = [
        "/File/v0.2",
        "/File",
        "/File/v0.1/XYZ",
        "/File/v0.1/HPR/nothing.hpr",
        "/File/v0.1/HPR/a/b",
        "/File/v0.1/HPR/%00.hpr",
        "/File/v0.1/HPR/%ff%fe.hpr",
        "/File/v0.1/HPR/..%2f..%2fstanford.db",
        "/File/v0.1/status/synchronization/h1",
        "/File/v0.1/HPR?BaseMachineManufacturerID=H9",
        site.origin + "/File/v0.1",
    ]
    replies = [client.get(path) for path in paths] + [client.post("/File/v0.1/PIN/H9")]

    assert error_of(replies[0]) == (404, "Not found", [])
    assert {reply.content for reply in replies} == {replies[0].content}
    assert len({tuple(reply.headers) for reply in replies}) == 1


def test_health_checks_need_no_credentials_and_no_prefix(site):
    for base in (site.origin, site.url):
        assert entries(site.client().get(f"{base}/healthz")) == ["ok"]
        assert entries(site.client().get(f"{base}/readyz")) == ["ok"]


@pytest.mark.parametrize(
    ("request_bytes", "status"),
    [
        (b"NONSENSE\r\n\r\n", 400),
        (b"GET / HTTP/1.1\r\nContent-Length: x\r\n\r\n", 400),
        (b"GET / HTTP/1.1\r\nX: " + b"a" * 70_000 + b"\r\n\r\n", 431),
    ],
    ids=["not-http", "bad-length", "huge-head"],
)
def test_even_a_request_that_is_not_http_gets_an_xml_error(site, request_bytes, status):
    with socket.create_connection(("127.0.0.1", site.settings["port"]), 30) as connection:
        connection.sendall(request_bytes)
        head, _, body = connection.recv(4096).partition(b"\r\n\r\n")

    assert head.startswith(b"HTTP/1.1 %d" % status)
    assert b"Content-Type: application/xml" in head
    assert etree.fromstring(body).findtext("Code") == str(status)


def test_a_page_on_any_origin_may_call_with_a_key_but_not_with_a_cookie(site):
    origin = {"Origin": "https://planning.example"}
    asked = origin | {"Access-Control-Request-Method": "POST"}
    asked |= {"Access-Control-Request-Headers": "authorization,content-type"}

    preflight = site.client().options("/File/v0.1/PIN", headers=asked)
    with_key = site.api().get("/PIN", headers=origin)
    with_cookie = site.client().get("/", headers=origin | {"Cookie": f"key={site.owner_key}"})

    assert preflight.status_code == 200
    assert "authorization" in preflight.headers["access-control-allow-headers"]
    assert (with_key.status_code, with_cookie.status_code) == (200, 401)
    for reply in (preflight, with_key, with_cookie):
        assert reply.headers["access-control-allow-origin"] == "*"
        assert "access-control-allow-credentials" not in reply.headers


def test_a_foreign_form_cannot_post_with_the_browsers_remembered_password(site):
    def post(content_type):
        headers = {"Origin": "https://other.example", "Content-Type": content_type}
        pin, basic = generate("pin", seed=9), ("", site.owner_key)
        return site.client().post("/File/v0.1/PIN/H1", content=pin, headers=headers, auth=basic)

    assert error_of(post("text/plain"))[::2] == (400, ["Content-Type"])
    assert post("application/xml").status_code == 200


def test_a_person_at_the_bare_address_is_led_to_the_console_but_a_program_is_challenged(site):
    person = site.client().get("/", headers={"Accept": "text/html", "Sec-Fetch-Mode": "navigate"})
    java = site.client().get("/", headers={"Accept": "text/html, image/gif, image/jpeg, */*"})

    assert (person.headers["location"], java.status_code) == ("/StanForD/API/console/", 401)
