"""`stanford serve`."""

import sys
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from stanford_api.cli.output import note, result

if TYPE_CHECKING:
    from stanford_api.storage.store import Store

commands = typer.Typer()


class Mode(StrEnum):
    remote = "remote"
    local = "local"


@commands.command()
def serve(
    host: Annotated[str | None, typer.Option(help="Address to listen on. [127.0.0.1]")] = None,
    port: Annotated[int | None, typer.Option(help="Port to listen on. [8000]")] = None,
    mode: Annotated[Mode | None, typer.Option(help="Local is for the cab. [remote]")] = None,
    workers: Annotated[int | None, typer.Option(help="Processes to run. [1]")] = None,
    path_prefix: Annotated[str | None, typer.Option(help="Serve under this path.")] = None,
    tls_cert: Annotated[Path | None, typer.Option(help="Certificate chain, in PEM.")] = None,
    tls_key: Annotated[Path | None, typer.Option(help="Its private key, in PEM.")] = None,
    tls_self_signed: Annotated[
        bool, typer.Option("--tls-self-signed", help="Make a certificate on the first start.")
    ] = False,
    trusted_proxy: Annotated[
        list[str] | None, typer.Option(help="Address or network of a TLS proxy. Repeatable.")
    ] = None,
    machine: Annotated[str | None, typer.Option(help="Cab: this machine's id.")] = None,
    watch: Annotated[
        list[Path] | None, typer.Option(help="Cab: a folder of reports. Repeatable.")
    ] = None,
    inbox_dir: Annotated[Path | None, typer.Option(help="Cab: where instructions go.")] = None,
    upstream: Annotated[str | None, typer.Option(help="Cab: the fleet service's URL.")] = None,
    upstream_ca: Annotated[
        Path | None, typer.Option(help="Cab: a private CA for the upstream, in PEM.")
    ] = None,
) -> None:
    """Migrate the database, then serve. The first start shows the key of the user `owner`."""
    # httpx loads its own command line, with rich and pygments, unless that import fails.
    sys.modules.setdefault("httpx._main", None)  # type: ignore[arg-type]
    from stanford_api.logs import configure_logging
    from stanford_api.settings import load_settings
    from stanford_api.storage.store import Store

    settings = load_settings(
        host=host,
        port=port,
        mode=mode and mode.value,
        workers=workers,
        path_prefix=path_prefix,
        tls_cert=tls_cert,
        tls_key=tls_key,
        tls_self_signed=tls_self_signed or None,
        trusted_proxies=trusted_proxy or None,
        machine=machine,
        watch=watch or None,
        inbox_dir=inbox_dir,
        upstream=upstream,
        upstream_ca=upstream_ca,
    )
    configure_logging(settings.log_format, settings.log_level)
    with Store(settings) as store:
        _run(store)


def _run(store: "Store") -> None:
    import logging

    from stanford_api.access.users import FIRST_USER, create_first_user
    from stanford_api.server.run import Server, exit_cleanly_on_terminate
    from stanford_api.web.app import create_app

    log, settings = logging.getLogger(__name__), store.settings
    server = Server(store, create_app)
    if key := create_first_user(store):
        note(f"The user `{FIRST_USER}` has every right. Its key is shown this once:")
        result(key)
    if server.certificate:
        log.info("Certificate %s", server.certificate.cert_path)
        log.info("SHA-256 fingerprint %s", server.certificate.fingerprint())
    log.info("Serving %s in %s mode, with data in %s", server.url, settings.mode, settings.data_dir)
    log.info("The console is at %s/console/", server.url_for_clients)
    exit_cleanly_on_terminate()
    server.run()
