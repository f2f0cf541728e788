"""The totals of real machines' files, against those of a plain walk through each file."""

import csv

import pytest

from tests.support.commands import run_command
from tests.support.installation import entries
from tests.support.production import Figures, pick
from tests.support.shared import shared_path

FOUR_OBJECTS = "komatsu-3.0-four-objects.mom"


@pytest.fixture(scope="module")
def known():
    with shared_path("samples", "production.tsv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file, delimiter="\t"))
    return {row.pop("file"): {k: float(v) for k, v in row.items() if v} for row in rows}


@pytest.fixture(scope="module")
def server(install_for_module, known):
    server = install_for_module().start()
    server.machines = {}
    for number, name in enumerate(known):
        path = shared_path("samples", name)
        file_id = server.run("import", path, "--machine", f"P{number}").out.split()[0]
        server.machines[name] = (
            server.client(server.owner_key, "/admin/v1")
            .get(f"/files/{file_id}")
            .json()["machine_id"]
        )
    return server


def figures(total, stems, work):
    positions = sum(stem["latitude"] is not None for stem in stems)
    return total | {"positions": positions, "work_records": len(work)}


def test_every_known_number_comes_out_over_http(server, known):
    api = Figures(server)
    for name, expected in known.items():
        own = {"machine_id": server.machines[name]}
        found = figures(*api.summary(**own), api.items("/stems", **own), api.items("/work", **own))

        assert {key: found[key] for key in expected} == expected, name
        assert len(api.items("/logs", **own)) == expected.get("logs", 0)
    (ponsse,) = api.summary(machine_id=server.machines["ponsse-3.1.mom"])
    assert pick([ponsse], "processing_s", "terrain_travel_s", "other_work_s", "g15_s") == [
        (125_144, 22_802, 119_430, 267_376)
    ]


def test_every_known_number_comes_out_of_bare_files_with_no_data_folder(known, tmp_path):
    paths = [shared_path("samples", name) for name in known]
    settings = {"data_dir": tmp_path / "data"}

    totals, stems, work = (
        run_command("production", *command, *paths, "--json", settings=settings).json()
        for command in (["summary", "--by", "machine"], ["stems"], ["work"])
    )

    found = [
        figures(
            total,
            *(
                [r for r in rows if r["machine_id"] == total["machine_id"]]
                for rows in (stems, work)
            ),
        )
        for total in totals
    ]
    assert len(found) == len(known)
    for name, expected in known.items():
        assert expected in [{key: each[key] for key in expected} for each in found], name
    assert not (tmp_path / "data").exists()


def test_real_files_get_no_warning_of_odd_figures(server):
    Figures(server).settle()
    files = server.client(server.owner_key, "/admin/v1").get("/files").json()["items"]

    assert [each for file in files for each in file["warnings"] if "figures" in each] == []


def test_a_company_gets_its_own_hours_from_a_file_with_four_objects_that_is_held_back(server):
    machine, owner = server.machines[FOUR_OBJECTS], Figures(server)
    spells = owner.items("/work", machine_id=machine)
    (own,) = {each["object_user_id"] for each in spells if each["g15_s"] == 54}
    company = Figures(server, key := server.add_user("company"))
    server.grant("company", machine, "106")
    assert company.summary() == []

    server.run("assign", "--machine", machine, "--object", own, "--business-id", "106")

    assert pick(company.summary("object,operator"), "object_user_id", "engine_s", "g15_s") == [
        (own, 0, 54)
    ]
    assert entries(server.api(key).get("/MOM")) == []
    replies = "".join(
        company.get(path, format=form, **query).text
        for path, query in (("/work", {}), ("/summary", {"by": "object,operator"}))
        for form in ("json", "csv")
    )
    hidden = {each[field] for each in spells for field in ("operator", "operator_user_id")}
    others = [each for each in spells if each["object_user_id"] != own]
    hidden |= {each[field] for each in others for field in ("object_user_id", "object_name")}
    assert len(hidden) == 7
    assert [each for each in hidden if f'"{each}"' in replies] == []
