"""The standard's example of a remote access list, checked cell by cell."""

import itertools

import pytest

from stanford_api.messages.generator import Site, generate
from stanford_api.messages.types import INSTRUCTION_TYPES, REPORT_TYPES, TYPES
from tests.support.installation import entries
from tests.support.shared import shared_path

A, B = "5fd4nx643t56", "SS39jkfd435"
ORGANISATIONS = ["105", "106", "110", "349erds9"]
WORKS_FOR = {"105": {A}, "106": {A, B}, "110": {A}, "349erds9": {B}}
BUYER, HUB = "hpr hqc pin spi oin", "hpr hqc pin spi"
TABLE = {
    "MachineOwner": [(A, "*", "*"), (B, "*", "*")],
    "Holmen": [(A, "105", BUYER)],
    "Sveaskog": [(A, "106", BUYER), (B, "106", BUYER)],
    "Södra": [(A, "110", BUYER)],
    "Biometria": [(A, "105", HUB), (A, "106", f"{HUB} mom"), (A, "110", HUB), (B, "106", HUB)],
    "Storaenso": [(B, "349erds9", "mom hpr hqc")],
}


def may(user, machine, organisation, kind):
    return any(
        on == machine and of in ("*", organisation) and (types == "*" or kind in types.split())
        for on, of, types in TABLE[user]
    )


def may_for_some(user, machine, kind):
    return any(may(user, machine, organisation, kind) for organisation in ORGANISATIONS)


def load_table(site):
    rows = [f"{user};{';'.join(row)}" for user, rows in TABLE.items() for row in rows]
    path = site.folder / "table.csv"
    path.write_text("\n".join(["User;Machine;BusinessID;File types", *rows]), "utf-8")
    site.run("acl", "import", path)


@pytest.fixture(scope="module")
def site(install_for_module, stack):
    site = install_for_module(**stack(migrated=True)).start()
    load_table(site)
    site.keys = {user: site.run("user", "rotate", user).out.strip() for user in TABLE}
    site.files = {}
    for cell in itertools.product((A, B), [*ORGANISATIONS, None], REPORT_TYPES):
        machine, organisation, kind = cell
        sites = [Site(business_id=organisation, numbers=())]
        site.files[site.upload(machine, generate(kind, machine=machine, sites=sites))] = cell
    return site


def take_inboxes(site):
    """The machines that have something waiting, which is then acknowledged."""
    reached = set()
    for machine in (A, B):
        for item in entries(site.machine(machine).get("/inbox")):
            site.machine(machine).delete(f"/inbox/{item}")
            reached.add(machine)
    return reached


@pytest.mark.parametrize("user", TABLE)
def test_list_get_and_head_show_exactly_the_granted_reports(site, user):
    api = site.api(site.keys[user])
    allowed = [file_id for file_id, cell in site.files.items() if may(user, *cell)]

    listed = [each for kind in REPORT_TYPES for each in entries(api.get(f"/{kind}"))]
    assert sorted(listed) == sorted(allowed)
    for file_id, (_, _, kind) in site.files.items():
        statuses = {api.request(way, f"/{kind}/{file_id}").status_code for way in ("GET", "HEAD")}
        assert statuses == {200 if file_id in allowed else 404}, site.files[file_id]
    for machine in (A, B):
        expected = 200 if any(row[0] == machine for row in TABLE[user]) else 404
        assert api.get(f"/status/synchronization/{machine}").status_code == expected
        assert api.get(f"/THP?BaseMachineManufacturerID={machine}").status_code == expected


@pytest.mark.parametrize("user", TABLE)
def test_a_post_to_one_machine_needs_that_type_for_the_organisation_named(site, user):
    api = site.api(site.keys[user])
    for kind in INSTRUCTION_TYPES:
        visible = [machine for machine in (A, B) if may_for_some(user, machine, kind)]
        assert entries(api.get(f"/{kind}")) == visible
        named = ORGANISATIONS if kind in ("oin", "foi", "boi", "ogi") else [None]
        for machine, organisation in itertools.product((A, B), named):
            body = generate(kind, sites=[Site(business_id=organisation)])

            status = api.post(f"/{kind}/{machine}", content=body).status_code

            is_allowed = organisation is None or may(user, machine, organisation, kind)
            assert status == (404 if machine not in visible else 200 if is_allowed else 400)
            assert take_inboxes(site) == ({machine} if status == 200 else set())


@pytest.mark.parametrize("user", TABLE)
def test_a_broadcast_reaches_exactly_the_machines_of_that_organisation_and_sender(site, user):
    api = site.api(site.keys[user])
    for kind in (code for code in TYPES if TYPES[code].can_broadcast):
        for organisation in (*ORGANISATIONS, None):
            expected = {machine for machine in (A, B) if may_for_some(user, machine, kind)}
            query = {}
            if organisation:
                expected = {m for m in WORKS_FOR[organisation] if may(user, m, organisation, kind)}
                query = {"BusinessID": organisation}

            reply = api.post(f"/{kind}", params=query, content=generate(kind))

            assert reply.status_code == (200 if expected else 400)
            assert take_inboxes(site) == set(entries(api.get(f"/{kind}", params=query))) == expected


def test_the_table_as_the_standard_prints_it_is_this_table(install):
    text = shared_path("spec", "vendor", "stanford-file-rest-api-1.0.txt").read_text("utf-8")
    printed = text[text.rindex("Remote API\n") : text.index("It is possible, based on the access")]
    from_standard, typed = install(), install()
    load_table(typed)
    (from_standard.folder / "printed.txt").write_text(printed, "utf-8")

    from_standard.run("acl", "import", from_standard.folder / "printed.txt")

    assert from_standard.run("acl", "export").out == typed.run("acl", "export").out
    with_password = from_standard.start().client().get("/File/v0.1/PIN", auth=("Södra", "X6jer6"))
    assert entries(with_password) == [A]
