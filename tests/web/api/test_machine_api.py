import gzip
import tempfile

import pytest

from stanford_api.messages.generator import Site, generate
from tests.support.installation import entries, error_of
from tests.support.xml_files import document, envelope, hpr, site, zipped


def test_a_report_is_201_and_its_repeat_200_with_the_same_id(server):
    report, machine = generate("mom"), server.machine("H1")

    first = machine.post("/files", content=report)
    repeats = [machine.post("/files", content=body) for body in (report, gzip.compress(report))]

    assert [reply.status_code for reply in (first, *repeats)] == [201, 200, 200]
    assert all(entries(reply) == entries(first) for reply in repeats)
    assert entries(server.api().get("/MOM")) == entries(first)


def test_the_id_depends_on_machine_and_bytes_alone(server):
    # Pinned: clients keep the ids that they have fetched, for ever.
    pinned = "fbc3919a7c425f81f6d00bf0e563b86c.mom"
    xml = (
        b'<OperationalMonitoring xmlns="urn:skogforsk:stanford2010" messageType="mom" '
        b'version="3.1"><Machine><MachineKey>k</MachineKey></Machine></OperationalMonitoring>'
    )

    assert server.upload("H1", xml, "a.mom") == server.upload("H1", xml, "b.mom") == pinned
    assert server.upload("H2", xml) != pinned


def test_a_report_that_names_another_machine_is_refused(server):
    reply = server.machine("H1").post("/files", content=generate("mom", machine="H2"))

    assert error_of(reply)[:2] == (400, "The file is from machine H2, not H1")
    assert entries(server.api().get("/MOM")) == []


def test_every_member_of_a_zip_is_taken_even_when_one_is_bad(server):
    good = [generate("mom", seed=seed) for seed in (1, 2)]
    archive = zipped({"a.mom": good[0], "bad.mom": good[0][:-40], "b.mom": good[1]})

    assert server.machine("H1").post("/files", content=archive).status_code == 400

    api = server.api()
    assert [api.get(f"/MOM/{each}").content for each in entries(api.get("/MOM"))] == good
    (refused,) = server.run("files", "rejected", "--json").json()
    assert refused["reason"].startswith("bad.mom: ")


def test_a_machines_key_works_on_its_own_routes_only(server):
    key = server.add_machine("H1")
    server.add_machine("H2")

    assert server.client(key).get("/Machine/v1/H1/inbox").status_code == 200
    for path in ("/Machine/v1/H2/inbox", "/Machine/v1/H3/inbox", "/File/v0.1/HPR", "/"):
        assert server.client(key).get(path).status_code == 401
    assert server.client(server.owner_key).get("/Machine/v1/H1/inbox").status_code == 401


def test_an_inbox_keeps_order_and_drops_only_a_repeat_of_its_newest_item(server):
    a, b = generate("pin", seed=1), generate("pin", seed=2)
    server.add_machine("H1")

    for body in (a, b, b, a, a):
        assert server.api().post("/PIN/H1", content=body).status_code == 200

    assert server.inbox("H1") == [a, b, a]


def test_a_late_repeated_acknowledgement_does_not_remove_the_same_file_sent_again(server):
    pin, machine = generate("pin"), server.machine("H1")
    server.api().post("/PIN/H1", content=pin)
    (first,) = entries(machine.get("/inbox"))
    assert machine.delete(f"/inbox/{first}").status_code == 200
    server.api().post("/PIN/H1", content=pin)

    assert machine.delete(f"/inbox/{first}").status_code == 200

    assert server.inbox("H1") == [pin]
    assert machine.get(f"/inbox/{first}").status_code == 404


def test_a_machine_cannot_reach_an_item_of_another(server):
    mine, other = server.machine("H1"), server.machine("H2")
    server.api().post("/OIN/H1", content=generate("oin", sites=[Site("a")]))
    (item,) = entries(mine.get("/inbox"))

    assert other.get(f"/inbox/{item}").status_code == 404
    assert other.delete(f"/inbox/{item}").status_code == 404
    assert entries(mine.get("/inbox")) == [item]


def test_sync_status_moves_only_when_the_inbox_is_empty(server):
    machine, api = server.machine("H1"), server.api()
    api.post("/SPI/H1", content=generate("spi"))

    assert entries(machine.post("/synchronization")) == []
    assert api.get("/status/synchronization/H1").content.endswith(b"<Response/>\n")

    machine.delete(f"/inbox/{entries(machine.get('/inbox'))[0]}")
    (moment,) = entries(machine.post("/synchronization"))
    assert entries(api.get("/status/synchronization/H1")) == [moment]
    assert entries(api.get("/status/syncronization/H1")) == [moment]


@pytest.mark.parametrize("machine_id", ["a/b c", "Å&<1>", "00123", "a%2Fb"])
def test_an_awkward_machine_id_stays_text(server, machine_id):
    file_id = server.upload(machine_id, generate("mom", machine=machine_id))

    assert entries(server.api().get("/PIN")) == [machine_id]
    wanted = {"BaseMachineManufacturerID": machine_id}
    assert entries(server.api().get("/MOM", params=wanted)) == [file_id]


def test_what_is_packed_twice_is_unpacked_in_the_data_folder(install, monkeypatch, tmp_path):
    """The system's temporary folder is held in memory in a container, and has no floor."""
    server, padding = install().start(), " " * 3_000_000
    report, oin = hpr(site() + padding), document("oin", site() + padding)
    env = envelope(gzip.compress(zipped({"a": oin}, 0)) + bytes(2_000_000))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "missing"))

    file_id = server.upload("H1", zipped({"a.zip": zipped({"a.hpr": report}, 0)}))

    assert server.api().get(f"/HPR/{file_id}").text == report
    assert server.api().post("/ENV/H1", content=env).status_code == 200
    assert server.inbox("H1") == [env]
