from contextlib import closing

import pytest

from tests.support.sources import Collector
from tests.support.sources_cloud import MakerCloud
from tests.support.sources_mail import Dovecot


@pytest.fixture
def collector(install):
    """On an installation that is not started."""
    return Collector(install(settle_seconds=0.01))


@pytest.fixture
def cloud():
    with MakerCloud() as cloud:
        yield cloud


@pytest.fixture(scope="session")
def dovecot():
    with closing(Dovecot()) as server:
        yield server


@pytest.fixture
def mailbox(dovecot):
    return dovecot.new_mailbox()
