"""Binds the port and runs the application in one process or several."""

import signal
import socket
import sys
from contextlib import suppress
from functools import partial

import uvicorn
from starlette.types import ASGIApp
from uvicorn.supervisors import Multiprocess

from stanford_api.errors import InvalidInput
from stanford_api.logs import configure_logging
from stanford_api.server.protocol import GuardedProtocol
from stanford_api.server.tls import certificate_for
from stanford_api.settings import Settings
from stanford_api.storage.store import Store
from stanford_api.web.app import create_app

# Longer than a cab's polling interval, so that an idle cab pays for one TLS handshake.
_KEEP_ALIVE_SECONDS = 330
_SHUTDOWN_SECONDS = 20


class Server:
    """Everything that can be wrong with the settings is found before this is made."""

    def __init__(self, store: Store) -> None:
        self._settings = settings = store.settings
        if settings.workers > 1 and settings.mode == "local":
            raise InvalidInput("Local mode runs one worker", code="bad_setting")
        self.certificate = certificate_for(settings)
        self._app = create_app(store)
        self._socket = _bind(settings.host, settings.port)
        self._uvicorn = uvicorn.Server(self._config(workers=1))

    @property
    def url(self) -> str:
        host, port = self._settings.host, self._socket.getsockname()[1]
        scheme = "https" if self.certificate else "http"
        return (
            f"{scheme}://{f'[{host}]' if ':' in host else host}:{port}{self._settings.path_prefix}"
        )

    def run(self) -> None:
        """Serve until a signal or `stop`, then let requests in flight finish."""
        with suppress(KeyboardInterrupt), self._socket:
            if self._settings.workers > 1:
                _Workers(self._config(self._settings.workers), sockets=[self._socket]).run()
            else:
                self._uvicorn.run(sockets=[self._socket])

    def stop(self) -> None:
        self._uvicorn.should_exit = True

    def _config(self, workers: int) -> uvicorn.Config:
        settings, certificate = self._settings, self.certificate
        return uvicorn.Config(
            partial(_worker_app, settings) if workers > 1 else self._app,
            factory=workers > 1,
            workers=workers,
            interface="asgi3",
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


class _Workers(Multiprocess):
    def terminate_all(self) -> None:
        super().terminate_all()
        # Left open here, the port would go on taking calls that no worker will answer.
        for listener in self.sockets:
            listener.close()


def exit_cleanly_on_terminate() -> None:
    """uvicorn repeats the signal after shutting down, which would look like a crash."""
    signal.signal(signal.SIGTERM, lambda _signal, _frame: sys.exit(0))


def _worker_app(settings: Settings) -> ASGIApp:
    configure_logging(settings.log_format, settings.log_level)
    return create_app(Store(settings))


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
