"""Runs `stanford` commands in this process, which saves starting Python for each."""

import io
import json
import os
import sys
import threading
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from dataclasses import dataclass
from functools import cache
from unittest import mock

import typer.main

from stanford_api.cli.main import main

_one_at_a_time = threading.RLock()
# Typer builds all commands anew for each call, which takes longer than most of them run.
typer.main.get_command = cache(typer.main.get_command)


@dataclass
class Outcome:
    code: int
    out: str
    err: str

    def json(self):
        return json.loads(self.out)


def variables_for(settings):
    """The environment that gives exactly these settings."""
    kept = {name: value for name, value in os.environ.items() if not name.startswith("STANFORD_")}
    return kept | {
        f"STANFORD_{name.upper()}": json.dumps(value, default=str)
        if isinstance(value, list | tuple | dict | bool)
        else str(value)
        for name, value in settings.items()
        if value is not None
    }


@contextmanager
def environment_of(settings):
    # Only Python's view changes. Changing the real one crashes libpq in a server's thread.
    with _one_at_a_time, mock.patch.object(os, "environ", variables_for(settings)):
        yield


def run_command(*arguments, settings, stdin=b""):
    out, err = (io.TextIOWrapper(io.BytesIO(), "utf-8", write_through=True) for _ in range(2))
    with (
        environment_of(settings),
        mock.patch.object(sys, "argv", ["stanford", *map(str, arguments)]),
        mock.patch.object(sys, "stdin", io.TextIOWrapper(io.BytesIO(stdin), "utf-8")),
        redirect_stdout(out),
        redirect_stderr(err),
    ):
        try:
            main()
            code = 0
        except SystemExit as ending:
            code = ending.code or 0
    return Outcome(code, out.buffer.getvalue().decode(), err.buffer.getvalue().decode())
