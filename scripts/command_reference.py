"""Prints docs/reference/commands.md from the commands' own help. `make docs` saves it."""

import re
from collections.abc import Iterator
from typing import Any

import typer

from stanford_api.cli.main import app

_VALUES = {"str": "TEXT", "int": "N", "float": "N", "path": "PATH"}

INTRODUCTION = """\
# Commands

Stdout carries only the result, such as a new key, so it can be piped. Listings take `--json`. A
failure is one line on stderr and exit status 1; a mistake in the command line is status 2. A change
made by command reaches a running server within two seconds.

Commands work on the store that the [settings](settings.md) name, with every right, whether or not
a server is running. `make docs` writes this page from `--help`.
"""


def sections(command: Any, name: str, parent: Any = None) -> Iterator[str]:
    """Yield a heading for each top command, and each command's arguments, purpose and options."""
    context = command.context_class(command, info_name=name, parent=parent)
    children = getattr(command, "commands", {})
    if parent is not None and parent.parent is None:
        yield f"## stanford {name}\n"
    if parent is None or not children:
        pieces = [each for each in command.collect_usage_pieces(context) if each != "[OPTIONS]"]
        usage = " ".join([context.command_path.removeprefix("stanford "), *pieces])
        usage = re.sub("[{}]", "", usage)
        lines = [f"**`{usage}`** {' '.join(command.help.split())}\n"]
        records = filter(None, (each.get_help_record(context) for each in command.params))
        lines += (f"- `{_plain(flag)}` {_plain(text)}" for flag, text in records if _says(text))
        yield "\n".join(lines).rstrip() + "\n"
    for child in sorted(children):
        if not children[child].hidden:
            yield from sections(children[child], child, context)


def _plain(text: str) -> str:
    """Take out the names of Python's types, and the ranges that the errors state anyway."""
    text = re.sub(r"<(\w+)( range)?>", lambda found: _VALUES.get(found[1], found[0]), text)
    return " ".join(re.sub(r"; [^;\]]*x[<>][^\]]*|\[[^;\]]*x[<>][^\]]*]", "", text).split())


def _says(text: str) -> bool:
    return text.strip() not in ("[required]", "Print JSON instead of a table.")


def reference() -> str:
    return "\n".join([INTRODUCTION, *sections(typer.main.get_command(app), "stanford")])


if __name__ == "__main__":
    print(reference(), end="")
