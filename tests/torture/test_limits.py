"""Input past each limit of docs/reference/files.md, sent to a real server under a memory cap."""

import gzip
import io
import struct
import sys
import zipfile
from pathlib import Path

import brotli
import psutil
import pytest

from stanford_api.messages.generator import generate
from stanford_api.settings import MIB
from tests.support.installation import entries, error_of
from tests.support.processes import peak_resident_bytes
from tests.support.wire import announced_upload, next_status
from tests.support.xml_files import document, envelope, hpr, machine, site, stems, zipped
from tests.torture.servers import Forked

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="The peak is read from /proc")

# The cap counts address space, such as threads' stacks, so the growth is the sharper check.
MEMORY_CAP = 1024 * MIB
MAX_GROWTH = 60 * MIB
MAX_CPU_SECONDS = 8


def blanks(mebibytes, around=None):
    """A valid report that is mostly blanks, as gzip members."""
    head, _, tail = (around or hpr()).encode().rpartition(b"</")
    middle = gzip.compress(b" " * MIB) * mebibytes
    return gzip.compress(head) + middle + gzip.compress(b"</" + tail)


def layers(body, count):
    return layers(gzip.compress(body), count - 1) if count else body


def overlapping_zip():
    """Its thousand entries all point at one stream of a mebibyte that unpacks to nothing."""
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w") as writer:
        writer.writestr("a", b"\0\0\0\xff\xff" * (MIB // 5))
        writer.filelist[0].compress_type = zipfile.ZIP_DEFLATED
        writer.filelist *= 1000
    return archive.getvalue()


def greedy_lzma():
    archive = zipped({"a": hpr()}, zipfile.ZIP_LZMA)
    dictionary = archive.index(b"\x05\x00\x5d") + 3
    return archive[:dictionary] + struct.pack("<I", 2**31) + archive[dictionary + 4 :]


def repeated(template, count):
    return "".join(template.format(number) for number in range(count))


def spi():
    return document("spi", "<SpeciesGroupDefinition><a/></SpeciesGroupDefinition>")


def oin(objects):
    return document("oin", site() * objects)


LOCATION = "<LocationDefinition><LocationKey>{}</LocationKey></LocationDefinition>"
NAMESPACES = "<a " + repeated('xmlns:n{}="u" ', 3500) + ">"

REPORTS = {
    "16 GiB in a small zip": (
        lambda: zipped({f"{n}.gz": gzip.compress(blanks(1000)) for n in range(16)}),
        "times its size",
    ),
    "a gzip bomb": (lambda: gzip.compress(blanks(1100)), "times its size"),
    "LZMA dictionary": (greedy_lzma, "bytes of memory"),
    "files in a zip": (lambda: zipped(dict.fromkeys(map(str, range(10_001)), "x")), "10000 files"),
    "many files in a small zip": (
        lambda: gzip.compress(zipped({str(n): hpr(site(n)) for n in range(9_999)}, 0)),
        "files for its size",
    ),
    "zip directory": (lambda: zipped({f"{n:060000}": "x" for n in range(80)}), "list of members"),
    "overlapping members": (overlapping_zip, "overlap"),
    "layers": (lambda: layers(hpr().encode(), 5), "4 layers"),
    "depth": (lambda: hpr("<a>" * MIB), "nested deeper"),
    "prolog": (lambda: hpr().replace("\n", " " * 2 * MIB, 1), "No root element"),
    "tag": (lambda: hpr(f'<a b="{"c" * 8 * MIB}"/>'), "The tag"),
    "names": (lambda: hpr(repeated("<a{}/>", 200_000)), "different names"),
    "long names": (lambda: hpr(repeated("<a{:040000}/>", 2000)), "long names"),
    "long namespace names": (lambda: hpr(repeated('<a xmlns="u:{:040000}"/>', 2000)), "long names"),
    "namespaces": (lambda: hpr(NAMESPACES * 95 + "</a>" * 95), "namespaces"),
    "objects": (lambda: hpr(site() * 10_001), "10000 objects"),
    "locations": (lambda: document("fpr", machine(repeated(LOCATION, 10_001))), "10000 locations"),
    "machines": (lambda: document("hpr", machine() * 10_001), "Machine elements"),
    "runs": (lambda: hpr(site() + stems(range(0, 200_002, 2))), "separate runs"),
    "identifier": (lambda: hpr(site(user_id="x" * 8 * MIB)), "500 characters"),
}
ENVELOPES = {
    "size": (lambda: blanks(65, envelope(spi().encode()).decode()) + bytes(MIB), "when unpacked"),
    "nesting": (lambda: envelope(envelope(envelope(envelope(spi().encode())))), "nested deeper"),
    "files": (lambda: envelope(zipped(dict.fromkeys(map(str, range(1001)), spi()))), "1000 files"),
    "one file": (lambda: envelope(blanks(65, spi())), "unpack"),
    "all files": (lambda: envelope(*[blanks(60, spi())] * 5), "unpack"),
    "objects": (lambda: envelope(*[oin(5001).encode()] * 2), "10000 objects"),
}


@pytest.fixture(scope="module")
def server(forker, tmp_path_factory):
    with Forked(forker, tmp_path_factory.mktemp("limits"), memory_cap=MEMORY_CAP).running() as it:
        it.upload("H1", generate("hpr"))
        it.api().post("/ENV/H1", content=envelope(spi().encode())).raise_for_status()
        yield it


@pytest.fixture
def post(server, record_property):
    """Sends a body, and checks what it cost. Processor time is the same on a busy machine."""
    process = psutil.Process(server.process.pid)

    def post(client, path, body, headers=None):
        Path(f"/proc/{process.pid}/clear_refs").write_text("5")
        resident, seconds = process.memory_info().rss, sum(process.cpu_times()[:2])
        reply = client.post(path, content=body, headers=headers, timeout=150)
        growth = peak_resident_bytes(process) - resident
        seconds = sum(process.cpu_times()[:2]) - seconds
        record_property("cost", f"{len(body)} bytes, {seconds:.2f} s, +{growth // MIB} MiB")
        assert growth < MAX_GROWTH
        assert seconds < MAX_CPU_SECONDS
        assert entries(server.api().get("/HPR"))
        return reply

    return post


@pytest.mark.parametrize("shape", REPORTS)
def test_a_report_past_a_limit_is_refused_cheaply(server, post, shape):
    make, words = REPORTS[shape]

    status, message, _ = error_of(post(server.machine("H1"), "/files", make()))

    assert status == (400 if shape == "overlapping members" else 413), message
    assert words in message


@pytest.mark.parametrize("shape", ENVELOPES)
def test_an_envelope_past_a_limit_is_refused_cheaply(server, post, shape):
    make, words = ENVELOPES[shape]

    status, message, _ = error_of(post(server.api(), "/ENV/H1", make()))

    assert (status, words in message) == (413, True), message


def test_a_content_encoding_bomb_is_refused_cheaply(server, post):
    body = brotli.compress(blanks(2000), quality=4)

    reply = post(server.machine("H1"), "/files", body, {"Content-Encoding": "gzip, br"})

    assert reply.status_code == 413


@pytest.mark.parametrize(
    ("make", "words"),
    [
        pytest.param(lambda: blanks(2), f"limit of {MIB} bytes when unpacked", id="one file"),
        pytest.param(
            lambda: zipped({str(n): hpr(" " * (MIB - 1000)) for n in range(17)}),
            f"limit of {16 * MIB} bytes",
            id="one archive",
        ),
    ],
)
def test_the_size_setting_bounds_what_an_upload_unpacks_to(forker, tmp_path, make, words):
    with Forked(forker, tmp_path, max_report_size=MIB).running() as small:
        status, message, _ = error_of(small.machine("H1").post("/files", content=make()))

    assert (status, words in message) == (413, True), message


def test_a_declared_size_past_the_limit_is_refused_before_the_body(server):
    with announced_upload(server, "H1", 1024 * MIB + 1) as connection:
        assert next_status(connection) == 413


def test_reports_at_the_limit_of_objects_are_indexed_cheaply(server, post):
    many = "".join(site(n, f"site-{n}", f"org-{n}") for n in range(10_000))
    scattered = site(0) + stems(range(0, 100_000, 2), 0)
    for body in (many, scattered, site(0) * 10_000):
        assert post(server.machine("H1"), "/files", hpr(body)).status_code == 201

    found = server.run("objects", "--object", "site-9999", "--json").json()
    assert [each["business_id"] for each in found] == ["org-9999"]
