"""The demo fleet, a proxy that can misbehave in front of it, and the suite as a command."""

import contextlib
import json
import re
import threading
from dataclasses import asdict, dataclass, field, replace
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

import httpx
from lxml import etree

from stanford_api.demo import populate
from tests.support.commands import run_command

MACHINE = "H-101"
CONSENT = ("--post-to", MACHINE, "--broadcast", "--allow-delete")

_memories = {}


@dataclass
class Run:
    code: int
    out: str
    err: str
    junit: str
    verdicts: dict

    def named(self, verdict):
        return sorted(name for name, found in self.verdicts.items() if found == verdict)


class Fleet:
    def __init__(self, installation):
        with installation.open_store() as store:
            self.keys = populate(store)
        self.server = installation.start()
        self.keys_file = installation.folder / "keys.json"
        self.keys_file.write_text(json.dumps(asdict(self.keys)))

    def check(self, url, *flags):
        return run_suite(self.server.folder, url, "--keys-file", self.keys_file, *flags)

    def check_with(self, url, *flags, **changed):
        """With a keys file in which these fields are changed."""
        path = self.server.folder / "changed-keys.json"
        path.write_text(json.dumps(asdict(self.keys) | changed))
        return run_suite(self.server.folder, url, "--keys-file", path, *flags)


def run_suite(folder, *arguments, **variables):
    path = folder / "junit.xml"
    path.unlink(missing_ok=True)
    outcome = run_command("conformance", *arguments, "--junit", path, settings=variables)
    cases = etree.parse(path).iter("testcase") if path.exists() else ()
    verdicts = {case.get("name"): case[0].tag if len(case) else "passed" for case in cases}
    junit = path.read_text("utf-8") if path.exists() else ""
    return Run(outcome.code, outcome.out, outcome.err, junit, verdicts)


@dataclass
class Call:
    method: str
    path: str
    query: dict
    headers: dict
    body: bytes

    def matches(self, pattern):
        return re.fullmatch(pattern, f"{self.method} {self.path.removeprefix('/File/v0.1')}")

    def with_headers(self, headers):
        return replace(self, headers=self.headers | headers)

    def as_holder_of(self, key):
        return self.with_headers({"authorization": f"Bearer {key}"})


@dataclass
class Reply:
    status: int
    body: bytes = b""
    headers: dict = field(default_factory=lambda: {"content-type": "application/xml"})
    """Content-Length is added if absent. A header whose value is None is left out."""

    def with_headers(self, headers):
        return replace(self, headers=self.headers | headers)

    def replacing(self, pattern, new):
        return replace(self, body=re.sub(pattern, new, self.body))


class Proxy(ThreadingHTTPServer):
    """Answers with `behaviour(call, forward)`, or hangs up if that is None."""

    daemon_threads = True

    def __init__(self, upstream):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_address[1]}"
        self.behaviour = lambda call, forward: forward(call)
        self.spell = str.title
        self.calls, self.crashes = [], []
        self._upstream = upstream
        self._memory = _memories.setdefault(upstream, {})
        self._transport = httpx.HTTPTransport(verify=False)

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.005,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()
        self._transport.close()
        # A bug in a fault must not pass for the fault.
        assert not self.crashes

    def forward(self, call):
        """Reports never change under these tests, so the server is asked each thing once."""
        if call.method not in ("GET", "HEAD") or call.path.startswith("/Machine"):
            return self._ask(call)
        key = repr((call.method, call.path, call.query, call.headers | {"host": ""}))
        if key not in self._memory:
            self._memory[key] = self._ask(call)
        return self._memory[key]

    def _ask(self, call):
        """Only downloads come back compressed, so that other replies are easy to alter."""
        dropped = {"host", "content-length", "connection"}
        if not re.search(r"\.[a-z]{3}$", call.path):
            dropped.add("accept-encoding")
        headers = {name: value for name, value in call.headers.items() if name not in dropped}
        request = httpx.Request(
            call.method,
            self._upstream + call.path,
            params=call.query,
            headers=headers,
            content=call.body,
        )
        with contextlib.closing(self._transport.handle_request(request)) as response:
            headers, body = dict(response.headers), b"".join(response.iter_raw())
        if call.method != "HEAD":
            headers.pop("content-length", None)
        return Reply(response.status_code, body, headers)


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def _serve(self):
        target, headers = urlsplit(self.path), {k.lower(): v for k, v in self.headers.items()}
        body = self.rfile.read(int(headers.get("content-length", 0)))
        query = dict(parse_qsl(target.query, keep_blank_values=True))
        call = Call(self.command, target.path, query, headers, body)
        self.server.calls.append(call)
        try:
            reply = self.server.behaviour(call, self.server.forward)
        except Exception as crash:
            self.server.crashes.append(crash)
            reply = None
        if reply is None:
            self.close_connection = True
        else:
            self._send(reply)

    def _send(self, reply):
        headers = {"content-length": str(len(reply.body))} | reply.headers
        self.send_response_only(reply.status)
        for name, value in headers.items():
            if value is not None:
                self.send_header(self.server.spell(name), value)
        if headers["content-length"] != str(len(reply.body)):
            self.send_header("connection", "close")
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(reply.body)

    do_GET = do_HEAD = do_POST = do_PUT = do_PATCH = do_DELETE = _serve

    def handle(self):
        with contextlib.suppress(ConnectionError):
            super().handle()
