import gzip
import random
import threading

from stanford_api.common.times import now
from stanford_api.forwarding.upkeep import drain_outbox
from stanford_api.maintenance import expiry
from stanford_api.messages.generator import generate
from stanford_api.reports.expiry import expire_reports
from tests.support.installation import entries


def rejected(site):
    return site.run("files", "rejected", "--json").json()


def post(site, machine, body, **headers):
    return site.machine(machine).post("/files", content=body, headers=headers)


def test_a_refused_report_is_listed_once_and_can_be_retried_after_a_change(server):
    report = generate("mom", version="4.2")
    headers = {"Content-Disposition": 'attachment; filename="new.mom"', "Content-Encoding": "gzip"}
    for _ in range(2):
        assert post(server, "H1", gzip.compress(report, mtime=0), **headers).status_code == 403

    (entry,) = rejected(server)
    assert (entry["machine_id"], entry["name"], entry["is_kept"]) == ("H1", "new.mom", True)
    assert "4.2" in entry["reason"]
    assert server.run("files", "retry", entry["id"], check=False).code == 1

    server.settings["file_versions"] = "3.1,4.2"
    (file_id,) = server.run("files", "retry", entry["id"]).out.split()

    assert server.api().get(f"/MOM/{file_id}").content == report
    assert rejected(server) == []


def test_a_refusal_leaves_the_list_when_the_machine_sends_the_file_again_with_success(install):
    site = install().start()
    report = generate("mom", version="4.2")
    post(site, "H1", report)

    site.restart(file_versions="4.2").upload("H1", report)

    assert rejected(site) == []


def test_a_file_that_lacked_its_machine_is_retried_with_one(install):
    site = install()
    (site.folder / "a.mom").write_bytes(generate("mom", machine=None))
    site.run("import", site.folder / "a.mom", check=False)

    site.run("files", "retry", "--all", "--machine", "P1")

    assert [file["machine_id"] for file in site.run("files", "list", "--json").json()] == ["P1"]
    assert rejected(site) == []


def test_a_classic_file_is_called_what_it_is(server):
    classic = b"1 2 \nPRI~1 3 \nISO 8859-1~3 1 \n1234~11 4 \n20240502120000~"

    post(server, "H1", classic, **{"Content-Disposition": 'attachment; filename="a.pri"'})

    assert "classic" in rejected(server)[0]["reason"].lower()
    assert entries(server.api().get("/HPR")) == []


def test_the_cap_takes_bytes_from_the_machine_that_uses_most_and_keeps_every_reason(install):
    site = install(max_rejected_size=70_000).start()
    noise = random.Random(1)
    for machine, size in (
        ("H1", 10_000),
        ("H2", 10_000),
        ("H2", 10_000),
        ("H2", 10_000),
        ("H1", 90_000),
    ):
        post(site, machine, b"junk" + noise.randbytes(size))

    assert [entry["is_kept"] for entry in rejected(site)] == [True, False, True, True, False]
    blobs = site.settings["data_dir"].glob("blobs/*/*")
    assert sum(blob.stat().st_size for blob in blobs) <= 70_000
    assert "not kept" in site.run("files", "retry", rejected(site)[1]["id"], check=False).err

    site.run("files", "dismiss", "--all")
    assert rejected(site) == list(site.settings["data_dir"].glob("blobs/*/*")) == []


def test_a_refusal_clears_away_what_it_replaces_and_leaves_any_backlog_to_housekeeping(
    install, monkeypatch
):
    monkeypatch.setattr(expiry, "clear_expired", lambda *_: None)
    site = install().start()
    blobs = site.settings["data_dir"] / "blobs"
    site.upload("H1", generate("mom"))
    backlog = set(blobs.glob("*/*"))
    with site.open_store() as store:
        drain_outbox(store, threading.Event())
        expire_reports(store, now(), [], threading.Event())
    assert entries(site.api().get("/MOM")) == []

    for _ in range(3):
        assert post(site, "H1", b"junk").status_code == 403
    assert len(set(blobs.glob("*/*")) - backlog) == 2

    site.run("files", "dismiss", "--all")
    assert set(blobs.glob("*/*")) == backlog
