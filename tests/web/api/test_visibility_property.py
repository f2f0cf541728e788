"""The SQL rule against a plain statement of it, over random grants and files."""

import itertools

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stanford_api.access import grants, users
from stanford_api.access.actors import OPERATOR
from stanford_api.messages.generator import Site, generate
from tests.support.installation import entries

MACHINES, ORGANISATIONS, KINDS = ["H1", "H2"], ["105", "106", "0106"], ["mom", "thp"]

reports = st.tuples(
    st.sampled_from(MACHINES),
    st.sampled_from(KINDS),
    st.lists(st.sampled_from([*ORGANISATIONS, None, "", "*"]), min_size=1, max_size=3),
)
rights = st.tuples(
    st.sampled_from([*MACHINES, "*"]),
    st.sampled_from([*ORGANISATIONS, "*"]),
    st.sets(st.sampled_from([*KINDS, "pin", "*"]), min_size=1, max_size=2),
)
examples = itertools.count()


def is_visible(report, held):
    machine, kind, organisations = report
    return any(
        on in ("*", machine) and (of == "*" or of in organisations) and types & {"*", kind}
        for on, of, types in held
    )


@pytest.fixture(scope="module")
def site(install_for_module, stack):
    site = install_for_module(**stack(migrated=True)).start()
    for machine in MACHINES:
        site.add_machine(machine)
    with site.open_store() as site.store:
        yield site


@settings(max_examples=40)
@given(files=st.lists(reports, min_size=1, max_size=4), held=st.lists(rights, max_size=4))
def test_a_user_sees_a_file_when_one_grant_covers_its_machine_type_and_an_object(site, files, held):
    name = f"example-{next(examples)}"
    api = site.api(users.add_user(site.store, OPERATOR, name)[1])
    for machine, organisation, types in held:
        grants.grant(site.store, OPERATOR, grants.Grant(name, machine, organisation, list(types)))
    stored = {}
    for seed, report in enumerate(files):
        machine, kind, organisations = report
        sites = [Site(name, organisation) for organisation in organisations]
        stored[site.upload(machine, generate(kind, machine=machine, sites=sites, seed=seed))] = (
            report
        )
    expected = sorted(file_id for file_id, report in stored.items() if is_visible(report, held))

    listed = [each for kind in KINDS for each in entries(api.get(f"/{kind}?ObjectUserID={name}"))]
    served = [each for each in stored if api.get(f"/{each[-3:]}/{each}").status_code == 200]

    assert sorted(listed) == sorted(served) == expected
