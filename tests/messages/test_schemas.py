import pytest
from lxml import etree

from stanford_api.common.bundled import bundled_folder
from stanford_api.errors import InvalidInput
from stanford_api.messages.generator import generate
from stanford_api.messages.instructions import check_instruction
from stanford_api.messages.reader import read_message
from stanford_api.messages.schemas.official import OfficialSchemas, collect_schemas, report_warnings
from stanford_api.messages.schemas.validation import first_violation
from stanford_api.messages.schemas.xsd import profile
from stanford_api.messages.types import NAMESPACE, TYPES
from tests.support.shared import shared_path
from tests.support.xml_files import document, zipped


def schema(body):
    return (
        f'<xs:schema xmlns:xs="http://www.w3.org/2001/XMLSchema" xmlns="{NAMESPACE}" '
        f'targetNamespace="{NAMESPACE}" elementFormDefault="qualified">{body}</xs:schema>'
    ).encode()


def message_schema(root, child, location="../common/SHARED.xsd"):
    return schema(
        f'<xs:include schemaLocation="{location}"/><xs:element name="{root}"><xs:complexType>'
        f'<xs:sequence><xs:element name="{root}Header"/><xs:element name="{child}" type="Priced"/>'
        '</xs:sequence><xs:anyAttribute processContents="skip"/></xs:complexType></xs:element>'
    )


FILES = {
    "ProductInstruction_V3p1.xsd": message_schema("ProductInstruction", "ProductDefinition"),
    "HarvestedProduction_V3p1.xsd": message_schema("HarvestedProduction", "Machine"),
    "Shared.xsd": schema(
        '<xs:complexType name="Priced"><xs:sequence><xs:element name="Price" type="xs:int"/>'
        "</xs:sequence></xs:complexType>"
    ),
}
OFFICIAL = OfficialSchemas(FILES)


def check_pin(folder, content, version="3.1"):
    path = folder / "a.pin"
    body = f"<ProductDefinition>\n{content}</ProductDefinition>"
    path.write_text(document("pin", body, version=version))
    return check_instruction(path, types=["pin"], versions=[version], official=OFFICIAL)


def warnings_for(xml, official):
    return report_warnings(lambda: [xml], read_message([xml]), official)


def test_schemas_are_collected_from_nested_folders_and_zips(tmp_path):
    (first, content), *others = FILES.items()
    (tmp_path / "deep").mkdir()
    (tmp_path / "deep" / first).write_bytes(content)
    (tmp_path / "all.zip").write_bytes(zipped({"a/in.zip": zipped(dict(others)), "notes.txt": "x"}))
    assert collect_schemas(tmp_path) == FILES
    assert collect_schemas(tmp_path / "all.zip") == dict(others)
    assert OFFICIAL.covered() == [("hpr", "3.1"), ("pin", "3.1")]


@pytest.mark.parametrize("name", ["", "absent.zip"])
def test_a_place_without_schemas_is_refused(tmp_path, name):
    with pytest.raises(InvalidInput) as raised:
        collect_schemas(tmp_path / name)
    assert raised.value.code == "no_schemas"


def test_an_include_is_never_looked_for_on_disk(tmp_path):
    (tmp_path / "Shared.xsd").write_bytes(FILES["Shared.xsd"])
    main = message_schema("ProductInstruction", "A", (tmp_path / "Shared.xsd").as_uri())
    with pytest.raises(InvalidInput, match=r"needs Shared\.xsd, which is missing"):
        OfficialSchemas({"Pin_V3p1.xsd": main}).compile_all()


@pytest.mark.parametrize(
    ("content", "words"), [(b"<xs:sch", "Shared"), (b"<a/>", "Shared"), (schema(""), "Priced")]
)
def test_a_broken_schema_is_named(content, words):
    with pytest.raises(InvalidInput, match=words) as raised:
        OfficialSchemas({**FILES, "Shared.xsd": content}).compile_all()
    assert raised.value.code == "broken_schema"


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("<Cost/>", "line 5, element Cost: Unexpected child .*Price"),
        ("<Price>dear</Price>", "line 5, element Price: .*'dear'"),
        (" " * 600_000 + "<Cost/>", "line 5, element Cost: This element is not expected.*Price"),
    ],
    ids=["explained", "bad value", "too large to explain"],
)
def test_an_instruction_that_breaks_its_official_schema_is_refused(tmp_path, content, words):
    with pytest.raises(InvalidInput, match=words):
        check_pin(tmp_path, content)


def test_valid_instructions_and_versions_without_a_schema_pass(tmp_path):
    assert check_pin(tmp_path, "<Price>1</Price>").version == "3.1"
    assert check_pin(tmp_path, "<Cost/>", version="3.2").version == "3.2"


def test_a_report_only_gets_a_warning():
    good = document("hpr", "<Machine><Price>1</Price></Machine>").encode()
    assert warnings_for(good, OFFICIAL) == ()
    (warning,) = warnings_for(good.replace(b">1<", b">x<"), OFFICIAL)
    assert "line 4, element Price" in warning


def test_the_real_official_schemas_judge_real_reports():
    official = OfficialSchemas(collect_schemas(shared_path("xsd")))
    official.compile_all()
    assert {code for code, _ in official.covered()} == {
        code for code, kind in TYPES.items() if kind.since == "3.0"
    }
    mom = shared_path("samples", "ponsse-3.1.mom").read_bytes()
    assert warnings_for(mom, official) == ()
    (warning,) = warnings_for(
        mom.replace(b"<MachineEngineTime>", b"<MachineEngineTime>x"), official
    )
    assert "element MachineEngineTime" in warning


@pytest.mark.parametrize("code", TYPES)
def test_each_profile_takes_its_own_type_and_no_bare_header(code):
    assert first_violation(lambda: [generate(code)], profile(code)) is None
    assert first_violation(lambda: [document(code, "").encode()], profile(code)).line == 5


def test_real_files_fit_their_profiles():
    paths = list(shared_path("samples").glob("*-3.*"))
    assert paths
    for path in paths:
        chunks = [path.read_bytes()]
        assert first_violation(chunks.copy, profile(path.suffix[1:].lower())) is None


@pytest.mark.parametrize(
    ("name", "xml", "is_valid"),
    [
        ("response", "<Response/>", True),
        ("response", "<Response><Entry>HPR</Entry><Entry>MOM</Entry></Response>", True),
        ("response", '<Response><Entry id="1"/></Response>', False),
        ("error", "<Error><Code>405</Code><Message>No</Message><Entry>GET</Entry></Error>", True),
        ("error", "<Error><Message>No</Message></Error>", False),
        (
            "capabilities",
            "<Capabilities><APIs><API>File_v0.1</API></APIs><FileVersions><FileVersion>3.0"
            "</FileVersion></FileVersions><FileDaysToExpiry>90</FileDaysToExpiry></Capabilities>",
            True,
        ),
        ("capabilities", "<Capabilities/>", False),
    ],
)
def test_the_reply_schemas_describe_the_standards_replies(name, xml, is_valid):
    reply = etree.XMLSchema(etree.XML((bundled_folder("schemas") / f"api/{name}.xsd").read_bytes()))
    assert reply.validate(etree.XML(xml)) is is_valid


def test_an_hpd_is_checked_against_its_own_schema_only():
    def harvested(message_type, child):
        fixed = f'<xs:attribute name="messageType" fixed="{message_type}"/><xs:anyAttribute'
        return message_schema("HarvestedProduction", child).replace(
            b"<xs:anyAttribute", fixed.encode()
        )

    whole = {"Whole_V4p1.xsd": harvested("hpr", "Machine"), "Shared.xsd": FILES["Shared.xsd"]}
    both = OfficialSchemas(whole | {"Delta_V4p1.xsd": harvested("hpd", "News")})
    assert both.covered() == [("hpd", "4.1"), ("hpr", "4.1")]
    hpr = document("hpr", "<Machine><Price>1</Price></Machine>", version="4.1").encode()
    hpd = hpr.replace(b'"hpr"', b'"hpd"')
    assert warnings_for(hpr, both) == warnings_for(hpd.replace(b"Machine", b"News"), both) == ()
    assert "Expected is ( News )" in warnings_for(hpd, both)[0]
    assert warnings_for(hpd, OfficialSchemas(whole)) == ()
