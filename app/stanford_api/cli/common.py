"""What several commands share: opening the store, and reading times and durations."""

import glob
import os
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

from stanford_api.cli.output import note
from stanford_api.common.times import parse_end, parse_instant

if TYPE_CHECKING:
    from stanford_api.settings import Settings
    from stanford_api.storage.store import Store

_UNITS = {"s": "seconds", "m": "minutes", "h": "hours", "d": "days"}


@contextmanager
def open_store(settings: "Settings | None" = None) -> Iterator["Store"]:
    from stanford_api.settings import load_settings
    from stanford_api.storage.store import DATABASE_NAME, Store

    settings = settings or load_settings()
    is_new = settings.database_url is None and not (settings.data_dir / DATABASE_NAME).exists()
    with Store(settings) as store:
        yield store
    # Or a mistyped folder would look like an installation that has lost everything.
    if is_new:
        note(f"There was no installation in {settings.data_dir}, so a new one was made.")


def expanded(paths: Iterable[Path]) -> list[Path]:
    """Expand patterns such as *.hpr, which Windows' shells leave to the program."""
    found: list[Path] = []
    for path in paths:
        matches = [] if os.path.lexists(path) else sorted(glob.glob(str(path)))  # noqa: PTH207
        found += map(Path, matches) if matches else [path]
    return found


def time_option(*names: str, help: str) -> Any:
    """Return an option that takes an instant. A bare date means the start of that day, in UTC."""
    return typer.Option(*names, parser=partial(_time, parse_instant), metavar="TIME", help=help)


def end_option(*names: str, help: str) -> Any:
    """Return an option that takes the end of a period. A bare date includes its day."""
    return typer.Option(*names, parser=partial(_time, parse_end), metavar="TIME", help=help)


def duration_option(*names: str, help: str) -> Any:
    return typer.Option(*names, parser=_duration, metavar="DURATION", help=help)


def _time(parse: Callable[[str], datetime], text: str) -> datetime:
    try:
        return parse(text)
    except ValueError as error:
        raise typer.BadParameter(str(error)) from None


def _duration(text: str) -> timedelta:
    match = re.fullmatch(r"(\d{1,5}(?:\.\d+)?)([smhd]?)", text.strip(), re.ASCII)
    if match is None:
        raise typer.BadParameter("give a number and a unit, such as 90s, 15m, 12h or 7d")
    return timedelta(**{_UNITS[match[2] or "s"]: float(match[1])})
