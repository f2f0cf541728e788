"""What the fakes of outside services share: loopback HTTP, a request log, and ways to fail."""

import contextlib
import socketserver
import threading
from dataclasses import dataclass, field
from email.message import Message
from http.server import BaseHTTPRequestHandler
from urllib.parse import parse_qsl, urlsplit

LONGEST_HOLD_SECONDS = 60


@dataclass
class Request:
    verb: str
    target: str
    headers: Message
    body: bytes
    port: int
    command: str = ""

    @property
    def path(self):
        return urlsplit(self.target).path

    @property
    def query(self):
        return dict(parse_qsl(urlsplit(self.target).query))

    def matches(self, only):
        """`only` is None for any request, a command ("Record"), or both ("PUT Record")."""
        return only in (None, self.command, f"{self.verb} {self.command}")


@dataclass
class Response:
    body: bytes
    status: int = 200
    headers: dict = field(default_factory=dict)


@dataclass
class Hold:
    """`applied` is set once the call has taken effect. Its reply waits for `release()`."""

    applied: threading.Event = field(default_factory=threading.Event)
    released: threading.Event = field(default_factory=threading.Event)

    def release(self):
        self.released.set()


@dataclass
class _Fault:
    only: str | None
    times: int
    instead: Response | None = None
    hold: Hold | None = None


class FakeService:
    """Use as a context manager. A subclass gives `command_of(request)` and `handle(request)`."""

    def __init__(self, *, ports=1, tls=None):
        self.requests = []
        self.lock = threading.RLock()
        self._faults = []
        self._tls = tls
        self._crashes = []
        self._has_ended = False
        self._servers = [_Server(self, 0) for _ in range(ports)]
        self.ports = [server.server_address[1] for server in self._servers]
        self.urls = [f"{'https' if tls else 'http'}://127.0.0.1:{port}" for port in self.ports]
        self.url = self.urls[0]

    def __enter__(self):
        self.come_up()
        return self

    def __exit__(self, *_):
        # The lock waits out a call in progress, which a killed client may have left behind.
        with self.lock:
            self._has_ended = True
        self.recover()
        for server in self._servers:
            server.stop()
        if self._crashes:
            raise self._crashes[0]

    def calls(self, only):
        return [request for request in self.requests if request.matches(only)]

    def go_down(self):
        """Refuse connections. The ports stay bound, so that `come_up` gets them back."""
        for server in self._servers:
            server.stop()
        self._servers = [_Server(self, port) for port in self.ports]

    def come_up(self):
        for server in self._servers:
            server.start()

    def answer(self, body, *, status=200, headers=None, times=1, only=None):
        """Send this instead of carrying out the next calls."""
        body = body.encode() if isinstance(body, str) else body
        self._faults.append(_Fault(only, times, instead=Response(body, status, headers or {})))

    def fail(self, times=1, *, status=503, only=None):
        self.answer("<html>Out of order</html>", status=status, times=times, only=only)

    def drop_reply(self, times=1, *, only=None):
        """Carry out the next calls, then hang up without a word."""
        self._faults.append(_Fault(only, times))

    def hold_reply(self, *, only=None):
        """Carry out the next call, and keep its reply until the returned Hold is released."""
        hold = Hold()
        self._faults.append(_Fault(only, 1, hold=hold))
        return hold

    def recover(self):
        """Forget the faults still to come, and release what is held."""
        with self.lock:
            for fault in self._faults:
                if fault.hold:
                    fault.hold.release()
            self._faults.clear()

    def _respond(self, request):
        with self.lock:
            if self._has_ended:
                return None
            request.command = self.command_of(request)
            self.requests.append(request)
            fault = next((f for f in self._faults if f.times and request.matches(f.only)), None)
            if fault:
                fault.times -= 1
                if fault.instead:
                    return fault.instead
            try:
                response = self.handle(request)
            except Exception as crash:
                # A bug in the fake must fail the test, not pass for an outage.
                self._crashes.append(crash)
                return Response(b"The fake crashed", 500)
        if fault and fault.hold:
            fault.hold.applied.set()
            fault.hold.released.wait(LONGEST_HOLD_SECONDS)
        return None if fault and not fault.hold else response


class _Server(socketserver.ThreadingTCPServer):
    allow_reuse_address = True
    daemon_threads = True
    request_queue_size = 64

    def __init__(self, service, port):
        super().__init__(("127.0.0.1", port), _Handler, bind_and_activate=False)
        self.service = service
        self.serving = False
        self.server_bind()

    def start(self):
        if not self.serving:
            self.serving = True
            self.server_activate()
            threading.Thread(target=self.serve_forever, args=(0.005,), daemon=True).start()

    def stop(self):
        if self.serving:
            self.shutdown()
        self.server_close()

    def get_request(self):
        connection, address = super().get_request()
        tls = self.service._tls
        return (tls.wrap_socket(connection, server_side=True) if tls else connection), address


class _Handler(BaseHTTPRequestHandler):
    def _serve(self):
        length = int(self.headers.get("Content-Length", 0))
        body = self.rfile.read(length)
        if len(body) < length:
            return
        port = self.server.server_address[1]
        request = Request(self.command, self.path, self.headers, body, port)
        response = self.server.service._respond(request)
        if response is None:
            return
        self.send_response(response.status)
        for name, value in {"Content-Length": len(response.body), **response.headers}.items():
            self.send_header(name, str(value))
        self.end_headers()
        self.wfile.write(response.body)

    do_GET = do_POST = do_PUT = do_DELETE = _serve

    def handle(self):
        with contextlib.suppress(ConnectionError):  # The client gave up, or was killed.
            super().handle()

    def log_message(self, *_):
        pass
