import gzip
import io
import tracemalloc
import zipfile
import zlib

import brotli
import pytest

from stanford_api.errors import InvalidInput, StanfordError, TooLarge, UnknownEncoding
from stanford_api.messages.archives.unpack import check_content_encoding, decode_content, unpack
from tests.support.xml_files import hpr, zipped

XML = hpr().encode()
MIB = 2**20
METHODS = [zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA]
CODINGS = [
    ("GZip", gzip.compress),
    ("x-gzip", gzip.compress),
    ("br", lambda data: brotli.compress(data, quality=1)),
    ("deflate", zlib.compress),
    ("deflate", lambda data: zlib.compress(data, wbits=-15)),
    ("gzip, identity,BR", lambda data: brotli.compress(gzip.compress(data), quality=1)),
]


def decode(data, coding, max_bytes=8 * MIB):
    return b"".join(decode_content(io.BytesIO(data), coding, max_bytes=max_bytes))


def members(data, name=None, max_bytes=8 * MIB, **options):
    """Each member's name, with its bytes or the code of its fault."""
    found = []
    for member in unpack(io.BytesIO(data), name, max_bytes=max_bytes, **options):
        try:
            found.append((member.name, b"".join(member.chunks)))
        except StanfordError as error:
            found.append((member.name, error.code))
    return found


def code_of(action, *arguments):
    with pytest.raises(InvalidInput) as raised:
        action(*arguments)
    return raised.value.code


@pytest.mark.parametrize(("coding", "encode"), [*CODINGS, ("", bytes), ("identity", bytes)])
def test_content_is_decoded_up_to_exactly_the_limit(coding, encode):
    data = XML * 2000
    assert decode(encode(data), coding, len(data)) == data
    with pytest.raises(TooLarge, match=str(len(data) - 1)):
        decode(encode(data), coding, len(data) - 1)


@pytest.mark.parametrize(("coding", "encode"), CODINGS)
def test_damaged_content_is_refused_for_its_cause(coding, encode):
    assert code_of(decode, encode(XML)[:-3], coding) == "truncated"
    assert code_of(decode, encode(XML) + b"more", coding) == "corrupt"
    assert code_of(decode, b"", coding) == "empty"


@pytest.mark.parametrize("value", ["zstd", "gzip, compress", "gzip,gzip,gzip,gzip"])
def test_an_unknown_encoding_is_refused_up_front(value):
    with pytest.raises(UnknownEncoding, match=value):
        check_content_encoding(value)


@pytest.mark.parametrize(
    ("data", "name", "expected"),
    [
        (XML, "C:\\export\\Åsen.HPR", "Åsen.HPR"),
        (XML, "misnamed.zip", "misnamed.zip"),
        (XML, None, None),
        (gzip.compress(XML), "out/a.hpr.GZ", "a.hpr"),
        (gzip.compress(XML), "a.hprz", "a.hpr"),
        (gzip.compress(XML[:99]) + gzip.compress(XML[99:]) + bytes(9), "a.hpr", "a.hpr"),
        (zipped({"../../in/b.hpr": XML}), "a.hprz", "b.hpr"),
        (zipped({"b.hpr.gz": gzip.compress(XML)}), "a.txt", "b.hpr"),
        (gzip.compress(zipped({"b.hprz": zipped({"c.hpr": XML})})), None, "c.hpr"),
        *[(zipped({"å.hpr": XML}, method), None, "å.hpr") for method in METHODS],
    ],
    ids=lambda value: "" if isinstance(value, bytes) else None,
)
def test_packing_is_judged_by_content(data, name, expected):
    assert members(data, name) == [(expected, XML)]


def test_every_member_comes_out_but_no_litter():
    litter = ["d/", "__MACOSX/d/._a.hpr", "d/.DS_Store", "d\\Thumbs.db"]
    archive = zipped({"a.hpr": b"<a/>", **dict.fromkeys(litter, b"x"), "d/a.hpr": b"<b/>"})
    assert members(archive) == [("a.hpr", b"<a/>"), ("a.hpr", b"<b/>")]


@pytest.mark.parametrize("encoding", ["cp850", "cp1252", "utf-8"])
def test_names_in_legacy_code_pages_are_read(encoding):
    name = "Sjøåsen.hpr".encode(encoding)
    archive = zipped({"#" * len(name): XML}).replace(b"#" * len(name), name)
    assert members(archive) == [("Sjøåsen.hpr", XML)]


@pytest.mark.parametrize(
    ("offset", "value", "code"),
    [
        (8, 1, "encrypted"),
        (10, 9, "unsupported_compression"),
        (16, 0, "corrupt"),
        (42, 1, "corrupt"),
    ],
)
def test_a_bad_member_does_not_stop_the_next(offset, value, code):
    archive = bytearray(zipped({"bad": XML, "blank": b"", "cut": b"PK\3\4", "good": XML}))
    archive[archive.index(b"PK\1\2") + offset] = value
    assert members(archive) == [
        ("bad", code),
        ("blank", "empty"),
        ("cut", "truncated"),
        ("good", XML),
    ]


@pytest.mark.parametrize("data", [b"", zipped({}), zipped({"folder/": b""})], ids=len)
def test_a_file_with_no_files_in_it_is_empty(data):
    assert code_of(members, data) == "empty"


def test_packed_files_cut_anywhere_are_truncated():
    packed = gzip.compress(XML)
    for cut in range(1, len(packed)):
        assert members(packed[:cut]) == [(None, "truncated")]
    archive = zipped({"a.hprz": zipped({"a.hpr": XML}), "b.hpr": XML}, zipfile.ZIP_STORED)
    for cut in range(4, len(archive)):
        assert code_of(members, archive[:cut]) == "truncated"


@pytest.mark.parametrize("method", METHODS[1:])
def test_a_bomb_comes_out_in_small_pieces(method):
    archive = io.BytesIO(zipped({"bomb": bytes(24 * MIB)}, method))
    tracemalloc.start()
    try:
        with pytest.raises(TooLarge):
            for chunk in next(unpack(archive, None, max_bytes=20 * MIB)).chunks:
                assert len(chunk) <= MIB
        assert tracemalloc.get_traced_memory()[1] < 12 * MIB
    finally:
        tracemalloc.stop()


def test_an_archive_has_limits_of_its_own():
    three = zipped(dict.fromkeys("abc", XML))
    found = members(three, max_total_bytes=2 * len(XML))
    assert found == [("a", XML), ("b", XML), ("c", "too_large")]
    with pytest.raises(TooLarge, match="10000 files"):
        members(zipped(dict.fromkeys(map(str, range(10_001)), b""), zipfile.ZIP_STORED))
    onion = XML
    for _ in range(5):
        onion = zipped({"a": onion})
    assert members(onion) == [("a", "too_many_layers")]


def test_a_failing_disk_is_not_blamed_on_the_file():
    class Failing(io.BytesIO):
        def read(self, size=-1):
            if self.tell():
                raise OSError(5, "Input/output error")
            return super().read(size)

    with pytest.raises(OSError, match="Input/output"):
        list(unpack(Failing(zipped({"a": XML})), None, max_bytes=MIB))
