import typer

commands = typer.Typer(name="toa4", no_args_is_help=True)
