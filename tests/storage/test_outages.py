from contextlib import contextmanager

import psycopg
import pytest

from stanford_api.messages.generator import generate
from stanford_api.storage import postgres as watched
from stanford_api.storage import s3 as s3_blobs
from tests.support.archives import small_report
from tests.support.installation import entries, error_of
from tests.support.processes import free_port, wait_until


@pytest.fixture
def site(install, postgres, s3):
    site = install(**postgres.new_database(), **s3.new_prefix()).start()
    site.kept = site.upload("H1", small_report(1))
    return site


@contextmanager
def outage(begin, end):
    begin()
    try:
        yield
    finally:
        end()


def assert_unavailable(reply, words):
    status, message, _ = error_of(reply)
    assert (status, reply.headers["retry-after"]) == (503, "5")
    assert words in message


def assert_files_unavailable(site, words):
    assert_unavailable(site.client().get("/readyz"), words)
    assert_unavailable(site.api().get(f"/FPR/{site.kept}"), words)
    assert_unavailable(site.machine("H1").post("/files", content=small_report(2)), words)
    assert_unavailable(site.api().post("/SPI/H1", content=generate("spi")), words)
    assert site.client().get("/healthz").status_code == 200


def assert_recovers(site):
    wait_until(lambda: site.client().get("/readyz").is_success, "readiness")
    assert site.api().get(f"/FPR/{site.kept}").content == small_report(1)
    assert site.inbox("H1") == []
    assert entries(site.api().get("/FPR")) == [site.kept]
    assert site.machine("H1").post("/files", content=small_report(2)).status_code == 201
    site.run("verify")


def test_without_the_database_all_is_503_until_it_is_back(site, postgres):
    with outage(postgres.stop, postgres.start):
        assert_files_unavailable(site, "The database")
        assert_unavailable(site.api().get("/FPR"), "The database")
        assert_unavailable(site.api("a key that cannot be checked").get("/FPR"), "The database")
        assert "The database cannot be used" in site.run("verify", check=False).err

    assert_recovers(site)


def test_a_frozen_database_is_503_though_its_connections_stay_open(site, postgres, monkeypatch):
    monkeypatch.setattr(watched, "_SILENCE_SECONDS", 0.2)
    site.restart(database_url=site.settings["database_url"] + "?connect_timeout=2")
    assert entries(site.api().get("/FPR")) == [site.kept]

    with outage(postgres.freeze, postgres.thaw):
        assert_unavailable(site.api().get("/FPR"), "The database")
        assert site.client().get("/healthz").status_code == 200

    assert_recovers(site)


def test_a_read_only_database_is_not_ready_until_it_takes_writes_again(site):
    url = site.settings["database_url"]
    name = url.rpartition("/")[2]
    with psycopg.connect(url, autocommit=True) as administrator:
        alter = f"ALTER DATABASE {name} SET default_transaction_read_only ="
        site.stop()
        administrator.execute(f"{alter} on")
        site.start()

        upload = site.machine("H1").post("/files", content=small_report(2))
        assert_unavailable(upload, "The database is read-only")
        assert_unavailable(site.client().get("/readyz"), "The database is read-only")
        administrator.execute(f"{alter} off")

    assert_recovers(site)


def test_a_database_that_is_only_slow_is_waited_for(site, monkeypatch):
    monkeypatch.setattr(watched, "_SILENCE_SECONDS", 0.05)

    with site.open_store() as store, store.database.read() as connection:
        assert connection.exec_driver_sql("SELECT 7 FROM pg_sleep(0.5)").scalar() == 7


def test_with_a_silent_store_files_are_503_and_listings_go_on(site, s3, monkeypatch):
    monkeypatch.setattr(s3_blobs, "_PROBE_SECONDS", 0.3)
    site.restart()
    monkeypatch.undo()

    with outage(s3.freeze, s3.thaw):
        assert_files_unavailable(site, "The file store")
        assert entries(site.api().get("/FPR")) == [site.kept]

    assert_recovers(site)


def test_a_store_that_refuses_connections_is_an_outage_and_not_damage(site, tmp_path):
    site.restart(s3_endpoint=f"http://127.0.0.1:{free_port()}")

    assert_unavailable(site.api().get(f"/FPR/{site.kept}"), "The file store")
    assert_files_unavailable(site, "The file store")
    for command in (["verify"], ["backup", tmp_path / "backup"]):
        outcome = site.run(*command, check=False)
        assert (outcome.code, outcome.out) == (1, "")
        assert "The file store cannot be used" in outcome.err


@pytest.mark.parametrize(
    ("mistake", "named"),
    [
        ({"s3_secret_access_key": "mistyped"}, "SignatureDoesNotMatch"),
        ({"storage_url": "s3://mistyped"}, "NoSuchBucket"),
    ],
)
def test_wrong_store_settings_are_named(install, s3, mistake, named):
    site = install(**s3.new_prefix() | mistake)
    site.run("user", "list")

    assert named in site.run("verify", check=False).err
