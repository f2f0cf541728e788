import typer

commands = typer.Typer(name="forward", no_args_is_help=True)
