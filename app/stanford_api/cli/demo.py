"""`stanford demo`."""

import json
import shlex
import signal
import sys
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from stanford_api.cli.output import note, print_table, result
from stanford_api.cli.serve import Mode
from stanford_api.common import durable
from stanford_api.common.hosts import is_loopback_host
from stanford_api.errors import InvalidInput

if TYPE_CHECKING:
    from stanford_api.demo import DemoKeys
    from stanford_api.settings import Settings

commands = typer.Typer()

_EVERY_ADDRESS = ("0.0.0.0", "::")


@commands.command()
def demo(
    host: Annotated[str, typer.Option(help="Address to listen on.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes any free port.")] = 8000,
    mode: Annotated[Mode, typer.Option(help="Local lists files by CreationDate.")] = Mode.remote,
    folder: Annotated[
        Path | None, typer.Option("--dir", help="Keep the demo in this folder, and reuse it.")
    ] = None,
    keys_file: Annotated[
        Path | None, typer.Option(help="Write the URL and the keys here, as JSON.")
    ] = None,
    tls_self_signed: Annotated[
        bool, typer.Option("--tls-self-signed", help="Serve HTTPS with a new certificate.")
    ] = False,
    tls_name: Annotated[
        list[str] | None, typer.Option(help="A host name for that certificate. Repeatable.")
    ] = None,
) -> None:
    """Serve an invented fleet from a scratch folder. Your settings and data are left alone."""
    from stanford_api.demo.folder import demo_folder
    from stanford_api.logs import configure_logging
    from stanford_api.settings import Settings

    if tls_name and not tls_self_signed:
        raise InvalidInput("--tls-name needs --tls-self-signed")
    if mode == Mode.remote and not tls_self_signed and not is_loopback_host(host):
        raise InvalidInput(
            f"Remote mode will not serve plain HTTP on {host}. Add --tls-self-signed"
        )
    if keys_file and not keys_file.parent.is_dir():
        raise InvalidInput(f"Cannot write {keys_file}: its folder does not exist")
    with demo_folder(folder) as data_dir:
        # Made directly, settings take nothing from the environment or from a file.
        settings = Settings(
            data_dir=data_dir,
            host=host,
            port=port,
            mode=mode.value,
            tls_self_signed=tls_self_signed,
            tls_names=tuple(tls_name or ()),
        )
        _stop_cleanly_on_signals()
        configure_logging("text", "warning")
        _serve(settings, keys_file)


def _stop_cleanly_on_signals() -> None:
    from stanford_api.server.run import exit_cleanly_on_terminate

    exit_cleanly_on_terminate()
    # Closing the terminal must remove the scratch folder too, unless `nohup` is in charge.
    if sys.platform != "win32" and signal.getsignal(signal.SIGHUP) == signal.SIG_DFL:
        signal.signal(signal.SIGHUP, lambda *_: signal.raise_signal(signal.SIGTERM))


def _serve(settings: "Settings", keys_file: Path | None) -> None:
    from stanford_api.demo.folder import load_or_populate
    from stanford_api.server.run import Server
    from stanford_api.storage.store import Store
    from stanford_api.web.app import create_app

    with Store(settings) as store:
        keys = load_or_populate(store)
        server = Server(store, create_app)
        url = server.url_for_clients
        certificate = str(server.certificate.cert_path) if server.certificate else None
        described = json.dumps({"url": url, **asdict(keys), "certificate": certificate}, indent=2)
        own_copy = settings.data_dir / "keys.json"
        durable.write_file(own_copy, [described.encode()], overwrite=True, mode=0o600)
        _print_keys(keys)
        for line in _things_to_try(settings, url, keys, certificate, own_copy):
            result(line)
        note(f"Serving {url} in {settings.mode} mode from {settings.data_dir}. Ctrl+C stops it.")
        if keys_file:
            durable.write_file(keys_file, [described.encode()], overwrite=True, mode=0o600)
        server.run()


def _print_keys(keys: "DemoKeys") -> None:
    companies = {user: f"forest company {id_}" for id_, user in keys.organisations.items()}
    rows = [
        ("owner", "admin", keys.admin),
        *((name, "machine owner", key) for name, key in keys.owners.items()),
        *((name, companies.get(name, "some types only"), key) for name, key in keys.users.items()),
        *((name, "machine", key) for name, key in keys.machines.items()),
    ]
    print_table(["name", "role", "key"], rows, empty="")


def _things_to_try(
    settings: "Settings",
    url: str,
    keys: "DemoKeys",
    certificate: str | None,
    keys_file: Path,
) -> list[str]:
    from stanford_api.demo.fleet import BIRCHVALE
    from stanford_api.demo.folder import SAMPLE_NAME

    key, at = keys.users[BIRCHVALE.user], _quoted(url)
    is_windows = sys.platform == "win32"
    curl = "curl.exe" if is_windows else "curl"
    trust = ""
    if certificate:
        curl += f" --cacert {_quoted(certificate)}"
        trust = f" --ca-file {_quoted(certificate)}"
    elif settings.host not in _EVERY_ADDRESS and not is_loopback_host(settings.host):
        trust = " --allow-http"
    sample = _quoted(settings.data_dir / SAMPLE_NAME)
    return [
        "",
        f"Try these in another terminal, as {BIRCHVALE.user}:",
        f"  $env:STANFORD_KEY = '{key}'" if is_windows else f"  export STANFORD_KEY={key}",
        f"  {curl} -u :{key} {_quoted(f'{url}/File/v0.1/HPR')}",
        f"  stanford pull {at} demo-reports{trust}",
        f"  stanford send {at} {sample} --business-id {BIRCHVALE.business_id}{trust}",
        f"  stanford conformance --keys-file {_quoted(keys_file)}",
        "",
        f"The console is at {url}/console/ (sign in with the key of owner or of a machine owner).",
    ]


def _quoted(word: str | Path) -> str:
    # PowerShell reads single quotes as a POSIX shell does.
    return shlex.quote(str(word))
