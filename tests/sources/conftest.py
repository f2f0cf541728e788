import shutil
from contextlib import closing

import pytest

from tests.support.installation import Installation
from tests.support.sources import Collector
from tests.support.sources_cloud import MakerCloud
from tests.support.sources_mail import Dovecot


@pytest.fixture(scope="session")
def empty_data_folder(tmp_path_factory):
    site = Installation(tmp_path_factory.mktemp("empty"))
    site.open_store().close()
    return site.settings["data_dir"]


@pytest.fixture
def collector(install, empty_data_folder):
    """On an installation that is not started. Copying one is quicker than migrating."""
    site = install(settle_seconds=0.01)
    shutil.copytree(empty_data_folder, site.settings["data_dir"])
    return Collector(site)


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
