import pytest
from prometheus_client.parser import text_string_to_metric_families

from stanford_api.messages.generator import generate
from tests.support.owners import add_owner, admin_api, failure, ok, park_forward
from tests.support.processes import free_port, wait_until


def scrape(site):
    reply = site.client(site.owner_key).get("/metrics", headers={"Connection": "close"})
    assert reply.status_code == 200, reply.text
    families = text_string_to_metric_families(reply.text)
    return [sample for family in families for sample in family.samples]


def total(samples, name, **labels):
    """None if there is no such series."""
    name = f"stanford_{name}"
    found = [s.value for s in samples if s.name == name and labels.items() <= s.labels.items()]
    return sum(found) if found else None


@pytest.fixture(scope="module")
def site(install_for_module):
    site = install_for_module().start()
    site.anna = add_owner(site, "anna")
    return site


def test_only_an_admin_reads_the_metrics(site):
    assert failure(site.client().get("/metrics")) == (401, "unauthorized")
    assert failure(site.client(site.anna.key).get("/metrics")) == (403, "forbidden")
    assert site.client(site.owner_key).get("/metrics/more").status_code == 404
    assert site.client(site.owner_key).post("/metrics").status_code == 405


def test_requests_are_counted_by_pattern_with_their_bytes_and_latency(site):
    report = generate("mom", machine="H9")
    file_id = site.upload("H9", report)
    for name in (file_id, file_id, "secret.mom"):
        site.api().get(f"/MOM/{name}", headers={"Accept-Encoding": "identity"})
    missing = len(site.api().get("/nowhere", headers={"Accept-Encoding": "identity"}).content)

    samples, route = scrape(site), {"route": "/File/v0.1/MOM/{id}"}

    assert total(samples, "http_requests_total", status="200", **route) == 2
    assert total(samples, "http_requests_total", status="404", **route) == 1
    assert total(samples, "http_sent_bytes_total", **route) == 2 * len(report) + missing
    assert total(samples, "http_request_duration_seconds_bucket", le="+Inf", **route) == 3
    assert total(samples, "http_request_duration_seconds_sum", **route) > 0
    assert total(samples, "http_requests_total", route="/admin/v1/grants", method="POST") == 1
    assert not any(word in str(samples) for word in ("anna", "secret", "nowhere", "H9"))


def test_each_server_reports_its_own_backlog(install, stack):
    site = install(silent_after_hours=1e-9, **stack(migrated=True)).start()
    empty = scrape(site)
    anna = add_owner(site, "anna")
    before = total(scrape(site), "http_received_bytes_total")
    report = generate("mom", machine=anna.machine)
    site.upload(anna.machine, report)
    assert total(scrape(site), "http_received_bytes_total") == before + len(report)
    ok(anna.api.post(f"/forwards/{park_forward(site, anna.machine)}/retry", json={}))
    ok(anna.api.delete(f"/assignments/{anna.assignment}"))

    samples = scrape(site)

    counts = {"inbox_waiting_items": 1, "rejected_files": 1, "unassigned_files": 2, "machines": 1}
    for name, count in (counts | {"silent_machines": 1, "forwards": 2}).items():
        assert (total(empty, name), total(samples, name)) == (0, count), name
    for age in ("inbox_oldest_waiting_seconds", "forward_oldest_pending_seconds"):
        assert total(empty, age) == 0 < total(samples, age) < 180
    assert total(samples, "forwards", state="parked") == 1
    assert total(empty, "production_unread_files") == total(empty, "sources") == 0
    assert total(samples, "disk_free_bytes") > total(samples, "disk_min_free_bytes") == 2**20
    assert total(empty, "http_requests_total", route="/admin/v1/grants") is None


def test_a_failing_source_shows_without_its_name(site):
    location = f"http://127.0.0.1:{free_port()}"
    new = {"name": "customer", "location": location, "secret": "a key"}
    ok(admin_api(site).post("/sources", json=new))

    wait_until(lambda: total(scrape(site), "sources", state="failing") == 1)

    assert "customer" not in str(scrape(site))


def test_a_known_scraper_still_gets_the_counters_while_the_database_is_down(install, postgres):
    site = install(**postgres.new_database()).start()
    unseen = site.add_user("second", "--admin")
    assert total(scrape(site), "database_up") == 1
    postgres.stop()
    try:
        wait_until(lambda: site.client(site.owner_key).get("/Capabilities").status_code == 503)
        samples = scrape(site)
        for path in ("/metrics", "/admin/v1/users"):
            reply = site.client(unseen).get(path)
            assert (*failure(reply), reply.headers["retry-after"]) == (503, "unavailable", "5")
    finally:
        postgres.start()

    assert (total(samples, "database_up"), total(samples, "silent_machines")) == (0, None)
    assert total(samples, "http_requests_total", status="503") == 1
    assert total(scrape(site), "database_up") == 1


def test_one_scrape_covers_every_worker(install):
    site = install(workers=2).spawn()
    sent = 0

    def counts():
        return [
            s
            for s in scrape(site)
            if s.labels.get("route") == "/Capabilities" and "status" in s.labels
        ]

    def both_have_answered():
        nonlocal sent
        for _ in range(10):
            site.client(site.owner_key).get("/Capabilities", headers={"Connection": "close"})
        sent += 10
        return len(counts()) == 2

    wait_until(both_have_answered)

    assert wait_until(lambda: sum(sample.value for sample in counts()) == sent)
