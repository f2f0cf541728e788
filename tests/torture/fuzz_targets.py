"""The parsers that we wrote, each with seeds. A target may raise StanfordError and nothing else."""

import base64
import gzip
import hashlib
import io
import re
import struct
import tempfile
import zipfile
import zlib
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from email.message import EmailMessage
from pathlib import Path
from types import SimpleNamespace

import brotli

from stanford_api.access import acl_csv
from stanford_api.auth import authenticators
from stanford_api.clients.toa4 import read_lab_file
from stanford_api.common import dispositions, spreadsheet, times
from stanford_api.errors import StanfordError
from stanford_api.messages.archives import patches
from stanford_api.messages.archives.unpack import decode_content, unpack
from stanford_api.messages.archives.upload import Upload
from stanford_api.messages.deliveries import reports_in
from stanford_api.messages.generator import Repair, Site, generate
from stanford_api.messages.instructions import check_instruction
from stanford_api.messages.monitoring import read_monitoring
from stanford_api.messages.reader import read_message
from stanford_api.messages.types import DEFAULT_VERSIONS, INSTRUCTION_TYPES
from stanford_api.web import downloads, negotiation
from stanford_api.web.api import parameters
from tests.support.production_fuzz_target import figure_seeds, read_figures
from tests.support.xml_files import document, hpr, zipped

LIMIT = 1024 * 1024
CODINGS = ("gzip", "br", "deflate", "gzip, br")
BASE = bytes(range(256)) * 64


@dataclass(frozen=True)
class Target:
    run: Callable[[bytes], object]
    modules: tuple[str, ...]
    """Whose branches guide the search, as the starts of their names."""
    seeds: Callable[[], list[bytes]]


def packing(data):
    for member in unpack(io.BytesIO(data), "a.hpr.gz", max_bytes=LIMIT, sent_bytes=len(data)):
        with suppress(StanfordError):
            assert sum(map(len, member.chunks)) <= LIMIT
        (member.name or "").encode()


def packing_seeds():
    xml = hpr().encode()
    methods = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA)
    zips = [zipped({"å/a.hpr": xml, "b.gz": gzip.compress(xml, mtime=0)}, m) for m in methods]
    return [*zips, zipped({"a.zip": zips[1]}, 0), gzip.compress(zips[0], mtime=0) * 2]


def content_encoding(data):
    coding = CODINGS[sum(data[:1]) % len(CODINGS)]
    assert sum(map(len, decode_content(io.BytesIO(data[1:]), coding, max_bytes=LIMIT))) <= LIMIT


def content_encoding_seeds():
    xml = hpr().encode()
    zipped_xml, deflated = gzip.compress(xml, mtime=0), zlib.compress(xml)
    bodies = (zipped_xml, brotli.compress(xml), deflated, brotli.compress(zipped_xml))
    return [b"\2" + deflated[2:-4], *(bytes([n]) + body for n, body in enumerate(bodies))]


def reader(data):
    """Where the network happened to cut a file must not change what is made of it."""

    def outcome(chunks):
        with suppress(StanfordError):
            return read_message(chunks)

    cut = zlib.crc32(data) % (len(data) + 1)
    assert outcome([data]) == outcome([data[:cut], data[cut:]])


def reader_seeds():
    text = hpr().replace("0106", "<![CDATA[01]]><!-- a -->06<?b c?>")
    forms = [text.encode(name) for name in ("utf-8", "utf-8-sig", "utf-16", "utf-32-be", "cp1252")]
    legacy = text.replace("utf-8", "iso-8859-1").encode("latin-1")
    sites = [Site(business_id="north", numbers=[1, 3], closed=True)]
    newer = [generate(code, version="4.1") for code in ("spr", "ena")]
    return [*forms, *newer, legacy, generate("fpr", sites=sites), generate("oin", sites=sites)]


def instruction(data):
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "instruction")).write_bytes(data)
        check_instruction(path, types=INSTRUCTION_TYPES, versions=DEFAULT_VERSIONS)


def instruction_seeds():
    spi = document("spi", "<SpeciesGroupDefinition>\n<a/>\n</SpeciesGroupDefinition>").encode()
    plain = generate("env", embedded=[spi])
    packed = (generate("env", embedded=[x], base64=True) for x in (spi, zipped({"a": spi}), plain))
    envelopes = [plain, *packed]
    documents = re.compile(rb"<MessageDocument\b.*</MessageDocument>", re.DOTALL)
    attached = [
        documents.sub(lambda found: found[0] + found[0].replace(b"Document", b"Attachment"), each)
        for each in envelopes
    ]
    return [spi, generate("oin"), *envelopes, *attached]


def delivery(data):
    for member in reports_in(Upload(io.BytesIO(data)), max_bytes=LIMIT):
        with suppress(StanfordError):
            read_message(member.chunks)


def delivery_seeds():
    xml = hpr().encode()
    inner, outer = EmailMessage(), EmailMessage()
    for mail in (inner, outer):
        mail["From"], mail["Subject"] = "h1@example.com", "Rapport från H1"
        mail.set_content("Attached.")
    inner.add_attachment(zipped({"a.hpr": xml}), "application", "zip", filename="å.hprz")
    inner.set_boundary("inner")
    outer.add_attachment(inner)
    outer.add_attachment(xml.decode(), "xml", cte="quoted-printable", filename="b.hpr")
    outer.set_boundary("outer")
    envelopes = (generate("env", embedded=[xml], base64=form) for form in (False, True))
    return [inner.as_bytes(), outer.as_bytes(), *envelopes]


def monitoring_seeds():
    stops = (Repair(spare_parts=[("a", "b", 2)], description="c", combined=c) for c in (0, 1))
    newer = generate("mom", version="4.1", repairs=[Repair()])
    return [newer, *(generate("mom", repairs=[stop]) for stop in stops)]


def cells(data):
    spreadsheet.read_rows(data, is_header=lambda row: len(row) > 1)


def saved(*texts):
    codings = ("utf-8", "utf-8-sig", "utf-16", "cp1252")
    return lambda: [text.encode(coding) for text in texts for coding in codings]


ACCESS_TABLES = saved(
    'User,BaseMachineManufacturerID,LoggingOrg.BusinessID,File types\r\nÅ,007,*,"hpr, mom"\r\n',
    "sep=;\nUser;Pass-word;BaseMachineManufacturerID;LoggingOrg.-BusinessID;File types\n"
    'Hub;;="007";* (All);* (All)\n;;H2;\'=1;pin\n',
)
LAB_FILES = saved(
    "serialnum,sampledate,water,acidnum,sampler\n007,2024-03-25T08:00+02:00,< 5,0.03,Åsa\n",
    "Equipnum;Sample date;Water (ppm);ACIDNUM\r\n7;25.3.2024;<5;1 000,03\r\n8;45376;3E-2;ND\r\n",
    'equipnum\tsampledate\twater\n="7"\tMay 2nd, 2024 1:00 PM\t1\n8\t3/25/24\t2\n',
)


def instant(data):
    # This one parser's contract is ValueError, which each caller words for itself.
    try:
        moment = times.parse_instant(data.decode("latin-1"))
    except ValueError:
        return
    assert times.parse_instant(times.format_instant(moment)) == moment.replace(microsecond=0)


def query(data):
    text, _, header = data.partition(b"\n")
    headers = {"businessid": header.decode("latin-1")} if header else {}
    for read in (parameters.report_filter, parameters.business_id):
        with suppress(StanfordError):
            repr(read(SimpleNamespace(query=text, headers=headers))).encode()


def accept_encoding(data):
    chosen = negotiation.preferred_encodings.__wrapped__(data.decode("latin-1"))
    assert chosen
    assert set(chosen) <= {"br", "gzip", "deflate", "identity"}


def disposition(data):
    if name := dispositions.name_in(data.decode("latin-1")):
        header = dispositions.attachment(name)
        assert header.isascii()
        assert header.isprintable()
        assert dispositions.name_in(header) == name


def byte_range(data):
    if wanted := downloads._range(data.decode("latin-1"), 1000):
        assert wanted[0] >= 0
        assert wanted[1] <= 1000


def basic(data):
    for value in (data, b"Basic " + base64.b64encode(data)):
        if secret := authenticators.Basic().identify({"authorization": value.decode("latin-1")}):
            assert secret.value.encode()


def rebuilt(data):
    found = patches.PatchReader(io.BytesIO(data))
    # The server refuses a larger target before it rebuilds.
    if found.target.size <= LIMIT:
        yield from found.rebuild(lambda offset, length: BASE[offset : offset + length])


def patch(data):
    """As it is, and with its steps packed here, since few changes survive unpacking."""
    for body in (data, data[:45] + brotli.compress(data[45:], quality=0)):
        with suppress(StanfordError):
            assert sum(map(len, rebuilt(body))) <= LIMIT


def patch_seeds():
    new = BASE[100:400] + b"and more"
    header = b"SFP1" + struct.pack(">Q32sB", len(new), hashlib.sha256(new).digest(), 0)
    steps = struct.pack(">cQIcI8s", b"C", 100, 300, b"I", 8, b"and more")
    whole = header + brotli.compress(steps)
    assert b"".join(rebuilt(whole)) == new
    return [whole, header + steps]


def planted(data):
    """A fault that blind mutation would need billions of tries for."""
    if len(data) > 3 and data[0] == 71 and data[1] == 114 and data[2] == 97 and data[3] == 110:
        raise KeyError("the planted fault")


def given(*seeds):
    return lambda: list(seeds)


_PACKING = ("messages.archives", "messages.names")
_XML = ("messages.reader", "messages.xml")
_CHECKS = ("messages.instructions", "messages.envelopes", "messages.schemas.validation")

TARGETS = {
    "packing": Target(packing, _PACKING, packing_seeds),
    "content-encoding": Target(content_encoding, _PACKING, content_encoding_seeds),
    "reader": Target(reader, (*_XML, "messages.collector", "common.times"), reader_seeds),
    "instruction": Target(instruction, (*_XML, *_CHECKS, *_PACKING), instruction_seeds),
    "delivery": Target(
        delivery, ("messages.deliveries", "messages.envelopes", *_PACKING), delivery_seeds
    ),
    "monitoring": Target(
        lambda data: read_monitoring([data]), ("messages.monitoring",), monitoring_seeds
    ),
    "production": Target(read_figures, ("production.parsing",), figure_seeds),
    "spreadsheet": Target(cells, ("common.spreadsheet",), ACCESS_TABLES),
    "access-table": Target(
        acl_csv.read_table, ("common.spreadsheet", "access.acl_csv"), ACCESS_TABLES
    ),
    "lab-file": Target(
        lambda data: read_lab_file(data, apprtype="TRN"),
        ("common.spreadsheet", "clients.toa4.lab"),
        LAB_FILES,
    ),
    "times": Target(
        instant, ("common.times",), given(b"2025-03-14T12:00:00.5+01:00", b"0001-01-01")
    ),
    "query": Target(
        query,
        ("web.api.parameters", "common.times", "common.text"),
        given(b"StartDate=2025-03-14&endtime=2026-01-01T00:00+01&ObjectUserID=%C3%85", b"a=1\n1"),
    ),
    "accept-encoding": Target(
        accept_encoding, ("web.negotiation",), given(b"gzip;q=0.5, br, identity;q=0, *;q=1e-1")
    ),
    "disposition": Target(
        disposition,
        ("common.dispositions", "common.text"),
        given(b"attachment; filename*=UTF-8''%C3%85.hpr", b'inline; filename="a\\"; b.hpr"'),
    ),
    "range": Target(byte_range, ("web.downloads",), given(b"bytes=0-99", b"bytes=-5")),
    "basic": Target(basic, ("auth.authenticators", "common.text"), given(b"Basic YTpi", b"a:b")),
    "patch": Target(patch, ("messages.archives",), patch_seeds),
}
CONTROL = Target(planted, (), given(b"...."))
