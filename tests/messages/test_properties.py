import gzip
import io
import zipfile
from contextlib import suppress
from itertools import pairwise
from unittest.mock import patch

import brotli
import pytest
from hypothesis import given
from hypothesis import strategies as st
from lxml import etree

from stanford_api.errors import FILE_FAULTS
from stanford_api.messages.archives.unpack import decode_content, unpack
from stanford_api.messages.generator import generate
from stanford_api.messages.instructions import check_instruction
from stanford_api.messages.reader import read_message
from stanford_api.messages.xml.decoding import as_utf8, hardened_parser
from tests.support.xml_files import document, hpr, site, stems, zipped

TEXT = hpr(
    site(extra="<ObjectName> a <![CDATA[<b>]]] ]]> €<!-- c --></ObjectName>") + stems([1, 3])
)
XML = TEXT.encode()
SPLINTERS = [b"<", b">", b"&", b'"', b"<!--", b"]]>", b"<?", b"<![CDATA[", b"\0", b"\xff" * 4, b""]


@st.composite
def mangled(draw, *originals):
    data = bytearray(draw(st.sampled_from(originals)))
    random = draw(st.randoms(use_true_random=True))
    for _ in range(draw(st.integers(1, 3))):
        start = random.randrange(len(data))
        new = draw(st.sampled_from(SPLINTERS) | st.binary(max_size=4))
        data[start : start + random.choice([0, len(new), len(new), 9])] = new
    return bytes(data)


def split(data, cuts):
    edges = [0, *sorted(cut % len(data) for cut in cuts), len(data)]
    return [data[start:end] for start, end in pairwise(edges)]


def read_or_none(chunks):
    try:
        return read_message(chunks)
    except FILE_FAULTS as error:
        assert error.message
        return None


CUTS = st.lists(st.integers(0, 5000), max_size=40)


@given(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]), CUTS)
def test_chunk_and_batch_boundaries_do_not_matter(encoding, cuts):
    data = TEXT.encode(encoding)
    whole = read_message([data])
    assert whole.objects[0].name == "a <b>]]]  €"
    with (
        patch("stanford_api.messages.xml.stream._BATCH_BYTES", 1),
        patch("stanford_api.messages.xml.walker._PROBE_EVERY_BYTES", 50),
    ):
        assert read_message(split(data, cuts)) == whole
        assert read_message(split(data, range(len(cuts), len(data), 17))) == whole


@given(mangled(XML, TEXT.encode("utf-16"), generate("fpr")), CUTS)
def test_mangled_xml_is_read_or_refused_alike_in_any_chunks(data, cuts):
    assert read_or_none(split(data, cuts)) == read_or_none([data])


@given(mangled(XML))
def test_whatever_is_well_formed_reaches_the_parser_unchanged(data):
    try:
        expected = etree.XML(data, etree.XMLParser(remove_comments=True, remove_pis=True))
    except etree.XMLSyntaxError:
        return
    parser = hardened_parser()
    for piece in as_utf8([data]):
        parser.feed(piece)
    assert etree.tostring(parser.close()) == etree.tostring(expected)


@pytest.mark.parametrize("method", [0, zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA])
@given(data=st.data())
def test_a_mangled_archive_never_gives_other_bytes(method, data):
    packed = gzip.compress(XML, mtime=0)
    original = zipped({"å.hpr": XML, "b.hpr.gz": packed}, method)
    source = data.draw(mangled(original, original, packed))
    with suppress(*FILE_FAULTS):
        for member in unpack(io.BytesIO(source), None, max_bytes=100_000):
            with suppress(*FILE_FAULTS):
                assert b"".join(member.chunks) in (XML, source)


@given(
    st.sampled_from(["br", "deflate", "gzip"]),
    mangled(brotli.compress(XML), gzip.compress(XML, mtime=0)),
)
def test_mangled_content_is_refused_or_stays_within_the_limit(coding, data):
    with suppress(*FILE_FAULTS):
        assert sum(map(len, decode_content(io.BytesIO(data), coding, max_bytes=2000))) <= 2000


OIN = document("oin", site()).encode()


@given(data=mangled(OIN, *(generate("env", embedded=[OIN], base64=b) for b in (False, True))))
def test_a_mangled_instruction_is_refused_or_still_holds_its_object(tmp_path, data):
    (tmp_path / "a").write_bytes(data)
    with suppress(*FILE_FAULTS):
        facts = check_instruction(tmp_path / "a", types=["oin", "env"], versions=["3.1"])
        assert facts.objects or facts.embedded[0].objects
