"""Every type, in each version that has it, between a cab's folders and a company's client."""

import io

import pytest

from stanford_api.clients.errors import GiveUp
from stanford_api.clients.stanford import StanfordClient
from stanford_api.messages.generator import Site, generate
from stanford_api.messages.types import (
    DEFAULT_VERSIONS,
    DELTA_SINCE,
    INSTRUCTION_TYPES,
    REPORT_TYPES,
    TYPES,
)
from tests.support.cabs import Cab, synchronized_at
from tests.support.installation import error_of
from tests.support.processes import wait_until
from tests.support.shared import shared_path

OURS, THEIRS = [Site(business_id="106", numbers=[1])], [Site(business_id="105")]


def in_each_version(code, **options):
    since = DELTA_SINCE if options.get("delta") else TYPES[code].since
    return {
        f"{version}.{'hpd' if options.get('delta') else code}": generate(
            code, version=version, sites=OURS, **options
        )
        for version in DEFAULT_VERSIONS
        if version >= since
    }


def downloads(client, code):
    found = set()
    for file_id in client.file_ids(code):
        target = io.BytesIO()
        client.download(code, file_id, target)
        found.add(target.getvalue())
    return found


@pytest.fixture(scope="module")
def fleet(install_for_module):
    remote = install_for_module().start()
    cab = Cab(install_for_module).link_to(remote).start()
    key = remote.add_user("company")
    remote.grant("company", "H1", "106")
    with StanfordClient(remote.url, key) as company:
        yield remote, cab, company


def test_every_report_goes_from_the_export_folder_to_the_company(fleet):
    remote, cab, company = fleet
    written = {code: in_each_version(code) for code in REPORT_TYPES}
    written["hpr"] |= in_each_version("hpr", delta=True)
    for files in written.values():
        for name, content in files.items():
            cab.drop(name, content)

    with StanfordClient(remote.url, remote.owner_key) as owner:
        for code, files in written.items():
            wait_until(lambda c=code, f=files: len(owner.file_ids(c)) == len(f), f"every {code}")
            # An ena names no organisation, so it is the owner's.
            reader = owner if code == "ena" else company
            assert downloads(reader, code) == set(files.values()), code
    assert company.file_ids("ena") == []
    stored = remote.run("files", "list", "--json").json()
    assert [each["warnings"] for each in stored if each["warnings"]] == []
    deltas = {each["name"] for each in stored if each["is_delta"]}
    assert deltas == {"3.5.hpd", "3.6.hpd", "4.0.hpd", "4.1.hpd"}


def test_every_instruction_goes_from_the_company_to_the_import_folder(fleet):
    remote, cab, company = fleet
    sent = {}
    for code in INSTRUCTION_TYPES:
        for name, content in in_each_version(code).items():
            company.send(code, content, name=name, machine="H1")
            sent[name] = content

    wait_until(lambda: cab.inbox.exists() and len(cab.delivered()) == len(sent), "the instructions")
    assert {path.name.partition("_")[2]: path.read_bytes() for path in cab.delivered()} == sent
    wait_until(lambda: synchronized_at(remote, "H1"), "a complete sync")


@pytest.fixture(scope="module")
def office(fleet):
    """The company's File API, with a machine that has no cab."""
    remote = fleet[0]
    key = remote.add_user("office")
    remote.add_machine("S1")
    remote.grant("office", "S1", "106")
    return remote, remote.api(key)


@pytest.mark.parametrize("code", ["soi", "yoi", "din", "vti", "mcl"])
def test_the_new_instructions_go_to_one_machine_at_a_time(office, code):
    assert office[1].post(f"/{code}", content=generate(code)).status_code == 405


@pytest.mark.parametrize("code", ["soi", "yoi"])
def test_an_object_takes_the_right_to_its_organisation_also_in_an_envelope(office, code):
    foreign = generate(code, sites=THEIRS)
    for path, body in ((code, foreign), ("env", generate("env", embedded=[foreign]))):
        status, message, _ = error_of(office[1].post(f"/{path}/S1", content=body))
        assert (status, f"may not send {code} for organisation 105" in message) == (400, True)


def test_a_map_travels_with_its_styles_and_a_listed_grant_gains_no_new_type(office):
    remote, api = office
    body = shared_path("cases", "ogi-with-din-4.1.env").read_bytes()
    assert api.post("/ENV/S1", content=body).status_code == 200
    assert remote.inbox("S1") == [body]

    key = remote.add_user("mapper")
    remote.grant("mapper", "S1", "106", "env,ogi")
    with StanfordClient(remote.url, key) as mapper, pytest.raises(GiveUp, match="not send din"):
        mapper.send("env", body, name="map.env", machine="S1")


def test_an_unknown_type_is_listed_by_its_root_and_the_cab_says_so(install):
    remote = install().start()
    cab = Cab(install).link_to(remote).start()
    cab.drop("new.xyz", generate("mom").replace(b"OperationalMonitoring", b"PlantedProduction"))

    (refused,) = wait_until(lambda: remote.run("files", "rejected", "--json").json(), "the refusal")
    assert "PlantedProduction" in str(refused)
    assert "stanford send" not in str(refused)
    cab.wait_for_problem("refused for its type")
