"""What holds on every route: credentials, bodies, parameters and the form of errors."""

import re
import socket

import pytest

from stanford_api.access import machines
from tests.support.owners import add_owner, admin_api, failure, listed, ok, operations

JSON = {"Content-Type": "application/json"}


@pytest.fixture(scope="module")
def site(install_for_module):
    site = install_for_module(path_prefix="/StanForD/API").start()
    site.anna = add_owner(site, "anna")
    return site


@pytest.fixture(scope="module")
def routes(site):
    found = operations(ok(admin_api(site).get("/openapi.json")))
    return [(method, re.sub(r"{\w+}", "1", path)) for method, path in found]


def test_credentials_come_before_the_path_the_method_and_the_body(site, routes):
    machine_key = site.machine_keys[site.anna.machine]
    for method, path in [*routes, ("GET", "/admin/v1/nowhere"), ("PATCH", "/admin/v1/users")]:
        replies = [
            site.client(key).request(method, f"{path}?x", content="{", headers=JSON)
            for key in (None, machine_key, site.anna.user_key)
        ]

        assert [reply.status_code for reply in replies] == [401, 401, 403], path
        assert failure(replies[0]) == (401, "unauthorized")
        assert replies[0].headers["www-authenticate"].startswith("Basic")


def test_a_key_works_in_each_header_but_not_as_a_cookie(site):
    anonymous, key = site.client(None, "/admin/v1"), site.owner_key

    assert anonymous.get("/users", headers={"X-Api-Key": key}).status_code == 200
    assert anonymous.get("/users", auth=("owner", key)).status_code == 200
    assert anonymous.get("/users", headers={"Cookie": f"x-api-key={key}"}).status_code == 401


@pytest.mark.parametrize(
    "kind", [None, "text/plain", "application/x-www-form-urlencoded", "text/plain;application/json"]
)
def test_no_post_that_a_foreign_page_could_send_is_accepted(site, routes, kind):
    headers = {"Content-Type": kind} if kind else {}
    for method, path in routes:
        if method in ("POST", "PUT"):
            reply = site.client().request(
                method, path, content="{}", headers=headers, auth=("owner", site.owner_key)
            )
            assert failure(reply) == (415, "json_required"), path


def test_a_preflight_is_never_granted(site):
    asking = {"Origin": "https://other.example", "Access-Control-Request-Method": "POST"}

    for client in (site.client(None, "/admin/v1"), admin_api(site)):
        reply = client.options("/users", headers=asking)
        assert reply.is_client_error
        assert "access-control-allow-origin" not in reply.headers


def test_unknown_paths_and_methods_have_the_same_form_as_other_errors(site):
    wrong_method = admin_api(site).put("/users")

    assert failure(admin_api(site).get("/nowhere")) == (404, "not_found")
    assert failure(wrong_method) == (405, "wrong_method")
    assert wrong_method.headers["allow"] == "GET, POST"


@pytest.mark.parametrize(
    ("body", "entries"),
    [
        (b"", []),
        (b"{", []),
        (b"[]", []),
        (b'{"name": "\xff"}', []),
        (b"[" * 16000, []),
        (b"{}", ["name"]),
        (b'{"name": "\\ud800"}', ["name"]),
        (b'{"name": "a\\u0000"}', ["name"]),
        (b'{"name": "a", "admin": true}', ["admin"]),
        (b'{"name": "a", "is_admin": "no"}', ["is_admin"]),
        (b'{"name": "a", "expires_at": 5}', ["expires_at"]),
        (b'{"name": "a", "password": ["hunter2"]}', ["password"]),
    ],
    ids=lambda value: str(value)[:40],
)
def test_a_bad_body_is_refused_by_field_and_never_repeated(site, body, entries):
    reply = admin_api(site).post("/users", content=body, headers=JSON)

    assert (*failure(reply), reply.json()["entries"]) == (400, "bad_body", entries)
    assert "hunter2" not in reply.text


def test_a_body_saved_by_a_windows_editor_is_read(site):
    for name, encoding in (("Åsa", "utf-8-sig"), ("Örjan", "utf-16")):
        body = f'{{"name": "{name}"}}\r\n'.encode(encoding)
        assert ok(admin_api(site).post("/users", content=body, headers=JSON))["name"] == name


def test_a_large_body_is_refused_whether_declared_or_chunked(site):
    body = b" " * 17000 + b'{"name": "large"}'

    for content in (body, iter([body[:9000], body[9000:]])):
        reply = admin_api(site).post("/users", content=content, headers=JSON)
        assert failure(reply) == (413, "too_large")


def test_a_stalled_body_times_out(install):
    site = install(upload_idle_seconds=0.2).start()
    head = (
        f"POST /admin/v1/users HTTP/1.1\r\nHost: a\r\nX-Api-Key: {site.owner_key}\r\n"
        "Content-Type: application/json\r\nContent-Length: 9\r\n\r\n{"
    )
    with socket.create_connection(("127.0.0.1", site.settings["port"]), 60) as connection:
        connection.sendall(head.encode())
        assert connection.recv(4096).startswith(b"HTTP/1.1 408")


@pytest.mark.parametrize(
    "query",
    ["machine=x", "machine_id=", "machine_id=%00", "type=a&type=b", "type=pin", "limit=1001"],
)
def test_a_slip_in_a_filter_is_an_error_and_not_a_wider_list(site, query):
    reply = admin_api(site).get(f"/files?{query}")

    assert failure(reply) == (400, "bad_parameter")
    assert reply.json()["entries"] == [query.partition("=")[0]]


def test_a_deletion_with_a_body_deletes_nothing(site):
    path = f"/assignments/{site.anna.assignment}"

    reply = site.anna.api.request("DELETE", path, json={"dry_run": True})

    assert failure(reply) == (400, "bad_body")
    assert len(listed(site.anna.api, "/assignments")) == 1


def test_replies_are_never_cached(site):
    assert admin_api(site).get("/users").headers["cache-control"] == "no-store"


def test_a_bug_gives_the_usual_form_and_no_details(site, monkeypatch):
    monkeypatch.setattr(machines, "list_machines", lambda *_: {}["private"])

    reply = admin_api(site).get("/machines")

    assert failure(reply) == (500, "internal_error")
    assert "private" not in reply.text
