"""Programs rely on every line of public_surface.txt, so lines are added and never removed."""

import importlib
import inspect
from pathlib import Path

import typer

from stanford_api.cli.main import app
from stanford_api.settings import Settings

PUBLIC_MODULES = [
    "authentication",
    "errors",
    "clients.errors",
    "clients.stanford",
    "clients.emaint",
    "clients.toa4",
]


def commands(command, name):
    for parameter in command.params:
        yield from (f"{name} {flag}" for flag in parameter.opts if flag.startswith("-"))
    for child_name, child in getattr(command, "commands", {}).items():
        yield f"{name} {child_name}"
        yield from commands(child, f"{name} {child_name}")


def python_names(thing, name):
    yield name
    if inspect.isfunction(thing):
        yield from (
            f"{name}({each})" for each in inspect.signature(thing).parameters if each != "self"
        )
    elif inspect.isclass(thing):
        for member_name, member in vars(thing).items():
            is_protocols_own = member_name == "__init__" and getattr(thing, "_is_protocol", False)
            if (
                member_name == "__init__" or not member_name.startswith("_")
            ) and not is_protocols_own:
                yield from python_names(member, f"{name}.{member_name}")


def surface():
    yield from commands(typer.main.get_command(app), "stanford")
    yield from (f"STANFORD_{name.upper()}" for name in Settings.model_fields)
    for module_name in PUBLIC_MODULES:
        module = importlib.import_module(f"stanford_api.{module_name}")
        for name in module.__all__:
            yield from python_names(getattr(module, name), f"{module_name}.{name}")


def test_nothing_public_has_gone_and_nothing_became_public_unnoticed():
    promised = set(Path(__file__).with_name("public_surface.txt").read_text("utf-8").splitlines())
    present = set(surface())

    assert promised - present == set(), "these were promised"
    assert present - promised == set(), "add these to public_surface.txt, or make them private"
