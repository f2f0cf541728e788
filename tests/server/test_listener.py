"""What real clients need of the wire, and what happens to connections and the port."""

import http.client
import socket
import subprocess
import sys
from contextlib import suppress

import pytest

from stanford_api.messages.generator import generate
from stanford_api.server import protocol
from tests.support.commands import variables_for
from tests.support.installation import entries
from tests.support.wire import announced_upload, next_status

H2C = "Connection: Upgrade, HTTP2-Settings\r\nUpgrade: h2c\r\nHTTP2-Settings: AAMAAABk\r\n"

# The standard library's loop, as on Windows, where it is the loop that closes the listener.
LOSE_THE_LISTENER = """
import asyncio, sys
sys.modules["uvloop"] = None
import uvicorn
from stanford_api.cli.main import main

async def close_listener(self, counter, tick=uvicorn.Server.on_tick):
    self.servers[0].close()
    return await tick(self, counter)

uvicorn.Server.on_tick = close_listener
sys.argv = ["stanford", "serve"]
main()
"""


@pytest.fixture(scope="module")
def site(install_for_module):
    site = install_for_module().start()
    site.add_machine("H1")
    return site


def connect(site):
    return socket.create_connection(("127.0.0.1", site.settings["port"]), 60)


def read_reply(connection):
    reply = http.client.HTTPResponse(connection)
    reply.begin()
    reply.read()
    return reply


def test_header_names_are_spelt_as_in_the_standard(site):
    file_id = site.upload("H1", generate("mom"), "kept: as-it-is.mom")

    download, refusal = site.api().get(f"/MOM/{file_id}"), site.client().get("/")

    names = {name for reply in (download, refusal) for name, _ in reply.headers.raw}
    assert {b"Content-Disposition", b"Content-Length", b"Content-Type"} <= names
    assert {b"Content-Encoding", b"Date", b"ETag", b"WWW-Authenticate"} <= names
    assert download.headers["content-disposition"] == 'attachment; filename="kept: as-it-is.mom"'


def test_the_reply_after_a_100_continue_is_spelt_so_too(site):
    report = generate("mom", seed=1)
    with announced_upload(site, "H1", len(report)) as connection:
        assert next_status(connection) == 100
        connection.sendall(report)

        assert "Content-Length" in dict(read_reply(connection).getheaders())


@pytest.mark.parametrize(("seed", "framing"), [(2, "length"), (3, "chunked"), (4, "expect")])
def test_a_post_that_offers_h2c_keeps_its_body_and_its_connection(site, seed, framing):
    report = generate("hpr", seed=seed, size=300_000)
    head = (
        f"POST /Machine/v1/H1/files HTTP/1.1\r\nHost: a\r\n{H2C}"
        f"X-Api-Key: {site.machine_keys['H1']}\r\n"
    ).encode()
    length = b"Content-Length: %d\r\n\r\n" % len(report)
    with connect(site) as connection:
        for expected in (201, 200):
            if framing == "expect":
                connection.sendall(head + b"Expect: 100-continue\r\n" + length)
                assert next_status(connection) == 100
                connection.sendall(report)
            elif framing == "chunked":
                body = b"%x\r\n%b\r\n0\r\n\r\n" % (len(report), report)
                connection.sendall(head + b"Transfer-Encoding: chunked\r\n\r\n" + body)
            else:
                connection.sendall(head + length + report)
            assert read_reply(connection).status == expected

    assert site.api().get(f"/HPR/{entries(site.api().get('/HPR'))[-1]}").content == report


@pytest.mark.parametrize("line", ["GET /healthz", "CONNECT /healthz", "CONNECT a:1"])
def test_any_other_offer_of_an_upgrade_is_answered_in_http_1(site, line):
    with connect(site) as connection:
        offer = "Connection: Upgrade\r\nUpgrade: websocket"
        connection.sendall(f"{line} HTTP/1.1\r\nHost: a\r\n{offer}\r\n\r\n".encode())

        expected = {"GET /healthz": 200, "CONNECT /healthz": 405, "CONNECT a:1": 400}
        assert read_reply(connection).status == expected[line]


def test_a_head_that_never_ends_loses_its_connection(site, monkeypatch):
    monkeypatch.setattr(protocol, "_HEAD_SECONDS", 0.1)
    with connect(site) as connection, suppress(ConnectionError):
        connection.sendall(b"GET / HTTP/1.1\r\nHost")

        assert connection.recv(1) == b""


def test_a_server_whose_listener_has_died_exits(install):
    settings = install().settings
    command = [sys.executable, "-c", LOSE_THE_LISTENER]

    ended = subprocess.run(command, env=variables_for(settings), capture_output=True, text=True)

    assert ended.returncode == 1
    assert "its port was closed" in ended.stderr
    assert f"The console is at http://127.0.0.1:{settings['port']}/console/" in ended.stderr
