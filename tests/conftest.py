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
        return dict
    postgres, s3 = request.getfixturevalue("postgres"), request.getfixturevalue("s3")
    return lambda: postgres.new_database() | s3.new_prefix()


@contextmanager
def _installer(folder):
    numbers = itertools.count(1)
    with ExitStack() as running:

        def install(**settings):
            installation = Installation(folder / f"installation-{next(numbers)}", **settings)
            running.callback(installation.stop)
            return installation

        yield install


@pytest.fixture
def install(tmp_path):
    """Makes installations, not yet started, that stop when the test ends."""
    with _installer(tmp_path) as install:
        yield install


@pytest.fixture(scope="module")
def install_for_module(tmp_path_factory):
    with _installer(tmp_path_factory.mktemp("module")) as install:
        yield install


@pytest.fixture
def server(install, stack):
    """A running remote-mode server of the test's own, on each stack in turn."""
    return install(**stack()).start()
