"""Binds the port and runs the application in one process or several."""

import gc
import signal
import socket
import sys
import tempfile
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import partial

import uvicorn
from starlette.types import ASGIApp
from uvicorn.supervisors import Multiprocess

from stanford_api.errors import InvalidInput, Unavailable
from stanford_api.logs import configure_logging
from stanford_api.server.protocol import GuardedProtocol
from stanford_api.server.tls import certificate_for
from stanford_api.settings import Settings
from stanford_api.storage.store import Store

# Longer than a cab's polling interval, so that an idle cab pays for one TLS handshake.
_KEEP_ALIVE_SECONDS = 330
_SHUTDOWN_SECONDS = 20
_OPEN_FILES = 65_536
# Windows' usual loop closes the listener for good when a caller resets before it is accepted.
_LOOP = "asyncio:SelectorEventLoop" if sys.platform == "win32" else "auto"

AppFactory = Callable[[Store], ASGIApp]


class Server:
    """Serves the application that `create_app` builds. Making one finds any bad setting."""

    def __init__(self, store: Store, create_app: AppFactory) -> None:
        self._store, self._create_app = store, create_app
        self._settings = settings = store.settings
        if settings.workers > 1 and settings.mode == "local":
            raise InvalidInput("Local mode runs one worker", code="bad_setting")
        self.certificate = certificate_for(settings)
        self._app = create_app(store)
        self._socket = _bind(settings.host, settings.port)
        self._uvicorn = _Listening(self._config(workers=1), self._socket)

    @property
    def url(self) -> str:
        return self._url_at(self._settings.host)

    @property
    def url_for_clients(self) -> str:
        """The same as `url`, but with a name in place of the address that stands for all."""
        if self._settings.host not in ("0.0.0.0", "::"):
            return self.url
        return self._url_at(next(iter(self._settings.tls_names), "localhost"))

    def run(self) -> None:
        """Serve until a signal or `stop`, then let requests in flight finish."""
        _prepare_process(self._store)
        with suppress(KeyboardInterrupt), self._socket:
            if self._settings.workers > 1:
                _Workers(self._config(self._settings.workers), sockets=[self._socket]).run()
            else:
                self._uvicorn.run(sockets=[self._socket])
        if self._uvicorn.has_lost_listener:
            raise Unavailable("The server stopped, since its port was closed", code="cannot_listen")

    def stop(self) -> None:
        self._uvicorn.should_exit = True

    def _url_at(self, host: str) -> str:
        scheme, port = "https" if self.certificate else "http", self._socket.getsockname()[1]
        address = f"[{host}]" if ":" in host else host
        return f"{scheme}://{address}:{port}{self._settings.path_prefix}"

    def _config(self, workers: int) -> uvicorn.Config:
        settings, certificate = self._settings, self.certificate
        return uvicorn.Config(
            partial(_worker_app, self._create_app, settings) if workers > 1 else self._app,
            factory=workers > 1,
            workers=workers,
            interface="asgi3",
            loop=_LOOP,
            http=GuardedProtocol,
            ws="none",
            lifespan="on",
            log_config=None,
            access_log=False,
            server_header=False,
            proxy_headers=bool(settings.trusted_proxies),
            forwarded_allow_ips=list(settings.trusted_proxies),
            timeout_keep_alive=_KEEP_ALIVE_SECONDS,
            timeout_graceful_shutdown=_SHUTDOWN_SECONDS,
            timeout_worker_healthcheck=30,
            ssl_certfile=certificate.cert_path if certificate else None,
            ssl_keyfile=certificate.key_path if certificate else None,
        )


class _Listening(uvicorn.Server):
    """Stops if its listener dies. Running on, it would look healthy and never be restarted."""

    def __init__(self, config: uvicorn.Config, listener: socket.socket) -> None:
        super().__init__(config)
        self._listener = listener
        self.has_lost_listener = False

    async def on_tick(self, counter: int) -> bool:
        self.has_lost_listener = self._listener.fileno() < 0
        return await super().on_tick(counter) or self.has_lost_listener


class _Workers(Multiprocess):
    def terminate_all(self) -> None:
        super().terminate_all()
        # Left open here, the port would go on taking calls that no worker will answer.
        for listener in self.sockets:
            listener.close()


def exit_cleanly_on_terminate() -> None:
    """Exit with 0 on SIGTERM. uvicorn repeats it after shutting down, as if it had crashed."""
    signal.signal(signal.SIGTERM, lambda _signal, _frame: sys.exit(0))


def _worker_app(create_app: AppFactory, settings: Settings) -> ASGIApp:
    configure_logging(settings.log_format, settings.log_level)
    store = Store(settings)
    app = create_app(store)
    _prepare_process(store)
    return app


def _prepare_process(store: Store) -> None:
    """Set what holds for the whole process, unless the server is a guest in one of its threads."""
    if threading.current_thread() is not threading.main_thread():
        return
    # Libraries' temporary files, such as a form's uploads, belong where free space is watched.
    tempfile.tempdir = str(store.scratch.folder.absolute())
    # Searching the loaded modules for garbage, again and again, would slow every request.
    gc.collect()
    gc.freeze()
    gc.set_threshold(10_000)
    _allow_more_open_files()


def _allow_more_open_files() -> None:
    """Raise the usual limit of 1,024, since each connection and each uploaded file takes one."""
    if sys.platform != "win32":
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        # No limit at all reads as a negative number, and macOS refuses more than it can give.
        wanted = min(hard, _OPEN_FILES) if hard > 0 else _OPEN_FILES
        if 0 <= soft < wanted:
            with suppress(ValueError, OSError):
                resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))


def _bind(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        both = host == "::" and socket.has_dualstack_ipv6()
        listener = socket.create_server(
            (host, port), family=family, backlog=2048, dualstack_ipv6=both
        )
    except OSError as error:
        raise InvalidInput(
            f"Cannot listen on {host} port {port}: {str(error.strerror).partition(' (while')[0]}",
            code="cannot_listen",
        ) from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    listener.set_inheritable(True)
    return listener
