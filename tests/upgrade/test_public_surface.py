"""Programs rely on every line of public_surface.txt, so lines are added and never removed."""

import importlib
import inspect
import itertools
import re
from contextlib import closing
from pathlib import Path

import pytest
import typer

import stanford_api
from stanford_api.cli.main import app
from stanford_api.settings import Settings
from tests.support.browser import Visitor

PROMISED = Path(__file__).with_name("public_surface.txt").read_text("utf-8").splitlines()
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


def error_codes():
    for path in Path(stanford_api.__file__).parent.rglob("*.py"):
        for code in re.findall(r'\bcode ?= ?"([a-z0-9_]+)"', path.read_text("utf-8")):
            yield f"error {code}"


def routes(site):
    """From the OpenAPI documents. A parameter's name is no promise, but its fixed values are."""
    for api in ("v1", "file-api", "production"):
        document = site.client(site.owner_key).get(f"/admin/{api}/openapi.json").json()
        for path, operations in document["paths"].items():
            for method, operation in operations.items():
                known = {each["name"]: each["schema"] for each in operation.get("parameters", ())}
                words = [
                    known[word[1:-1]].get("enum", ["{}"]) if word.startswith("{") else [word]
                    for word in path.split("/")
                ]
                for spelt in itertools.product(*words):
                    yield f"route {method.upper()} {'/'.join(spelt)}"


def surface(site):
    yield from routes(site)
    yield from error_codes()
    yield from commands(typer.main.get_command(app), "stanford")
    yield from (f"STANFORD_{name.upper()}" for name in Settings.model_fields)
    for module_name in PUBLIC_MODULES:
        module = importlib.import_module(f"stanford_api.{module_name}")
        for name in module.__all__:
            yield from python_names(getattr(module, name), f"{module_name}.{name}")


@pytest.fixture(scope="module")
def site(install_for_module):
    return install_for_module().start()


def test_every_promised_page_is_there(site):
    pages = [line.removeprefix("page ") for line in PROMISED if line.startswith("page ")]
    with closing(Visitor(site.url)) as visitor:
        visitor.sign_in(site.owner_key)
        key = {"Authorization": f"Bearer {site.owner_key}"}
        replies = {page: visitor.http.get(site.url + page, headers=key) for page in pages}
        nowhere = visitor.http.get(f"{site.url}/console/nowhere")

    def is_missing(reply):
        """A page that lacks its id is a 404 too, but says which thing it lacks."""
        return reply.status_code >= 405 or (reply.status_code, reply.text) == (404, nowhere.text)

    assert nowhere.status_code == 404
    assert [page for page, reply in replies.items() if is_missing(reply)] == []


def test_nothing_public_has_gone_and_nothing_became_public_unnoticed(site):
    promised = {line for line in PROMISED if not line.startswith("page ")}
    present = set(surface(site))

    assert promised - present == set(), "these were promised"
    assert present - promised == set(), "add these to public_surface.txt, or make them private"
