import base64
import gzip
from concurrent.futures import ThreadPoolExecutor
from xml.sax.saxutils import escape

import pytest

from stanford_api.errors import (
    FILE_FAULTS,
    InvalidInput,
    TooLarge,
    UnsupportedType,
    UnsupportedVersion,
)
from stanford_api.messages.generator import generate
from stanford_api.messages.instructions import check_instruction
from stanford_api.messages.types import DEFAULT_VERSIONS, INSTRUCTION_TYPES, NAMESPACE, TYPES
from tests.support.shared import shared_path
from tests.support.xml_files import document, hpr, site, zipped

OIN = document("oin", site())
EMPTY_PIN = document("pin", "")


@pytest.fixture
def check(tmp_path):
    def check(xml, name="instruction", types=INSTRUCTION_TYPES):
        path = tmp_path / name
        path.write_bytes(xml.encode() if isinstance(xml, str) else xml)
        return check_instruction(path, types=types, versions=DEFAULT_VERSIONS)

    return check


def embedded(content, name="Document"):
    if isinstance(content, bytes):
        method, text = "Base64", base64.encodebytes(content).decode()
    else:
        method, text = "None", content if content.startswith("<![") else escape(content)
    element = f'<Embedded{name} encodingMethod="{method}">\n{text}</Embedded{name}>'
    return f"<Message{name}>{element}</Message{name}>"


def envelope(content=OIN, attachment=None):
    attached = "" if attachment is None else embedded(attachment, "Attachment")
    body = f"<StanForD2010Message>{embedded(content)}{attached}</StanForD2010Message>"
    return document("env", body)


@pytest.mark.parametrize("code", INSTRUCTION_TYPES)
def test_a_whole_instruction_passes_and_an_empty_one_never_does(check, code):
    assert check(generate(code)).type == code
    root = TYPES[code].root
    for attributes in ("", f'xmlns="{NAMESPACE}"', f'xmlns="{NAMESPACE}" version="3.1"'):
        with pytest.raises(FILE_FAULTS):
            check(f"<{root} {attributes}/>")
    with pytest.raises(InvalidInput, match=f"line 5, element {root}: Missing child"):
        check(document(code, ""))


def test_real_instructions_pass(check):
    inside = check(shared_path("samples", "deere-3.3.hrv.env").read_bytes(), types=["env"]).embedded
    alone = [shared_path("samples", f"deere-3.3.{code}") for code in ("oin", "spi", "pin")]
    assert inside == tuple(check(path.read_bytes()) for path in alone)


def test_a_fault_deep_in_a_large_file_is_named_by_line_and_element(check):
    good = "<ProductDefinition>\n<ProductUserID>1</ProductUserID></ProductDefinition>\n"
    note = f"<Note>{('å &amp; ' * 100 + chr(10)) * 1000}</Note>"
    with pytest.raises(InvalidInput, match="line 11004, element ProductDefinition") as raised:
        check(document("pin", good * 5000 + note + "<ProductDefinition/>\n" + good))
    assert raised.value.code == "invalid_instruction"


def test_checks_in_parallel_each_get_their_own_verdict(check):
    def verdict(blank_lines):
        with pytest.raises(InvalidInput) as raised:
            check(document("pin", "\n" * blank_lines), name=str(blank_lines))
        return raised.value.message

    with ThreadPoolExecutor(8) as pool:
        for blank_lines, message in enumerate(pool.map(verdict, range(40))):
            assert f"line {5 + blank_lines}," in message


def test_a_machine_cannot_be_told_another_type_or_owner_than_we_checked(check):
    with pytest.raises(InvalidInput, match="messageType"):
        check(OIN.replace('messageType="oin"', 'messageType="pin"'))
    with pytest.raises(InvalidInput, match="more than one BusinessID"):
        check(OIN.replace("</BusinessID>", "</BusinessID><BusinessID>7</BusinessID>"))
    with pytest.raises(InvalidInput, match="inside"):
        check(OIN.replace(">0106<", "><a/>0106<"))


PACKINGS = {
    "escaped": OIN,
    "escaped, declaring another encoding": OIN.replace("utf-8", "iso-8859-1"),
    "cdata": f"<![CDATA[{OIN}]]>",
    "base64": OIN.encode(),
    "utf-16": OIN.encode("utf-16"),
    "gzip": gzip.compress(OIN.encode()),
    "zip": zipped({"a.oin": OIN}),
}


@pytest.mark.parametrize("packing", PACKINGS)
def test_a_message_is_found_as_a_document_and_as_an_attachment(check, packing):
    facts = check(envelope(PACKINGS[packing], PACKINGS[packing]), types=["env"])
    assert [inner.objects for inner in facts.embedded] == [check(OIN).objects] * 2


@pytest.mark.parametrize("pack", [str, str.encode, "<![CDATA[{}]]>".format])
def test_a_message_of_many_batches_comes_out_whole(check, pack):
    oin = document("oin", "".join(site(key) for key in range(6000)))
    assert check(envelope(pack(oin))).embedded[0].objects == check(oin).objects


@pytest.mark.parametrize(
    ("content", "kind"),
    [
        (EMPTY_PIN, InvalidInput),
        (OIN[:-30], InvalidInput),
        ("", InvalidInput),
        (zipped({"a.oin": OIN, "b.pin": EMPTY_PIN}), InvalidInput),
        (envelope(EMPTY_PIN), InvalidInput),
        (hpr(), UnsupportedType),
        (b"%PDF-1.7", UnsupportedType),
        (OIN.replace("3.1", "2.0"), UnsupportedVersion),
        (envelope(envelope(envelope())), TooLarge),
        (zipped(dict.fromkeys(map(str, range(3)), document("oin", site() * 3400))), TooLarge),
    ],
    ids=range(10),
)
def test_each_embedded_document_is_checked_as_if_posted_alone(check, content, kind):
    with pytest.raises(kind, match="document embedded at line 4") as raised:
        check(envelope(content))
    assert raised.value.code not in ("truncated", "empty")


def test_embedded_content_must_be_text_and_sound_base64(check):
    with pytest.raises(InvalidInput, match="Base64"):
        check(envelope(b"abc").replace("YWJj", "YW*å"))
    with pytest.raises(InvalidInput, match="element ProductInstruction"):
        check(envelope(attachment="|").replace("|", "<ProductInstruction/>"))


@pytest.mark.parametrize(
    "attachment",
    [
        b"%PDF-1.7\n\xff\x00",
        b"",
        "Mind the power line",
        '<!DOCTYPE svg><svg xmlns="http://www.w3.org/2000/svg"/>',
        zipped({"map.shp": b"\0\0\x27\x0a", "map.prj": b""}),
    ],
    ids=range(5),
)
def test_maps_and_other_attachments_pass(check, attachment):
    assert len(check(envelope(attachment=attachment)).embedded) == 1


@pytest.mark.parametrize(
    "attachment",
    [
        EMPTY_PIN,
        "<ProductInstruction/>",
        "junk" + OIN,
        ("junk" + OIN).encode("utf-16"),
        OIN.replace("\n", "<!DOCTYPE x>", 1),
        b'<?xml version="1.0" encoding="UTF-7"?>+ADw-Obj+AGU-ctInstruction/+AD4-',
        OIN.encode("cp037"),
        "1 2\nAPT~",
        b"7z\xbc\xaf\x27\x1c",
        b"MZ" + zipped({"a.oin": OIN}),
        zipped({"map.shp": b"x", "inner.zip": zipped({"a.txt": EMPTY_PIN})}),
    ],
    ids=range(11),
)
def test_no_unchecked_message_slips_through_as_an_attachment(check, attachment):
    with pytest.raises(FILE_FAULTS, match="attachment embedded at line"):
        check(envelope(attachment=attachment))


def test_an_external_document_is_left_alone_with_a_warning(check, tmp_path):
    (tmp_path / "a.pin").write_text(EMPTY_PIN)
    location = f"<DocumentLocation>{(tmp_path / 'a.pin').as_uri()}</DocumentLocation>"
    holder = f"<MessageDocument><ExternalDocument>{location}</ExternalDocument></MessageDocument>"
    facts = check(document("env", f"<StanForD2010Message>{holder}</StanForD2010Message>"))
    assert facts.embedded == ()
    assert "external document" in facts.warnings[0]
