"""A machine that is removed while it is sending gets a 401, and stays removed."""

import hashlib

import pytest

from stanford_api.messages.archives.patches import Target, make_patch
from stanford_api.messages.generator import generate
from tests.support.installation import entries
from tests.support.wire import announced_upload, next_status


@pytest.fixture(scope="module")
def site(install_for_module, stack):
    return install_for_module(**stack(migrated=True)).start()


@pytest.mark.parametrize("route", ["POST files", "PUT patches/{}/0", "POST patches/{}/0"])
def test_a_body_that_ends_after_the_removal_is_not_stored(site, route):
    body = generate("hpr", size=400_000)
    if "patches" in route:
        body = b"".join(
            make_patch(Target(len(body), hashlib.sha256(body).hexdigest()), [body], None)
        )
    site.add_machine("H1")

    route = route.format(hashlib.sha256(body).hexdigest())
    with announced_upload(site, "H1", len(body), route) as connection:
        assert next_status(connection) == 100
        site.run("machine", "remove", "H1")
        connection.sendall(body)

        assert next_status(connection) == 401
    assert site.run("machine", "list", "--json").json() == entries(site.api().get("/HPR")) == []
