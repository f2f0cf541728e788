import gc
import itertools
import os
from contextlib import ExitStack, closing, contextmanager

import pytest
from hypothesis import HealthCheck, settings

from tests.support.backends import S3, Postgres
from tests.support.installation import Installation

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

_WITH_FIGURES = (
    "production",
    "console",
    "demo",
    "maintenance",
    "metrics",
    "schemathesis",
    "settings",
    "tenancy",
    "torture",
    "upgrade",
)
_SLOW = (
    "tests/torture/",
    "tests/upgrade/",
    "tests/conformance/",
    "tests/demo/",
    "chromium",
    "containers",
    "crawl",
    "histories",
    "packaging",
    "processes",
    "replicas",
    "schemathesis",
)


def pytest_addoption(parser):
    parser.addoption("--quick", action="store_true", help="SQLite only, and no slow kinds of test")


def pytest_collection_modifyitems(config, items):
    """With --quick, leave out what needs another program, and the slow kinds of test."""
    if config.getoption("--quick"):
        items[:] = [item for item in items if _is_quick(item)]


def pytest_collection_finish():
    # As in the server: searching all loaded modules for garbage would slow every test.
    gc.collect()
    gc.freeze()
    gc.set_threshold(10_000)


def _is_quick(item):
    needs_services = {"postgres", "s3"} & set(item.fixturenames) or "postgres" in item.name
    return not needs_services and not any(part in item.nodeid for part in _SLOW)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    report = yield
    if report.skipped and os.environ.get("STANFORD_TEST_NO_SKIPS"):
        report.outcome = "failed"
    return report


@pytest.fixture(scope="session")
def postgres():
    with closing(Postgres()) as server:
        yield server


@pytest.fixture(scope="session")
def s3():
    with closing(S3()) as server:
        yield server


@pytest.fixture(scope="session", params=["sqlite-folder", "postgres-s3"])
def stack(request):
    """Called for the settings of an empty store. Whatever uses it runs on both stacks."""
    if request.param == "sqlite-folder":
        return lambda **_: {}
    postgres, s3 = request.getfixturevalue("postgres"), request.getfixturevalue("s3")
    return lambda **options: postgres.new_database(**options) | s3.new_prefix()


@contextmanager
def _installer(folder, request):
    # Reading figures would take a good part of the time of tests that never look at one.
    defaults = (
        {} if any(each in request.node.nodeid for each in _WITH_FIGURES) else {"production": False}
    )
    numbers = itertools.count(1)
    with ExitStack() as running:

        def install(**settings):
            installation = Installation(
                folder / f"installation-{next(numbers)}", **defaults | settings
            )
            running.callback(installation.stop)
            return installation

        yield install


@pytest.fixture
def install(tmp_path, request):
    """Makes installations, not yet started, that stop when the test ends."""
    with _installer(tmp_path, request) as install:
        yield install


@pytest.fixture(scope="module")
def install_for_module(tmp_path_factory, request):
    with _installer(tmp_path_factory.mktemp("module"), request) as install:
        yield install


@pytest.fixture
def server(install, stack):
    """A running remote-mode server of the test's own, on each stack in turn."""
    return install(**stack(migrated=True)).start()
