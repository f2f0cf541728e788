"""`stanford cab`: a cab that is set up in the browser."""

from contextlib import suppress
from typing import TYPE_CHECKING, Annotated

import typer

from stanford_api.cli.output import note, result
from stanford_api.errors import InvalidInput

if TYPE_CHECKING:
    from stanford_api.server.run import Server
    from stanford_api.settings import Settings
    from stanford_api.storage.store import Store

commands = typer.Typer()
cab = typer.Typer(help="Cab: run one that is set up in the browser.", no_args_is_help=True)
commands.add_typer(cab, name="cab")

_LOG_BYTES = 5_000_000


@cab.command("open")
def open_page(
    browser: Annotated[bool, typer.Option(help="Open the page, or only print its address.")] = True,
) -> None:
    """Start the cab in the background unless it runs, and open its page."""
    import webbrowser

    from stanford_api.cab import launcher, page_access
    from stanford_api.settings import load_settings

    data_dir = load_settings(mode="local").data_dir
    address = launcher.ensure_running(data_dir)
    # After an upgrade the program lies in another folder.
    if launcher.starts_at_login():
        with suppress(InvalidInput):
            launcher.set_start_at_login(data_dir, True)
    page = f"{address}/cab/enter?ticket={page_access.issue_ticket(data_dir)}"
    if not (browser and webbrowser.open(page)):
        note("The cab is running. Open this address in a browser on this computer. It works once:")
        result(page)


@cab.command()
def run() -> None:
    """Run the cab in the foreground, with its log in cab.log in the data folder."""
    from stanford_api.access.users import create_first_user
    from stanford_api.cab import launcher
    from stanford_api.server.run import exit_cleanly_on_terminate
    from stanford_api.settings import load_settings
    from stanford_api.storage.store import Store

    settings = load_settings(mode="local")
    if settings.machine is None:
        # Until it is set up, it is for this computer alone.
        settings = load_settings(mode="local", host="127.0.0.1")
    with launcher.only_instance(settings.data_dir):
        _log_to_file(settings)
        with Store(settings) as store:
            server = _server(store)
            # Nobody would see this key. The page makes another when it is wanted.
            create_first_user(store)
            launcher.announce(settings.data_dir, _local_address(server.url))
            exit_cleanly_on_terminate()
            with launcher.restarting_on_failure(settings.data_dir):
                server.run()


def _server(store: "Store") -> "Server":
    """Make the server. If no port was chosen and the usual one is taken, any will do."""
    from stanford_api.server.run import Server
    from stanford_api.web.app import create_app

    try:
        return Server(store, create_app)
    except InvalidInput as error:
        if error.code != "cannot_listen" or "port" in store.settings.model_fields_set:
            raise
    store.settings = store.settings.model_copy(update={"port": 0})
    return Server(store, create_app)


def _local_address(url: str) -> str:
    return url.replace("//0.0.0.0:", "//127.0.0.1:").replace("//[::]:", "//[::1]:")


def _log_to_file(settings: "Settings") -> None:
    import logging
    from logging.handlers import RotatingFileHandler

    from stanford_api.cab.launcher import LOG_NAME
    from stanford_api.logs import configure_logging

    configure_logging(settings.log_format, settings.log_level)
    root = logging.getLogger()
    handler = RotatingFileHandler(settings.data_dir / LOG_NAME, "a", _LOG_BYTES, 1, "utf-8")
    handler.setFormatter(root.handlers[0].formatter)
    root.handlers = [handler]
