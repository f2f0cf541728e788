"""Gathers the commands. Each imports its services when it runs, which keeps `--help` quick."""

import atexit
import gc
import io
import os
import sys
from pathlib import Path
from typing import Annotated

import typer

from stanford_api import __version__
from stanford_api.cli import (
    access,
    audit,
    backup,
    cab,
    conformance,
    demo,
    emaint,
    files,
    forward,
    importing,
    machines,
    objects,
    production,
    pull_send,
    sample,
    schemas,
    serve,
    sources,
    status,
    toa4,
    users,
)
from stanford_api.cli.output import note, result
from stanford_api.errors import StanfordError

app = typer.Typer(
    help="A server, client and conformance suite for the StanForD File REST-API.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    context_settings={"max_content_width": 100, "help_option_names": ["--help", "-h"]},
    pretty_exceptions_enable=False,
)
for module in (
    serve,
    cab,
    demo,
    status,
    users,
    machines,
    access,
    importing,
    sources,
    files,
    objects,
    production,
    sample,
    schemas,
    audit,
    backup,
    pull_send,
    conformance,
    forward,
    emaint,
    toa4,
):
    app.add_typer(module.commands)


def _show_version(wanted: bool) -> None:
    if wanted:
        result(f"stanford {__version__}")
        raise typer.Exit


@app.callback()
def _global_options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
    config: Annotated[Path | None, typer.Option(help="A TOML file of settings.")] = None,
    data_dir: Annotated[Path | None, typer.Option(help="The data folder.")] = None,
) -> None:
    for variable, value in (("STANFORD_CONFIG", config), ("STANFORD_DATA_DIR", data_dir)):
        if value is not None:
            os.environ[variable] = str(value)


def main() -> None:
    # The libraries are many objects and no garbage. Searching them would slow the start and exit.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):
        # A Windows pipe uses a code page that lacks many letters.
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        # On Windows, Typer would turn the wildcard * into the names of the files in this folder.
        app(prog_name="stanford", windows_expand_args=False)
    except StanfordError as error:
        note(f"Error: {error}")
        sys.exit(1)
    except OSError as error:
        note(f"Error: {error.strerror or error}{f': {error.filename}' if error.filename else ''}")
        sys.exit(1)
