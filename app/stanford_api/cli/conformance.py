"""`stanford conformance`."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from stanford_api.cli.output import note, print_table, result
from stanford_api.errors import InvalidInput

commands = typer.Typer()

_Names = list[str] | None


@commands.command()
def conformance(
    url: Annotated[
        str | None, typer.Argument(help="The API's root. By default the one in --keys-file.")
    ] = None,
    keys_file: Annotated[
        Path | None, typer.Option(help="JSON with the keys of organisations, to test isolation.")
    ] = None,
    auth: Annotated[
        Literal["basic", "api-key", "bearer"], typer.Option(help="How keys are sent.")
    ] = "basic",
    ca_file: Annotated[Path | None, typer.Option(help="A private authority to trust.")] = None,
    allow_http: Annotated[
        bool, typer.Option("--allow-http", help="Send keys unencrypted, as to a cab's local API.")
    ] = False,
    mode: Annotated[
        Literal["local", "remote"] | None,
        typer.Option(help="Hold the server to this kind of API. By default either will do."),
    ] = None,
    post_to: Annotated[
        str | None,
        typer.Option(metavar="MACHINE", help="Send invented instructions to this machine."),
    ] = None,
    broadcast: Annotated[
        bool,
        typer.Option("--broadcast", help="With --post-to: send them to EVERY machine as well."),
    ] = False,
    allow_delete: Annotated[
        bool,
        typer.Option(
            "--allow-delete", help="Try DELETE on lists and real files. A faulty server may obey."
        ),
    ] = False,
    extensions: Annotated[
        bool, typer.Option("--extensions", help="Add this project's rulings and extensions.")
    ] = False,
    only: Annotated[
        _Names, typer.Option(metavar="NAME", help="Run this check, group or * pattern. Repeatable.")
    ] = None,
    skip: Annotated[
        _Names, typer.Option(metavar="NAME", help="Leave out this check, group or * pattern.")
    ] = None,
    list_checks: Annotated[
        bool, typer.Option("--list", help="List the checks and their rules, and send nothing.")
    ] = False,
    strict: Annotated[
        bool, typer.Option("--strict", help="Also exit with 1 when a check was not tested.")
    ] = False,
    junit: Annotated[Path | None, typer.Option(help="Write the results here as JUnit XML.")] = None,
    max_file_mb: Annotated[
        int, typer.Option(min=1, help="Leave files larger than this many megabytes alone.")
    ] = 16,
    timeout: Annotated[
        float, typer.Option(min=0.1, help="Seconds of silence before a request fails.")
    ] = 30,
) -> None:
    """Test any server against the StanForD File REST-API. Read-only unless told otherwise.

    The key or password comes from STANFORD_KEY, and a user id for Basic from STANFORD_USER.
    """
    from stanford_api.conformance import report, suite
    from stanford_api.conformance.checks import Verdict
    from stanford_api.conformance.keys import load_keys
    from stanford_api.conformance.target import Target, root_url

    chosen = suite.select(only or (), skip or (), extensions=extensions)
    if list_checks:
        print_table(["check", "rule"], [(each.name, each.rule) for each in chosen], empty="")
        return
    if broadcast and not post_to:
        raise InvalidInput("--broadcast needs --post-to MACHINE as well.")
    if junit and not junit.parent.is_dir():
        raise InvalidInput(f"Cannot write {junit}: its folder does not exist.")
    keys = load_keys(keys_file, auth)
    target = Target(
        root_url(url or keys.url, allow_http=allow_http),
        keys,
        ca_file=ca_file or keys.certificate,
        mode=mode,
        post_to=post_to,
        broadcast=broadcast,
        allow_delete=allow_delete,
        max_file_bytes=max_file_mb * 1_000_000,
        timeout=timeout,
    )
    note(f"Testing {target.url}")
    results = []
    for group in report.in_groups(suite.run(target, chosen)):
        result(report.progress(group))
        results += group
    for line in report.details(results):
        result(line)
    if junit:
        junit.write_bytes(report.junit(results))
    unwanted = (Verdict.FAILED, Verdict.NOT_TESTED) if strict else (Verdict.FAILED,)
    if any(each.verdict in unwanted for each in results):
        raise typer.Exit(1)
