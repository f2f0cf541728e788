"""`stanford sample`."""

import sys
from typing import Annotated

import typer

from stanford_api.common.times import now
from stanford_api.messages.types import TYPES

commands = typer.Typer()


@commands.command()
def sample(
    file_type: Annotated[str, typer.Argument(metavar="TYPE", help="hpr, mom, pin and so on.")],
    machine: Annotated[str, typer.Option(help="The machine that it names.")] = "H1",
    business_id: Annotated[str | None, typer.Option(help="The organisation that it names.")] = None,
) -> None:
    """Print an invented StanForD file, to try things with. Never send one to a real machine."""
    from stanford_api.messages.generator import Site, stream

    if file_type.lower() not in TYPES:
        raise typer.BadParameter(f"the types are {', '.join(TYPES)}", param_hint="TYPE")
    sites = [Site(business_id=business_id)]
    sys.stdout.buffer.writelines(
        stream(file_type.lower(), machine=machine, sites=sites, created=now())
    )
