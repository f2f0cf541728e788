"""A hosted service whose database, store or environment is set up wrongly."""

import secrets
import subprocess
import sys
from contextlib import closing

import httpx
import psycopg
import pytest
from sqlalchemy import make_url

from stanford_api.errors import Unavailable
from tests.support.archives import small_report
from tests.support.commands import variables_for
from tests.support.conformance_rig import Proxy, Reply
from tests.support.processes import free_port

PASSWORD = "hush-hush"


def refusal(site, *command):
    """The one line with which a command fails."""
    outcome = site.run(*command or ("user", "list"), check=False)
    assert (outcome.code, outcome.out, outcome.err.count("\n")) == (1, "", 1), outcome.err
    assert "hush" not in outcome.err
    return outcome.err


def as_administrator(url, statement):
    with psycopg.connect(url, autocommit=True) as connection:
        connection.execute(statement)


@pytest.fixture
def database(postgres):
    return postgres.new_database()["database_url"]


@pytest.fixture
def as_plain_role(database):
    """The database's URL for a role that needs its password, and has been granted nothing."""
    role = f"r{secrets.token_hex(6)}"
    as_administrator(database, f"CREATE ROLE {role} LOGIN PASSWORD '{PASSWORD}'")
    return database.replace("postgres@", f"{role}:{PASSWORD}@")


@pytest.mark.parametrize(
    ("mistake", "named"),
    [
        (lambda url: url.replace(PASSWORD, "hush-wrong"), "password authentication failed"),
        (lambda url: f"{url}x", "does not exist"),
        (lambda url: f"{url}?sslmode=require", "SSL was required"),
        (lambda url: f"{url}?sslmod=require", 'invalid connection option "sslmod"'),
        (lambda url: url, "permission denied for schema public"),
        (lambda url: url.replace(str(make_url(url).port), str(free_port())), "Connection refused"),
        (lambda url: url.replace(PASSWORD, f"hush@127.0.0.1:{free_port()}/hush"), "as %40"),
    ],
)
def test_a_database_that_cannot_be_opened_says_why(install, as_plain_role, mistake, named):
    site = install(database_url=mistake(as_plain_role))

    assert named in refusal(site)
    assert named in refusal(site, "serve")


def test_a_backup_names_the_cause_too(install, database, tmp_path):
    assert "does not exist" in refusal(install(database_url=f"{database}x"), "backup", tmp_path)


def test_a_role_that_may_only_read_is_told_so(install, database, as_plain_role):
    install(database_url=database).run("user", "list")
    as_administrator(database, "GRANT SELECT ON ALL TABLES IN SCHEMA public TO PUBLIC")
    site = install(database_url=as_plain_role)

    assert "lacks a privilege" in refusal(site, "user", "add", "anna")
    with site.open_store() as store, pytest.raises(Unavailable, match="lacks a privilege"):
        store.check_ready()


def test_a_read_only_sqlite_file_is_not_ready_but_a_busy_one_is(install):
    site = install()
    with site.open_store() as store:
        with store.database.write():
            store.check_ready()
        path = site.settings["data_dir"] / "stanford.db"
        site.settings["database_url"] = f"sqlite:///file:{path}?mode=ro&uri=true"
        with site.open_store() as read_only, pytest.raises(Unavailable, match="read-only"):
            read_only.check_ready()


@pytest.mark.parametrize(
    ("mistake", "named"),
    [
        ({"s3_endpoint": "127.0.0.1:8333"}, "s3_endpoint: The URL must have the form https://"),
        ({"s3_endpoint": "http://key:hush@127.0.0.1"}, "s3_endpoint: The URL must not hold"),
        ({"s3_region": "eu north"}, "s3_region must be"),
        ({"s3_access_key_id": "one\ntwo"}, "s3_access_key_id holds"),
        ({"storage_url": "s3://my bucket"}, "storage_url must be"),
        ({"storage_url": "s3:///prefix"}, "storage_url must be"),
    ],
)
def test_a_store_setting_that_cannot_work_stops_the_start(install, s3, mistake, named):
    assert named in refusal(install(**s3.new_prefix() | mistake))


def test_our_store_settings_beat_the_variables_of_other_programs(install, s3, tmp_path):
    site, report = install(**s3.new_prefix()), tmp_path / "report.fpr"
    report.write_bytes(small_report(1))
    stray = {
        "AWS_ENDPOINT_URL_S3": f"http://127.0.0.1:{free_port()}",
        "AWS_ENDPOINT_URL": f"http://127.0.0.1:{free_port()}",
        "AWS_ACCESS_KEY_ID": "theirs",
        "AWS_SECRET_ACCESS_KEY": "theirs",
        "AWS_SESSION_TOKEN": "theirs",
        "AWS_SKIP_SIGNATURE": "true",
        "AWS_BUCKET": "theirs",
    }

    # obstore reads the real environment, which only a new process can be given.
    command = [sys.executable, "-m", "stanford_api", "import", "--machine", "H1", report]
    done = subprocess.run(command, env=variables_for(site.settings) | stray, capture_output=True)

    assert done.returncode == 0, done.stderr
    assert len(s3.names_under(site.settings["storage_url"])) == 2


def test_a_blob_is_deleted_from_a_store_that_lacks_the_bulk_call(install, s3, tmp_path):
    def without_bulk_delete(call, _forward):
        if "delete" in call.query:
            return Reply(501)
        # The Host header is signed, so it is passed on.
        url = httpx.URL(s3.endpoint + call.path, params=call.query)
        reply = client.request(call.method, url, headers=call.headers, content=call.body)
        return Reply(reply.status_code, reply.content, dict(reply.headers))

    source = tmp_path / "blob"
    source.write_bytes(b"bytes")
    with Proxy(s3.endpoint) as proxy, closing(httpx.Client(trust_env=False)) as client:
        proxy.behaviour = without_bulk_delete
        site = install(**s3.new_prefix() | {"s3_endpoint": proxy.url})
        with site.open_store() as store:
            store.blobs.put({"one": source})
            assert s3.names_under(site.settings["storage_url"]) == ["one"]
            store.blobs.delete("one")
            store.blobs.delete("one")

    assert s3.names_under(site.settings["storage_url"]) == []
