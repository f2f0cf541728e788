"""Runs a `stanford` command in this process, with an account given by variables."""

import os
import sys
from dataclasses import dataclass

import pytest

from stanford_api.cli.main import main


@dataclass
class Outcome:
    code: int
    out: str
    err: str


def command_runner(table, account, monkeypatch, capsys, folder):
    for name in [name for name in os.environ if name.startswith("STANFORD_")]:
        monkeypatch.delenv(name)
    monkeypatch.chdir(folder)
    monkeypatch.setenv("STANFORD_DATA_DIR", str(folder))
    for key, value in account.items():
        monkeypatch.setenv(f"STANFORD_{table}__{key}".upper(), value)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["stanford", table, *map(str, arguments)])
        with pytest.raises(SystemExit) as ending:
            main()
        return Outcome(ending.value.code or 0, *capsys.readouterr())

    return run
