import pytest

from tests.support.conformance_rig import Fleet, Proxy
from tests.support.installation import Installation


def _serve(folder, mode):
    installation = Installation(folder, mode=mode, production=False)
    try:
        yield Fleet(installation)
    finally:
        installation.stop()


@pytest.fixture(scope="session")
def fleet(tmp_path_factory):
    yield from _serve(tmp_path_factory.mktemp("remote-fleet"), "remote")


@pytest.fixture(scope="session")
def local_fleet(tmp_path_factory):
    yield from _serve(tmp_path_factory.mktemp("local-fleet"), "local")


@pytest.fixture
def proxy(fleet):
    with Proxy(fleet.server.url) as proxy:
        yield proxy


@pytest.fixture
def local_proxy(local_fleet):
    with Proxy(local_fleet.server.url) as proxy:
        yield proxy
