import codecs
import gzip
import os
import sys

import psutil
import pytest

from stanford_api.messages.generator import Site, generate
from stanford_api.reports.read_ahead import MIN_FILES
from tests.support.commands import variables_for
from tests.support.installation import entries
from tests.support.processes import wait_until
from tests.support.xml_files import zipped


def write(site, files):
    folder = site.folder / "export"
    for name, data in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(data)
    return folder


def listed(site, *command):
    return site.run(*command, "--json").json()


def test_import_carries_on_past_bad_files_and_counts(install, stack):
    site = install(**stack(migrated=True))
    one, two = generate("mom", machine="H1"), generate("fpr", machine="F1")
    files = {
        "a.MOM": one,
        "b-broken.mom": one[:-99],
        "sub/c.hprz": zipped({"same.mom": one, "other.fpr": two}),
        "sub/d.fpr.gz": gzip.compress(two),
        "sub/Thumbs.db": b"litter",
    }

    outcome = site.run("import", write(site, files), site.folder / "absent.hpr", check=False)

    assert (outcome.code, outcome.err.splitlines()[-1]) == (1, "2 new, 2 repeated, 2 refused")
    assert "absent.hpr: refused: Cannot be read" in outcome.err
    assert [file["name"] for file in listed(site, "files", "list")] == ["a.MOM", "other.fpr"]
    assert [machine["id"] for machine in listed(site, "machine", "list")] == ["F1", "H1"]
    assert set(outcome.out.split()) == {file["id"] for file in listed(site, "files", "list")}


def many_reports(count):
    report = generate("mom", machine="H1")
    return {f"{number:04}.mom": report + b"<!-- %d -->" % number for number in range(count)}


def test_a_long_import_keeps_its_order_its_bytes_and_its_refusals(server):
    files = many_reports(MIN_FILES + 20)
    reports = [*files.values()]
    files["0007.mom"] = reports.pop(7)[:-99]
    files["0030.mom"] = zipped({"a.mom": reports[29], "b.fpr": generate("fpr", machine="H1")})
    files["0060.mom"] = gzip.compress(files["0060.mom"])
    files["9999.mom"] = reports[0]

    outcome = server.run("import", write(server, files), check=False)

    assert outcome.err.splitlines()[-1] == f"{len(reports) + 1} new, 1 repeated, 1 refused"
    api = server.api()
    assert [api.get(f"/MOM/{each}").content for each in entries(api.get("/MOM"))] == reports
    assert [each["name"] for each in listed(server, "files", "refused")] == ["0007.mom"]
    assert list((server.settings["data_dir"] / "tmp").iterdir()) == []


@pytest.mark.skipif(os.cpu_count() == 1, reason="One core gets no workers")
@pytest.mark.parametrize("killed", ["import", "workers"])
def test_a_kill_leaves_no_worker_behind_and_loses_no_file(install, killed):
    site, count = install(), 3 * MIN_FILES
    command = [sys.executable, "-m", "stanford_api", "import", write(site, many_reports(count))]
    site.run("machine", "list")
    # While the database is locked, the import cannot end before the kill.
    with site.open_store() as store, store.database.write():
        importing = psutil.Popen(command, env=variables_for(site.settings))
        wait_until(lambda: any(store.scratch.folder.iterdir()), "a worker to stage a file")
        workers = [each for each in importing.children() if "spawn_main" in str(each.cmdline())]
        for process in [importing] if killed == "import" else workers[:1]:
            process.kill()

    assert (importing.wait(60) == 0) == (killed == "workers")
    assert workers and wait_until(lambda: all(map(has_ended, workers)), "the workers to end")
    if killed == "workers":
        assert len(listed(site, "files", "list", "--limit", count)) == count


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_a_running_server_serves_an_import_under_the_id_that_an_upload_would_get(server, install):
    report = generate("mom")

    (file_id,) = server.run("import", write(server, {"a.mom": report})).out.split()

    assert (
        entries(server.api().get("/MOM")) == [file_id] == [install().start().upload("H1", report)]
    )


def test_a_file_without_a_machine_id_is_tied_by_a_machine_key_whatever_the_order(install):
    site = install()
    files = {
        "a.mom": generate("mom", machine=None, machine_key="k"),
        "b.mom": generate("mom", machine="H7", machine_key="k"),
    }

    site.run("import", write(site, files))

    assert [file["machine_id"] for file in listed(site, "files", "list")] == ["H7", "H7"]
    assert listed(site, "files", "rejected") == []


def test_a_machine_key_seen_with_two_machines_ties_a_file_to_neither(install):
    site = install()
    files = {f"{n}.mom": generate("mom", machine=n, machine_key="k") for n in ("H1", "H2", None)}

    outcome = site.run("import", write(site, files), check=False)

    assert "has been seen with several machines" in outcome.err
    assert outcome.err.endswith("2 new, 0 repeated, 1 refused\n")


def test_the_machine_flag_stands_in_and_never_overrides(install):
    site = install()
    files = {"a.mom": generate("mom", machine=None), "b.mom": generate("mom", machine="H1")}

    site.run("import", write(site, files), "--machine", "P9")

    assert [file["machine_id"] for file in listed(site, "files", "list")] == ["P9", "H1"]


def test_a_file_that_names_several_machines_is_refused_with_that_reason(install):
    site = install()
    first, second = (generate("mom", machine=machine) for machine in ("H1", "H2"))
    machine = second[second.index(b"<Machine ") : second.index(b"</Machine>")] + b"</Machine>"
    both = first.replace(b"</Machine>", b"</Machine>" + machine)

    outcome = site.run("import", write(site, {"a.mom": both}), "--machine", "H1", check=False)

    assert "several machines" in outcome.err


CLEAN = generate("fpr", sites=[Site("Åsen 1", "106")]).decode()
UNDECLARED = CLEAN[CLEAN.index("?>") + 2 :]


@pytest.mark.parametrize(
    "written",
    [
        codecs.BOM_UTF8 + CLEAN.encode(),
        f'<?xml version="1.0" encoding="UTF-16"?>{UNDECLARED}'.encode("utf-16"),
        f'<?xml version="1.0" encoding="ISO-8859-1"?>{UNDECLARED}'.encode("latin-1"),
        CLEAN.encode("cp1252"),
        CLEAN.replace("\n", "\r\n").encode(),
        CLEAN.replace(">106<", ">\n 106 <").replace(">H1<", "> H1 <").encode(),
        f"<U+FEFF>{CLEAN}<!-- end -->".encode(),
    ],
    ids=["bom", "utf-16", "latin-1", "1252-as-utf-8", "crlf", "padded", "literal-mark"],
)
def test_however_it_was_saved_it_is_indexed_alike_and_served_as_written(install, written):
    site = install().start()
    buyer = site.api(site.add_user("buyer"))
    file_id = site.upload("H1", written)
    site.grant("buyer", "H1", "106", "fpr")

    assert entries(buyer.get("/FPR", params={"ObjectUserID": "Åsen 1"})) == [file_id]
    assert buyer.get(f"/FPR/{file_id}").content == written


def test_an_unreadable_creation_date_is_shown_as_unknown(install):
    site = install(mode="local").start()
    head, _, rest = generate("mom").partition(b"<CreationDate>")

    file_id = site.upload("H1", head + b"<CreationDate>soon" + rest[rest.index(b"<") :])

    (file,) = listed(site, "files", "list")
    assert file["created_at"] is None
    assert "CreationDate" in file["warnings"][0]
    assert entries(site.api().get("/MOM")) == [file_id]


def test_a_sample_can_be_imported(install):
    site = install()
    report = site.run("sample", "HPR", "--machine", "H9", "--business-id", "106").out

    site.run("import", write(site, {"a.hpr": report.encode()}))

    (file,) = listed(site, "files", "list")
    assert (file["machine_id"], file["business_ids"], file["warnings"]) == ("H9", ["106"], [])
    assert "the types are hpr" in site.run("sample", "xyz", check=False).err


def test_a_pattern_is_expanded_and_a_latin_1_name_is_read_as_such(install):
    site = install()
    # Only Linux lets a name hold any bytes.
    name = os.fsdecode(b"\xc5ke.mom") if sys.platform == "linux" else "Åke.mom"
    folder = write(site, {name: generate("mom"), "other.txt": b"junk"})

    site.run("import", folder / "*.mom")

    assert [file["name"] for file in listed(site, "files", "list")] == ["Åke.mom"]
