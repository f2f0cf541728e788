import pytest

from stanford_api.production.checks import figure_faults
from tests.support.production import Machine


def _checked_store(installation):
    with installation.open_store() as store:
        yield store
        with store.database.read() as connection:
            assert list(figure_faults(connection)) == []


@pytest.fixture(scope="module")
def store(install_for_module):
    yield from _checked_store(install_for_module())


@pytest.fixture(scope="module")
def store_of_each_kind(install_for_module, stack):
    yield from _checked_store(install_for_module(**stack(migrated=True)))


@pytest.fixture
def machine(store):
    return Machine(store)
