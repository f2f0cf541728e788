import gzip
import select

import brotli
import pytest

from stanford_api.messages.generator import generate
from tests.support.installation import entries, error_of
from tests.support.processes import wait_until
from tests.support.wire import announced_upload, next_status, started_upload
from tests.support.xml_files import zipped

LIMIT = 500_000
VERSIONS = ["3.0", "3.1", "3.2", "3.3", "3.4", "3.5", "3.6", "4.0", "4.1"]


def with_inserted(xml, before, text):
    at = xml.rindex(before)
    return xml[:at] + text + xml[at:]


def huge(xml):
    return with_inserted(xml, b"</", b" " * 20 * LIMIT)


def with_dtd(xml):
    return xml.replace(b"?>", b'?><!DOCTYPE x [<!ENTITY e "text">]>', 1)


# What to do to a good file; its Content-Encoding; the status; words of the message.
FAULTS = {
    "empty": (lambda xml: b"", "", 400, "empty"),
    "truncated": (lambda xml: xml[: len(xml) // 2], "", 400, "line"),
    "malformed": (lambda xml: with_inserted(xml, b"</", b"<a></b>"), "", 400, "line"),
    "truncated-gzip": (lambda xml: gzip.compress(xml)[:-20], "gzip", 400, "gzip"),
    "not-brotli": (lambda xml: xml, "br", 400, "br"),
    "truncated-zip": (lambda xml: zipped({"a": xml})[:-30], "", 400, "zip"),
    "dtd": (with_dtd, "", 400, "DTD"),
    "not-xml": (lambda xml: b"%PDF-1.7 and so on", "", 403, "Unsupported file type"),
    "other-xml": (lambda xml: b"<html/>", "", 403, "Unsupported file type"),
    "other-type": (lambda xml: generate("spi"), "", 403, "Unsupported file type"),
    "old": (lambda xml: xml.replace(b'version="3.1"', b'version="2.1"'), "", 403, "file version"),
    "oversized": (huge, "", 413, str(LIMIT)),
    "gzip-bomb": (lambda xml: gzip.compress(huge(xml)), "gzip", 413, "limit"),
    "brotli-bomb": (lambda xml: brotli.compress(huge(xml), quality=1), "br", 413, "limit"),
    "zip-bomb": (lambda xml: zipped({"a": huge(xml)}), "", 413, "limit"),
    "too-deep": (
        lambda xml: with_inserted(xml, b"</", b"<a>" * 101 + b"</a>" * 101),
        "",
        413,
        "100",
    ),
    "unknown-encoding": (lambda xml: xml, "compress", 415, "compress"),
}


@pytest.fixture(scope="module")
def site(install_for_module, stack):
    limits = {"max_report_size": LIMIT, "max_instruction_size": LIMIT, "max_rejected_size": 0}
    site = install_for_module(**stack(migrated=True), **limits).start()
    site.add_machine("H1")
    return site


@pytest.fixture(scope="module")
def impatient(install_for_module):
    """Apart from `site`, where a pause of the test machine would time an ordinary body out."""
    return install_for_module(upload_idle_seconds=1).start()


def assert_nothing_is_left(site):
    assert entries(site.api().get("/MOM")) == site.inbox("H1") == []
    data = site.settings["data_dir"]
    assert [*data.glob("tmp/*"), *data.glob("blobs/*/*")] == []


@pytest.mark.parametrize("kind", ["mom", "pin"])
@pytest.mark.parametrize("fault", FAULTS)
def test_a_bad_body_gets_its_stated_error_and_leaves_nothing(site, fault, kind):
    spoil, encoding, status, words = FAULTS[fault]
    client, path = (site.machine("H1"), "/files") if kind == "mom" else (site.api(), "/PIN/H1")

    reply = client.post(path, content=spoil(generate(kind)), headers={"Content-Encoding": encoding})

    assert error_of(reply)[0] == status
    assert words in error_of(reply)[1]
    assert_nothing_is_left(site)


def test_a_403_lists_what_is_supported_and_says_more_in_a_header(site):
    wrong_type = site.api().post("/PIN/H1", content=generate("spi"))
    wrong_version = site.api().post("/PIN/H1", content=generate("pin", version="9.9"))

    assert error_of(wrong_type) == (403, "Unsupported file type", ["PIN"])
    assert error_of(wrong_version) == (403, "Unsupported file version", VERSIONS)
    assert "9.9" in wrong_version.headers["stanford-error-detail"]
    assert wrong_version.headers["stanford-error-code"] == "unsupported_version"


@pytest.mark.parametrize(
    "body",
    [
        b"<ProductInstruction/>",
        b'<ProductInstruction xmlns="urn:skogforsk:stanford2010"/>',
        b'<ProductInstruction xmlns="urn:skogforsk:stanford2010" messageType="pin" version="3.1"/>',
    ],
)
def test_an_empty_instruction_never_reaches_a_machine(site, body):
    status, message, _ = error_of(site.api().post("/PIN/H1", content=body))

    assert status == 403 or (status == 400 and "line 1" in message.lower())
    assert_nothing_is_left(site)


def test_a_chunked_body_is_cut_off_at_the_limit(site):
    reply = site.machine("H1").post("/files", content=iter([huge(generate("mom"))]))

    assert error_of(reply)[0] == 413


def test_a_client_that_hangs_up_leaves_nothing_even_if_what_came_is_a_whole_file(site, caplog):
    report = generate("mom")
    caplog.set_level("INFO", "stanford_api.requests")

    with started_upload(site, "H1", len(report) + 1, report):
        pass

    wait_until(lambda: any(getattr(r, "fields", {}).get("status") == 400 for r in caplog.records))
    assert_nothing_is_left(site)


def test_an_upload_that_stands_still_times_out(impatient):
    with started_upload(impatient, "H1", 1000, b"<?xml") as connection:
        assert next_status(connection) == 408
    assert_nothing_is_left(impatient)


def test_an_upload_that_trickles_times_out_though_it_never_stands_still(impatient):
    with started_upload(impatient, "H1", 1000, b"") as connection:
        while not select.select([connection], [], [], 0.2)[0]:
            connection.sendall(b" ")

        assert next_status(connection) == 408


def test_stalled_uploads_starve_neither_readers_nor_other_machines(install):
    site = install(max_uploads=8).start()
    report = generate("mom")

    with (
        started_upload(site, "H1", len(report), report[:9]) as stalled,
        announced_upload(site, "H1", len(report)) as queued,
    ):
        queued.sendall(report)
        other = site.upload("H2", generate("mom", machine="H2"))
        assert entries(site.api().get("/MOM")) == [other]
        stalled.sendall(report[9:])

        assert next_status(stalled) == 201
        assert [next_status(queued), next_status(queued)] == [100, 200]


def test_below_the_free_space_floor_intake_stops_and_reading_goes_on(install):
    site = install().start()
    stored = site.upload("H1", generate("mom"))
    site.restart(min_free_space="900PiB")

    reply = site.machine("H1").post("/files", content=generate("mom", seed=1))

    assert error_of(reply)[0] == 507
    assert "nearly full" in error_of(reply)[1]
    assert reply.headers["retry-after"]
    assert entries(site.api().get("/MOM")) == [stored]
