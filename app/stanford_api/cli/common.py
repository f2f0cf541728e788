"""What several commands share: opening the store, and reading times and durations."""

import re
from datetime import datetime, timedelta
from typing import TYPE_CHECKING, Any

import typer

from stanford_api.times import parse_instant

if TYPE_CHECKING:
    from stanford_api.storage.store import Store

_UNITS = {"s": "seconds", "m": "minutes", "h": "hours", "d": "days"}


def open_store() -> "Store":
    from stanford_api.settings import load_settings
    from stanford_api.storage.store import Store

    return Store(load_settings())


def time_option(*names: str, help: str) -> Any:
    return typer.Option(*names, parser=_instant, metavar="TIME", help=help)


def duration_option(*names: str, help: str) -> Any:
    return typer.Option(*names, parser=_duration, metavar="DURATION", help=help)


def _instant(text: str) -> datetime:
    try:
        return parse_instant(text)
    except ValueError as error:
        raise typer.BadParameter(str(error)) from None


def _duration(text: str) -> timedelta:
    match = re.fullmatch(r"(\d{1,5}(?:\.\d+)?)([smhd]?)", text.strip(), re.ASCII)
    if match is None:
        raise typer.BadParameter("give a number and a unit, such as 90s, 15m, 12h or 7d")
    return timedelta(**{_UNITS[match[2] or "s"]: float(match[1])})
