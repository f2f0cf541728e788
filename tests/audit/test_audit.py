from stanford_api.messages.generator import Site, generate
from tests.support.installation import entries
from tests.support.processes import wait_until


def test_the_trail_tells_who_did_what_to_which_file(server):
    buyer = server.api(server.add_user("buyer"))
    machine = server.machine("H1")
    server.grant("buyer", "H1", "106", "mom,pin")
    file_id = server.upload("H1", generate("mom", sites=[Site(business_id="106")]), "Private.mom")
    buyer.head(f"/MOM/{file_id}")
    buyer.get(f"/MOM/{file_id}")
    buyer.post("/PIN", content=generate("pin"))
    (item,) = entries(machine.get("/inbox"))
    machine.delete(f"/inbox/{item}")
    machine.delete(f"/inbox/{item}")
    machine.post("/files", content=b"junk")
    buyer.post("/PIN/H1", content=b"junk")
    server.run("revoke", "buyer")

    def trail(*flags):
        return server.run("audit", "--json", "--machine", "H1", *flags).json()

    wait_until(lambda: len(trail("--event", "refuse")) == 2, "the batch to be written")
    assert [(entry["event"], entry["actor"]) for entry in trail()] == [
        ("machine.add", "local:operator"),
        ("grant", "local:operator"),
        ("upload", "machine:H1"),
        ("download", "buyer"),
        ("send", "buyer"),
        ("deliver", "machine:H1"),
        ("refuse", "machine:H1"),
        ("refuse", "buyer"),
        ("revoke", "local:operator"),
    ]
    assert [entry["event"] for entry in trail("--file", file_id)] == ["upload", "download"]
    assert [entry["event"] for entry in trail("--search", "MOM, PIN")] == ["grant", "revoke"]
    assert trail("--search", "%") == trail("--search", "Private") == []


def test_a_clean_stop_writes_the_last_batch(install):
    site = install().start()
    file_id = site.upload("H1", generate("mom"))
    site.api().get(f"/MOM/{file_id}")

    site.stop()

    assert len(site.run("audit", "--event", "download", "--json").json()) == 1
    assert site.run("machine", "list", "--json").json()[0]["last_contact_at"]


def test_search_ignores_case_in_nordic_letters_too(install, stack):
    site = install(**stack(migrated=True))
    site.add_user("Åkers SÅG")

    for text in ("åkers såg", "ÅKERS", "såG"):
        assert len(site.run("audit", "--json", "--search", text).json()) == 1
