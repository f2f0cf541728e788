import itertools
from contextlib import ExitStack, closing

import pytest

from tests.support.browser import Visitor


@pytest.fixture
def visit():
    """Opens a browser without scripts on an installation, signed in if a key is given."""
    with ExitStack() as opened:

        def visit(site, key=None):
            visitor = opened.enter_context(closing(Visitor(site.url)))
            if key:
                assert visitor.sign_in(key).path.endswith("/console/")
            return visitor

        yield visit


@pytest.fixture(scope="module")
def site(install_for_module):
    return install_for_module().start()


@pytest.fixture
def admin(site, visit):
    return visit(site, site.owner_key)


_numbers = itertools.count(1)


class Owner:
    """A new machine owner with two machines, signed in."""

    def __init__(self, site, visit):
        number = next(_numbers)
        self.name = f"logger-{number}"
        self.key = site.add_user(self.name)
        self.machine, self.other_machine = f"H{number}a", f"H{number}b"
        for machine in (self.machine, self.other_machine):
            site.add_machine(machine, "--owner", self.name)
        self.browser = visit(site, self.key)


@pytest.fixture
def new_owner(visit):
    return lambda site: Owner(site, visit)


@pytest.fixture
def owner(site, new_owner):
    return new_owner(site)
