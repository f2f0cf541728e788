"""Prints docs/commands.md from the commands' own help. `make docs` saves it."""

from collections.abc import Iterator
from typing import Any

import typer

from stanford_api.cli.main import app

INTRODUCTION = """\
# Commands

Stdout carries only the result, such as a new key, so it can be piped. A failure is one line on
stderr and exit status 1; a mistake in the command line is status 2. A change made by command
reaches a running server within two seconds.

Commands work on the store that the [settings](settings.md) name, with every right, whether or not
a server is running. `make docs` writes this page from `--help`.
"""


def sections(command: Any, name: str, parent: Any = None) -> Iterator[str]:
    context = command.context_class(command, info_name=name, parent=parent, terminal_width=96)
    children = getattr(command, "commands", {})
    if parent is None or not children:
        yield f"## {context.command_path}\n\n```\n{command.get_help(context)}\n```\n"
    for child in sorted(children):
        yield from sections(children[child], child, context)


def reference() -> str:
    return "\n".join([INTRODUCTION, *sections(typer.main.get_command(app), "stanford")])


if __name__ == "__main__":
    print(reference(), end="")
