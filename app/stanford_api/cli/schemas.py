"""`stanford schemas …`."""

from pathlib import Path
from typing import Annotated

import typer

from stanford_api.cli.common import open_store
from stanford_api.cli.output import AsJson, note, print_json, print_table

commands = typer.Typer(name="schemas", help="Skogforsk's official XSDs.", no_args_is_help=True)


@commands.command()
def add(path: Annotated[Path, typer.Argument(help="A zip or folder of XSDs.")]) -> None:
    """Install official schemas, for every replica."""
    from stanford_api.storage.official_schemas import add_schemas

    with open_store() as store:
        add_schemas(store.database, path)
    list_()


@commands.command("list")
def list_(as_json: AsJson = False) -> None:
    """List the versions and types that are checked against official schemas."""
    from stanford_api.storage.official_schemas import installed_schemas

    with open_store() as store:
        schemas = installed_schemas(store.database)
    types: dict[str, list[str]] = {}
    for file_type, version in schemas.covered() if schemas else []:
        types.setdefault(version, []).append(file_type)
    if as_json:
        print_json([{"version": version, "types": types[version]} for version in sorted(types)])
    else:
        print_table(("version", "types"), sorted(types.items()), empty="None is installed.")


@commands.command()
def clear() -> None:
    """Remove all official schemas. The built-in profiles still apply."""
    from stanford_api.storage.official_schemas import clear_schemas

    with open_store() as store:
        clear_schemas(store.database)
    note("Removed the official schemas.")
