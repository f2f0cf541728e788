import re

from stanford_api.messages.generator import generate
from tests.support.installation import error_of
from tests.support.shared import shared_path
from tests.support.xml_files import zipped


def spoilt(kind):
    """Passes our profile, but holds an element that the official schema does not know."""
    return re.sub(rb"(</\w+Header>)", rb"<Surprise/>\1", generate(kind))


def test_installed_schemas_refuse_an_instruction_and_only_warn_of_a_report(server):
    archive = server.folder / "schemas.zip"
    archive.write_bytes(
        zipped({f"a/{x.name}": x.read_bytes() for x in shared_path("xsd", "3.1").iterdir()})
    )
    server.add_machine("H1")
    pin = spoilt("pin")
    assert server.api().post("/PIN/H1", content=pin).status_code == 200

    assert "pin" in server.run("schemas", "add", archive).out

    status, message, _ = error_of(server.api().post("/PIN/H1", content=pin))
    line = pin[: pin.index(b"<Surprise")].count(b"\n") + 1
    assert status == 400
    assert f"line {line}" in message.lower()
    assert "Surprise" in message
    assert server.api().post("/PIN/H1", content=generate("pin")).status_code == 200
    server.upload("H1", spoilt("mom"))
    server.upload("H1", generate("mom"))
    warned, clean = server.run("files", "list", "--json").json()
    assert ("Surprise" in warned["warnings"][0], clean["warnings"]) == (True, [])

    server.run("schemas", "clear")
    assert server.api().post("/PIN/H1", content=pin).status_code == 200


def test_an_incomplete_set_is_refused_and_nothing_is_installed(install):
    site = install()
    (source,) = shared_path("xsd", "3.1").glob("ProductInstruction*")
    (site.folder / "xsd").mkdir()
    (site.folder / "xsd" / source.name).write_bytes(source.read_bytes())

    outcome = site.run("schemas", "add", site.folder / "xsd", check=False)

    assert "CommonDefinitions" in outcome.err
    assert site.run("schemas", "list", "--json").json() == []


def test_common_definitions_alone_are_refused(install):
    outcome = install().run("schemas", "add", shared_path("xsd", "4.1"), check=False)
    assert outcome.code == 1
    assert "no schema of a StanForD 2010 message" in outcome.err
