"""Each call to PostgreSQL and to S3 fails in turn, and the server is killed while it migrates."""

import itertools
import random
import shutil
from contextlib import closing
from pathlib import Path

import httpx
import psycopg
import pytest

from stanford_api.storage.encodings import blob_names
from stanford_api.storage.migrate import known_revisions
from tests.support.archives import all_rows, execute
from tests.support.faulty_proxy import FaultyProxy
from tests.support.installation import entries
from tests.support.processes import wait_until
from tests.support.release import NoHistory, Release
from tests.torture.disk import Fault
from tests.torture.form import SEED, either
from tests.torture.power import after_power_cut, points_among
from tests.torture.servers import Forked
from tests.torture.test_failing_disk import NEVER, Acknowledgement, Broadcast, Upload, inbox_of
from tests.upgrade.test_released_data import KEEP, assert_answers_as_it_did

RELEASED_DATA = Path(__file__).parents[1] / "upgrade" / "0.1.0.zip"


class ServiceLink(FaultyProxy):
    """Counts the messages in both directions, and loses a chosen one with its connection.

    So each call fails twice: once before it arrives, and once after it has taken effect.
    """

    def __init__(self, target_port):
        self.fault, self.on_strike = None, lambda: None
        super().__init__(target_port)

    def _judge(self, direction, size):
        with self._lock:
            if self.fault and self.fault.strikes(object()):
                self.on_strike()
                return "cut", 0
        return None, size


class Download:
    def __init__(self, site):
        upload = Upload(site)
        self.site, self.body, (self.file_id,) = site, upload.body, entries(upload.request())

    def request(self):
        self.reply = self.site.api().get(f"/MOM/{self.file_id}")
        return self.reply

    def has_lasted(self, _store):
        return self.reply.content == self.body


def through(link, settings):
    """The same settings, with the link in the way."""
    old, new = f"127.0.0.1:{link.target_port}", f"127.0.0.1:{link.port}"
    return {name: value.replace(old, new) for name, value in settings.items()}


@pytest.fixture(scope="module")
def hosted(forker, postgres, s3, install_for_module, tmp_path_factory):
    """A server behind two links. Its `direct` is the same installation, without them."""
    stores = postgres.new_database() | s3.new_prefix()
    with (
        closing(ServiceLink(postgres.port)) as to_database,
        closing(ServiceLink(httpx.URL(s3.endpoint).port)) as to_store,
    ):
        linked = through(to_database, through(to_store, stores))
        site = Forked(forker, tmp_path_factory.mktemp("hosted"), **linked)
        site.links = {"postgres": to_database, "s3": to_store}
        site.direct = install_for_module(**stores)
        site.machine_keys = {each: site.direct.add_machine(each) for each in ("H1", "H2")}
        with site.running():
            yield site


def under(fault, link, work):
    link.fault = fault
    try:
        return work.request()
    finally:
        link.fault = None


def assert_nothing_is_damaged_or_left_over(site, s3):
    site.run("verify")
    execute(site, "UPDATE contents SET started_at = 0")
    with site.open_store() as store:
        store.contents.sweep()
    rows = all_rows(site)["contents"]
    assert {row.state for row in rows} == {"kept"}
    wanted = sorted(name for row in rows for name in blob_names(row.key))
    assert s3.names_under(site.settings["storage_url"]) == wanted


@pytest.mark.parametrize(
    ("service", "kind"),
    [
        *(("postgres", kind) for kind in (Upload, Broadcast, Acknowledgement, Download)),
        *(("s3", kind) for kind in (Upload, Broadcast, Download)),
    ],
)
def test_a_failed_call_gives_503_or_a_true_success_and_the_retry_counts_once(
    hosted, s3, service, kind, record_property
):
    link, trial, statuses = hosted.links[service], Fault(NEVER), []
    # The first request also opens connections.
    kind(hosted).request().raise_for_status()
    under(trial, link, kind(hosted)).raise_for_status()
    # The server's background work uses the link too, so a fault may strike that instead.
    later = range(1, len(trial.calls))
    chance = random.Random(f"{SEED} {service} {kind.__name__}")
    points = [0, *either(chance.sample(later, min(2, len(later))), later)]

    with hosted.direct.open_store() as store:
        for point, persists in itertools.product(points, (False, True)):
            work = kind(hosted)
            reply = under(Fault(point, persists=persists), link, work)
            statuses.append(reply.status_code)
            print(point, persists, reply.status_code)
            if reply.is_success:
                assert work.has_lasted(store)
            else:
                assert (reply.status_code, reply.headers["retry-after"]) == (503, "5")
            if kind is Broadcast:
                assert inbox_of(store, "H1") == inbox_of(store, "H2")

            wait_until(lambda: hosted.client().get("/readyz").is_success, "readiness")
            assert work.request().is_success
            assert work.has_lasted(store)

    record_property("faults", len(statuses))
    assert 503 in statuses
    assert_nothing_is_damaged_or_left_over(hosted.direct, s3)
    hosted.assert_no_crash_was_logged()


@pytest.fixture
def released_data(tmp_path):
    shutil.unpack_archive(RELEASED_DATA, tmp_path / "released")
    return tmp_path / "released"


def test_a_kill_while_sqlite_migrates_loses_nothing(
    on_faulty_disk, install, released_data, record_property
):
    def released_site(fault):
        def copy_data(site):
            shutil.copytree(released_data / "fleet", site.settings["data_dir"])

        site = on_faulty_disk(copy_data, **KEEP)
        site.disk.fault = fault
        return site

    def is_of_database(call):
        return call.path.name.startswith("stanford.db")

    trial = Fault(NEVER, among=is_of_database)
    released_site(trial).spawn().kill()

    killed = 0
    # The last calls may come after the start, but the middle one cannot.
    for point in {len(trial.calls) // 2, *points_among(trial.calls, 2, "migration")}:
        site = released_site(Fault(point, kills=True, among=is_of_database))
        killed += not site.try_to_spawn()
        site.stop()
        with after_power_cut(site.disk.image()):
            pass
        restarted = install(data_dir=site.settings["data_dir"], **KEEP)
        assert_answers_as_it_did(restarted, released_data)
        restarted.stop()
    record_property("kills", killed)
    assert killed


def schema_in(url):
    """The revision, and the name of every column and index."""
    with psycopg.connect(url) as connection:
        (revision,) = connection.execute("SELECT version_num FROM alembic_version").fetchone()
        parts = connection.execute(
            "SELECT table_name, column_name FROM information_schema.columns "
            "WHERE table_schema = 'public' "
            "UNION SELECT tablename, indexname FROM pg_indexes WHERE schemaname = 'public'"
        )
        return revision, set(parts)


def test_a_kill_while_postgres_migrates_leaves_the_old_schema_whole(
    forker, postgres, install, released_data, tmp_path, record_property
):
    database = postgres.new_database()
    direct = install(**database, **KEEP)
    try:
        release = Release(tmp_path / "program")
    except NoHistory as lack:
        pytest.skip(str(lack))
    restored = release.run("restore", released_data / "backup", settings=direct.settings)
    assert restored.code == 0, restored.err
    released, stride = schema_in(database["database_url"]), either(41, 1)

    with closing(ServiceLink(postgres.port)) as link:
        site = Forked(forker, tmp_path / "killed", **direct.settings | through(link, database))
        link.on_strike = lambda: wait_until(lambda: site.process).kill()
        # Each kill is rolled back, so the next start can go a little further on the same data.
        for kills in itertools.count(1):
            link.fault = Fault(SEED % stride + kills * stride)
            site.try_to_spawn()
            link.fault = None
            site.stop()
            schema = schema_in(database["database_url"])
            if schema[0] == known_revisions()[-1]:
                break
            assert schema == released

    record_property("kills", kills)
    assert kills > 1
    assert_answers_as_it_did(direct, released_data)
