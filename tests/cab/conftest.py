import itertools
from contextlib import closing

import pytest

from tests.support.cabs import Cab
from tests.support.faulty_proxy import FaultyProxy

_numbers = itertools.count(1)


@pytest.fixture(scope="module")
def remote(install_for_module):
    return install_for_module().start()


@pytest.fixture
def cab(install):
    """Not yet started, and a machine of its own, so that tests can share a remote."""
    return Cab(install, f"C{next(_numbers)}")


@pytest.fixture
def proxy(remote):
    with closing(FaultyProxy(remote.settings["port"])) as proxy:
        yield proxy
