import gzip
import zlib

import brotli
import pytest

from stanford_api.messages.generator import Site, generate
from tests.support.installation import entries, error_of
from tests.support.xml_files import zipped

PIN = generate("pin")


@pytest.fixture(scope="module")
def fleet(install_for_module, stack):
    fleet = install_for_module(**stack(migrated=True)).start()
    fleet.buyer = fleet.api(fleet.add_user("buyer"))
    for machine, organisation in (("H1", "A&B ö"), ("H2", "106")):
        fleet.add_machine(machine)
        fleet.grant("buyer", machine, organisation, "pin,oin,env")
    return fleet


@pytest.fixture
def site(fleet):
    yield fleet
    for machine in map(fleet.machine, ("H1", "H2")):
        for item in entries(machine.get("/inbox")):
            machine.delete(f"/inbox/{item}")


@pytest.mark.parametrize(
    ("body", "headers"),
    [
        (gzip.compress(PIN), {"Content-Encoding": "gzip"}),
        (brotli.compress(PIN), {"Content-Encoding": "br"}),
        (zlib.compress(PIN), {"Content-Encoding": "deflate"}),
        (gzip.compress(PIN), {"Content-Type": "application/json"}),
        (zipped({"folder/a.PIN": PIN}), {}),
        (gzip.compress(zipped({"a.pin": PIN})), {"Content-Encoding": "gzip"}),
    ],
    ids=["gzip", "br", "deflate", "undeclared-gzip", "zip", "gzipped-zip"],
)
def test_a_body_is_judged_by_its_content_and_may_be_chunked(site, body, headers):
    reply = site.buyer.post("/PIN/H1", content=iter([body[:50], body[50:]]), headers=headers)

    assert reply.request.headers["transfer-encoding"] == "chunked"
    assert (reply.status_code, site.inbox("H1")) == (200, [PIN])


def test_business_id_may_come_url_encoded_in_a_header(site):
    site.buyer.post("/PIN", content=PIN, headers={"BusinessID": "A%26B%20%C3%B6"})

    assert (site.inbox("H1"), site.inbox("H2")) == ([PIN], [])


@pytest.mark.parametrize(
    ("query", "headers"),
    [
        ("BusinessID=", {}),
        ("BusinessID", {}),
        ("Business_ID=106", {}),
        ("106", {}),
        ("BusinessID=106&BusinessID=106", {}),
        ("BusinessID=*", {}),
        ("BusinessID=999", {}),
        ("", {"BusinessID": ""}),
        ("", {"Business-ID": "106"}),
        ("", {"X-BusinessID": "106"}),
        ("", {"BuisnessID": "106"}),
        ("", {"BaseMachineManufacturerID": "H1"}),
        ("", {"LoggingOrganisation": "106"}),
        ("", [("BusinessID", "106"), ("BusinessID", "105")]),
        ("BusinessID=106", {"BusinessID": "105"}),
    ],
)
def test_a_slip_never_widens_a_broadcast(site, query, headers):
    status, _, at_fault = error_of(site.buyer.post(f"/PIN?{query}", content=PIN, headers=headers))

    assert (status, len(at_fault)) == (400, 1)
    assert site.inbox("H1") == site.inbox("H2") == []


def test_a_business_id_header_on_a_post_to_one_machine_needs_that_right(site):
    def post(organisation):
        return site.buyer.post("/PIN/H2", content=PIN, headers={"BusinessID": organisation})

    assert (error_of(post("105"))[::2], site.inbox("H2")) == ((400, ["BusinessID"]), [])
    assert post("106").status_code == 200


def test_a_form_upload_is_called_what_it_is(site):
    reply = site.buyer.post("/PIN/H1", files={"file": ("a.pin", PIN)})

    assert "multipart form" in reply.headers["stanford-error-detail"]


def test_a_broadcast_skips_only_the_inboxes_that_already_end_with_it(site):
    site.buyer.post("/PIN/H1", content=PIN)

    site.buyer.post("/PIN", content=PIN)

    assert site.inbox("H1") == site.inbox("H2") == [PIN]


@pytest.mark.parametrize("base64", [False, True])
@pytest.mark.parametrize(
    ("inside", "status"),
    [
        (generate("oin", sites=[Site(business_id="106")]), 200),
        (generate("oin", sites=[Site(business_id="105")]), 400),
        (generate("spi"), 400),
        (generate("pin", version="2.1"), 403),
        (generate("env", embedded=[generate("spi")]), 400),
    ],
    ids=["own", "other-organisation", "type-not-held", "old-version", "nested"],
)
def test_each_message_in_an_envelope_is_checked_as_if_posted_alone(site, inside, status, base64):
    envelope = generate("env", embedded=[PIN, inside], base64=base64)

    assert site.buyer.post("/ENV/H2", content=envelope).status_code == status
    assert site.inbox("H2") == ([envelope] if status == 200 else [])


def test_a_zip_of_several_instructions_is_refused_whole(site):
    archive = zipped({"a.pin": PIN, "b.pin": generate("pin", seed=1)})

    assert "several files" in error_of(site.buyer.post("/PIN/H1", content=archive))[1]
    assert site.inbox("H1") == []


def test_rights_are_checked_before_parameters_and_parameters_before_the_body(site):
    assert site.buyer.post("/SPI/H1?x=1", content=b"junk").status_code == 404
    assert error_of(site.buyer.post("/PIN/H1?x=1", content=b"junk"))[::2] == (400, ["x"])
    assert error_of(site.buyer.post("/PIN?BusinessID=9", content=b"junk"))[2] == ["BusinessID"]
