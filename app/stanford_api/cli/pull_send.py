"""`stanford pull` and `stanford send`, for any vendor's server."""

import os
import sys
import time
from collections.abc import Callable, Sequence
from datetime import datetime, timedelta
from itertools import count, product
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from stanford_api.cli.common import duration_option, expanded, time_option
from stanford_api.cli.output import AsJson, note, print_json, print_table, result
from stanford_api.clients.errors import ClientError, GiveUp, TryAgain
from stanford_api.common.text import counted
from stanford_api.errors import InvalidInput, StanfordError
from stanford_api.messages.numbering import format_ranges
from stanford_api.messages.types import DELTA, REPORT_TYPES

if TYPE_CHECKING:
    from stanford_api.clients.stanford import StanfordClient
    from stanford_api.clients.stanford.connection import Auth
    from stanford_api.clients.stanford.pulling import PullResult
    from stanford_api.clients.stanford.sending import Instruction, Recipients
    from stanford_api.clients.stanford.totals import ObjectReport

commands = typer.Typer()

_Url = Annotated[str, typer.Argument(help="The API's root, such as https://HOST/StanForD/API.")]
_Auth = Annotated[Literal["basic", "api-key", "bearer"], typer.Option(help="How the key is sent.")]
_CaFile = Annotated[Path | None, typer.Option(help="A private authority to trust, in PEM.")]
_AllowHttp = Annotated[
    bool, typer.Option("--allow-http", help="Send the key unencrypted, as to a cab's local API.")
]
_Timeout = Annotated[
    float, typer.Option(min=0.1, max=86400, help="Seconds of silence before a request fails.")
]
_Words = list[str] | None


@commands.command()
def pull(
    url: _Url,
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where the reports go.")],
    types: Annotated[_Words, typer.Option("--type", help="Only these, such as hpr,fpr.")] = None,
    machine: Annotated[_Words, typer.Option(help="Only this machine. Repeatable.")] = None,
    objects: Annotated[
        _Words, typer.Option("--object", help="Only this ObjectUserID. Repeatable.")
    ] = None,
    since: Annotated[datetime | None, time_option(help="Only from this time on.")] = None,
    until: Annotated[datetime | None, time_option(help="Only before this time.")] = None,
    every: Annotated[timedelta | None, duration_option(help="Repeat, such as every 1h.")] = None,
    as_json: AsJson = False,
    auth: _Auth = "basic",
    ca_file: _CaFile = None,
    allow_http: _AllowHttp = False,
    timeout: _Timeout = 60,
) -> None:
    """Fetch the reports that DIR has never had, and show which stems and loads are missing.

    The key or password comes from STANFORD_KEY, and a user id for Basic from STANFORD_USER.
    """
    from stanford_api.clients.stanford import pulling

    if since and until and since >= until:
        raise typer.BadParameter("--since must be before --until")
    if every is not None and not every:
        raise typer.BadParameter("--every must be more than 0")
    if folder.exists() and not folder.is_dir():
        raise InvalidInput(f"{folder} is not a folder.")
    selection = pulling.Selection(
        _report_types(types), _ids("--machine", machine), _ids("--object", objects), since, until
    )
    with _connect(url, auth, ca_file, allow_http, timeout) as client:

        def pull_once(is_repeat: bool) -> "PullResult":
            outcome = pulling.pull(client, folder, selection, note)
            _show(outcome, as_json=as_json, is_repeat=is_repeat)
            return outcome

        if every:
            _repeat(pull_once, every)
        elif pull_once(is_repeat=False).failed:
            raise typer.Exit(1)


@commands.command()
def send(
    url: _Url,
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="Sent in this order.")],
    machine: Annotated[_Words, typer.Option(help="To this machine. Repeatable.")] = None,
    business_id: Annotated[_Words, typer.Option(help="To this organisation's machines.")] = None,
    to_all: Annotated[bool, typer.Option("--all", help="To every machine you may reach.")] = False,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Check, and send nothing.")] = False,
    auth: _Auth = "basic",
    ca_file: _CaFile = None,
    allow_http: _AllowHttp = False,
    timeout: _Timeout = 60,
) -> None:
    """Check instructions, then send them to machines. One bad file stops them all.

    The key or password comes from STANFORD_KEY, and a user id for Basic from STANFORD_USER.
    """
    from stanford_api.clients.stanford.sending import Recipients, checked

    machines, organisations = _ids("--machine", machine), _ids("--business-id", business_id)
    if bool(machines) + len(organisations) + to_all != 1:
        raise typer.BadParameter("give exactly one of --machine, --business-id and --all")
    to = Recipients(machines, organisations[0] if organisations else None)
    try:
        with (
            _connect(url, auth, ca_file, allow_http, timeout) as client,
            checked(client, expanded(files), to) as instructions,
        ):
            _post_all(client, instructions, to, dry_run=dry_run)
    except InvalidInput as error:
        for fault in error.entries:
            note(fault)
        raise


def _connect(
    url: str, auth: "Auth", ca_file: Path | None, allow_http: bool, timeout: float
) -> "StanfordClient":
    from stanford_api.clients.stanford import StanfordClient

    key, user = (os.environ.get(name, "").strip() for name in ("STANFORD_KEY", "STANFORD_USER"))
    if not key:
        raise InvalidInput("Put your key or password in the variable STANFORD_KEY.")
    return StanfordClient(
        url, key, user=user, auth=auth, ca_file=ca_file, allow_http=allow_http, timeout=timeout
    )


def _ids(flag: str, given: _Words) -> list[str]:
    ids = list(dict.fromkeys(each.strip() for each in given or ()))
    if "" in ids:
        raise typer.BadParameter(f"{flag} cannot be empty")
    return ids


def _report_types(given: _Words) -> list[str]:
    words = [word.strip(" .").lower() for each in given or () for word in each.split(",")]
    words = ["hpr" if word == DELTA else word for word in words]
    for word in words:
        if word not in REPORT_TYPES:
            raise typer.BadParameter(f"--type takes {', '.join(REPORT_TYPES)}, not {word!r}")
    return list(dict.fromkeys(words))


def _repeat(pull_once: Callable[[bool], object], every: timedelta) -> None:
    for run in count():
        try:
            pull_once(run > 0)
        except (StanfordError, OSError) as error:
            # A mistake shows at the start, while somebody is watching. Later, all may pass.
            if run == 0 and not isinstance(error, TryAgain):
                raise
            note(f"Error: {error}")
        time.sleep(every.total_seconds())


def _show(outcome: "PullResult", *, as_json: bool, is_repeat: bool) -> None:
    with_gaps = [each for each in outcome.objects if each.has_gaps]
    shown = [each for each in outcome.objects if each.is_updated or each.has_gaps]
    if as_json:
        print_json(outcome)
    elif shown and (outcome.saved or not is_repeat):
        print_table(
            ("machine", "object", "received", "missing", "state"), map(_row, shown), empty=""
        )
    sys.stdout.flush()
    summary = [f"Saved {counted(len(outcome.saved), 'new file')}"]
    if outcome.waiting:
        summary.append(f"{outcome.waiting:,} left for the next run")
    if outcome.gone:
        summary.append(f"{outcome.gone:,} never fetched and no longer on the server")
    if any(failure.id is None for failure in outcome.failed):
        summary.append("the listing was incomplete")
    gaps = f"Gaps in {len(with_gaps):,} of {counted(len(outcome.objects), 'object')}."
    note(f"{'; '.join(summary)}. {gaps}" if outcome.objects else f"{'; '.join(summary)}.")


def _row(found: "ObjectReport") -> tuple[object, ...]:
    def described(**series: tuple[tuple[int, int], ...]) -> list[str]:
        return [f"{noun} {format_ranges(numbers)}" for noun, numbers in series.items() if numbers]

    return (
        found.machine_id or f"(key {found.machine_key})",
        found.user_id or f"(key {found.key})",
        described(stems=found.stems, loads=found.loads),
        described(stems=found.missing_stems, loads=found.missing_loads),
        "closed" if found.is_closed else "open",
    )


def _post_all(
    client: "StanfordClient",
    instructions: Sequence["Instruction"],
    to: "Recipients",
    *,
    dry_run: bool,
) -> None:
    from stanford_api.clients.http import Unreachable

    for each in instructions:
        for warning in each.warnings:
            note(f"Warning: {each.source}: {warning}")
    everyone = f"the machines of {to.business_id}" if to.business_id else "all your machines"
    machines: list[str | None] = [*to.machines] or [None]
    posts = list(product(instructions, machines))
    for done, (each, machine) in enumerate(posts):
        what = f"{each.source} ({each.type}) to {machine or everyone}"
        if dry_run:
            result(f"Would send {what}")
            continue
        try:
            client.send(
                each.type,
                each.xml.read_bytes(),
                name=each.name,
                machine=machine,
                business_id=to.business_id,
                all_machines=not to.machines and to.business_id is None,
            )
        except ClientError as error:
            is_certain = isinstance(error, GiveUp | Unreachable)
            note(f"{'Not sent' if is_certain else 'May or may not have arrived'}: {what}")
            for later, later_machine in posts[done + 1 :]:
                note(f"Not sent: {later.source} ({later.type}) to {later_machine or everyone}")
            raise
        result(f"Sent {what}")
