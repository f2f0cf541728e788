import pytest

from tests.support.forwarding import rig_for


@pytest.fixture
def rig(install):
    """Not yet configured or started."""
    with rig_for(install()) as rig:
        yield rig


@pytest.fixture(scope="module")
def module_rig(install_for_module):
    with rig_for(install_for_module()) as rig:
        yield rig


@pytest.fixture(scope="module", params=["sqlite", "postgres"])
def module_rig_on_each_database(request, install_for_module):
    on_postgres = request.param == "postgres"
    settings = request.getfixturevalue("postgres").new_database() if on_postgres else {}
    with rig_for(install_for_module(**settings)) as rig:
        yield rig
