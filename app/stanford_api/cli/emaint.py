import typer

commands = typer.Typer(name="emaint", no_args_is_help=True)
