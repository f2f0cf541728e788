"""`stanford sample`."""

import sys
from datetime import timedelta
from typing import Annotated

import typer

from stanford_api.common.times import now
from stanford_api.messages.types import DELTA, TYPES

commands = typer.Typer()


@commands.command()
def sample(
    file_type: Annotated[str, typer.Argument(metavar="TYPE", help="hpr, mom, pin and so on.")],
    machine: Annotated[str, typer.Option(help="The machine that it names.")] = "H1",
    business_id: Annotated[str | None, typer.Option(help="The organisation that it names.")] = None,
) -> None:
    """Print an invented StanForD file, to try things with. Never send one to a real machine."""
    from stanford_api.messages.generator import Site, stream

    code = file_type.lower()
    if code not in (*TYPES, DELTA):
        raise typer.BadParameter(f"the types are {', '.join(TYPES)}, {DELTA}", param_hint="TYPE")
    code, is_delta = ("hpr", True) if code == DELTA else (code, False)
    yesterday = now().astimezone().replace(hour=7, minute=0, second=0, microsecond=0) - timedelta(1)
    sites = [Site(business_id=business_id, started=yesterday, shifts=[0])]
    sys.stdout.buffer.writelines(
        stream(code, delta=is_delta, machine=machine, sites=sites, created=now())
    )
