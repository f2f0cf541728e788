"""Every type of the one table through `pull` and `send`, also against the released server."""

import pytest

from stanford_api.messages.generator import generate
from stanford_api.messages.types import INSTRUCTION_TYPES, REPORT_TYPES
from tests.support.commands import run_command
from tests.support.fake_service import Response
from tests.support.release import NoHistory, Release, ReleasedInstallation


def written(folder, kinds):
    paths = [folder / f"a.{kind}" for kind in kinds]
    for kind, path in zip(kinds, paths, strict=True):
        path.write_bytes(generate(kind, version="4.1"))
    return paths


@pytest.mark.parametrize("has_type_list", [True, False])
def test_every_type_of_report_is_pulled_and_its_loads_are_counted(office, has_type_list):
    bodies = [office.upload(kind, [1, 3], version="4.1") for kind in REPORT_TYPES]
    office.proxy.before = lambda request: (
        request.command == "V0.1" and not has_type_list and Response(b"", 404)
    )
    pulled = office.pull("--json", "--machine", office.machine, key=office.server.owner_key)
    (found,) = pulled.json()["objects"]
    assert office.contents() == sorted(bodies)
    assert (found["missing_stems"], found["missing_loads"]) == ([[2, 2]], [[2, 2]])


def test_a_delta_is_asked_for_as_an_hpr(office):
    body = office.upload("hpr", [4], version="4.1", delta=True)
    office.pull("--type", "hpd")
    assert office.contents() == [body]


def test_a_type_that_only_the_server_knows_is_named(office):
    types = "<Response><Entry>MOM</Entry><Entry>PIN</Entry><Entry>XYZ</Entry></Response>"
    office.proxy.answer(types, only="V0.1", times=2)
    assert "Passing over xyz: this version" in office.pull().err


def test_every_type_of_instruction_is_sent(office, tmp_path):
    paths = written(tmp_path, INSTRUCTION_TYPES)
    outcome = office.run("send", *paths, "--machine", office.machine, key=office.server.owner_key)
    assert outcome.code == 0, outcome.err
    assert office.server.inbox(office.machine) == [path.read_bytes() for path in paths]


def test_the_released_server_is_asked_only_for_the_types_that_it_has(tmp_path):
    try:
        server = ReleasedInstallation(Release(tmp_path / "release"), tmp_path / "server")
    except NoHistory as reason:
        pytest.skip(str(reason))

    def run(command, *arguments):
        return run_command(command, server.url, *arguments, settings={"key": server.owner_key})

    try:
        server.spawn().upload("H1", generate("hpr", machine="H1"))
        pulled = run("pull", tmp_path / "reports")
        assert (pulled.code, "Passing over" in pulled.err) == (0, False)
        assert "Saved 1 new file" in pulled.err
        pin, din = written(tmp_path, ["pin", "din"])
        assert "The server takes no din" in run("send", pin, din, "--machine", "H1").err
        assert run("send", pin, "--machine", "H1").code == 0
        assert server.inbox("H1") == [pin.read_bytes()]
    finally:
        server.stop()
