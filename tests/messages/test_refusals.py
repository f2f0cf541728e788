import subprocess
import sys

import pytest

from stanford_api.errors import InvalidInput, TooLarge, UnsupportedType, UnsupportedVersion
from stanford_api.messages.reader import MessageReader, read_message
from tests.support.xml_files import document, hpr, machine, site, stems


def refusal(kind, data, **options):
    with pytest.raises(kind) as raised:
        read_message([data.encode() if isinstance(data, str) else data], **options)
    return raised.value


@pytest.mark.parametrize(
    ("data", "code", "words"),
    [
        (document("pin", "<broken"), "unsupported_type", "type PIN"),
        ('<DesignInstruction xmlns="urn:skogforsk:stanford2010"/>', "unsupported_type", "Design"),
        ("<HarvestedProduction/>", "not_stanford", "namespace"),
        ("<html><br></html>", "not_stanford", "html"),
        ("<!doctype html><html>", "not_stanford", "web page"),
        ('{"stems": []}', "not_stanford", "not XML"),
        (b"%PDF-1.7\n\xff", "not_stanford", "PDF"),
        (b"7z\xbc\xaf\x27\x1c", "not_stanford", "7z"),
        (b"1 2 \r\nPRI~1 3 \r\nISO 8859-1~2 1 \r\n\xc5sen~", "classic_stanford", "(.pri)"),
        ("1 2\nAPT~", "classic_stanford", "(.apt)"),
    ],
)
def test_another_kind_of_file_is_named_along_with_the_accepted_types(data, code, words):
    error = refusal(UnsupportedType, data, types=["mom", "hpr"])
    assert (error.code, error.entries) == (code, ("HPR", "MOM"))
    assert words in error.message


@pytest.mark.parametrize("version", ["2.0", "", "9.9"])
def test_a_bad_version_is_refused_as_soon_as_the_root_is_seen(version):
    reader = MessageReader(types=["hpr"], versions=["3.1", "3.2"])
    with pytest.raises(UnsupportedVersion) as raised:
        reader.feed(hpr(version=version).partition("<HarvestedProductionHeader")[0].encode())
    assert raised.value.entries == ("3.1", "3.2")


@pytest.mark.parametrize(
    "data", [b"", b" \r\n", b"\xef\xbb\xbf", b"\xff\xfe", b"\0" * 4096], ids=len
)
def test_a_file_with_nothing_in_it_is_empty(data):
    assert refusal(InvalidInput, data).code == "empty"


@pytest.mark.parametrize(
    ("encoding", "padding", "step"), [("utf-8", 0, 1), ("utf-8", 64, 11), ("utf-16", 0, 11)]
)
def test_a_file_cut_anywhere_is_truncated(encoding, padding, step):
    data = hpr(site() + "<!-- note --><a><![CDATA[x]]></a>").rstrip().encode(encoding)
    cuts = range(3, len(data), step)
    assert {refusal(InvalidInput, data[:cut] + bytes(padding)).code for cut in cuts} == {
        "truncated"
    }


@pytest.mark.parametrize(
    "fault", ["<a></b>", "&nbsp;", "A & B", "\x01", "\0", "<x:a/>", '<a b="/>', "<!-- -- -->", "<<"]
)
def test_malformed_xml_is_refused_with_its_line(fault):
    error = refusal(InvalidInput, "\n" + hpr(f"<!--\n--><?p\n?>{fault}"))
    assert error.code == "malformed_xml"
    assert "line 8" in error.message


@pytest.mark.parametrize("filler", [b"<a/>", b"a", b" ", b"\n"])
@pytest.mark.parametrize("fault", ["&", '<a b="<'])
def test_a_fault_that_stalls_the_parser_is_found_without_reading_on(fault, filler):
    reader = MessageReader(types=["hpr"], versions=["3.1"])
    with pytest.raises((InvalidInput, TooLarge), match="line 5"):
        reader.feed(hpr("|").partition("|")[0].encode() + fault.encode() + filler * 2_000_000)


def test_two_files_joined_together_are_malformed():
    assert refusal(InvalidInput, hpr() + hpr()).code == "malformed_xml"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_dtd_is_refused(encoding):
    text = hpr("&a;").replace("\n", '\n<!DOCTYPE x [<!ENTITY a "b">]>', 1)
    error = refusal(InvalidInput, text.encode(encoding))
    assert (error.code, "line 2" in error.message) == ("dtd", True)


def nested(depth):
    return hpr("<a>" * (depth - 2) + "</a>" * (depth - 2))


def test_the_depth_limit_is_exact():
    assert read_message([nested(100).encode()]).type == "hpr"
    assert refusal(TooLarge, nested(101)).code == "too_deep"
    assert refusal(TooLarge, nested(5000)).code == "too_deep"
    assert refusal(TooLarge, nested(6), max_depth=5).code == "too_deep"


def test_identifiers_are_refused_rather_than_cut_but_names_are_cut():
    text = hpr(site(user_id="u" * 500, extra=f"<ObjectName>{'n' * 5000}</ObjectName>"))
    (found,) = read_message([text.encode()]).objects
    assert (len(found.user_id), len(found.name)) == (500, 500)


LONG = "1" * 501
OVER_A_LIMIT = {
    "machine id": (lambda: document("mom", machine(machine_id=LONG)), "identifier_too_long"),
    "machine key": (lambda: document("mom", machine(key=LONG)), "identifier_too_long"),
    "object id": (lambda: hpr(site(user_id=LONG)), "identifier_too_long"),
    "hollow id": (lambda: hpr(site(business_id=f"1{' ' * 600_000}2")), "identifier_too_long"),
    "objects": (lambda: hpr("<ObjectDefinition/>" * 10_001), "too_many_items"),
    "runs": (lambda: hpr(site() + stems(range(0, 200_002, 2))), "too_many_items"),
    "tag": (lambda: hpr(f'<a b="{">" * 70_000}"/>'), "tag_too_long"),
    "names": (lambda: hpr("".join(f"<a{n}/>" for n in range(101_000))), "too_many_names"),
    "prolog": (lambda: hpr().replace("\n", " " * 1_200_000, 1), "prolog_too_long"),
}


@pytest.mark.parametrize("shape", OVER_A_LIMIT)
def test_a_file_over_a_limit_is_told_the_limit(shape):
    make, code = OVER_A_LIMIT[shape]
    error = refusal(TooLarge, make())
    assert (error.code, "limit of" in error.message) == (code, True)


MEASURE_GROWTH = """
import sys, psutil
from stanford_api.messages.reader import read_message
process, sizes = psutil.Process(), []
def chunks():
    start, end = sys.argv[1].encode().split(b"|")
    yield start
    for opening, unit, closing in [
        (b"<MachineKey>K1", b" ", b"</MachineKey>"),
        (b"<a/>", b"text &amp; more text ", b""),
        (b"<!--", b"x", b"-->"),
        (b"<a><![CDATA[", b"x", b"]]></a>"),
        (b"<Stem>", b"<Log>%b</Log>" % (b"1" * 200), b"</Stem>"),
    ]:
        yield opening
        for _ in range(40):
            yield unit * (2**20 // len(unit))
            sizes.append(process.memory_info().rss)
        yield closing
    yield end
read_message(chunks())
print(max(sizes) - sizes[0])
"""


def test_memory_does_not_grow_with_a_giant_text_comment_or_element():
    command = [sys.executable, "-c", MEASURE_GROWTH, hpr("|")]
    assert int(subprocess.run(command, capture_output=True, check=True).stdout) < 20 * 2**20
