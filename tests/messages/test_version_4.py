"""Generated 4.x files against Skogforsk's common definitions.

The schemas of the single messages are not at hand. So each test builds one, which only says where
the official types stand, and passes over the elements that no common type describes.
"""

import pytest
from lxml import etree

from stanford_api.messages.generator import Repair, Site, generate
from stanford_api.messages.monitoring import read_monitoring
from stanford_api.messages.reader import read_message
from stanford_api.messages.schemas.validation import first_violation
from stanford_api.messages.schemas.xsd import profile
from stanford_api.messages.types import NAMESPACE, TYPES
from tests.support.shared import shared_path

HARVESTING_SPECIES = "SpeciesGroupDefinitionWithDetailsAndBarkFunctionAndKeyType"
OBJECT = {"ObjectDefinition": "ObjectDefinitionMachineType"}
LANDINGS = {"LocationDefinition": "LocationDefinitionWithModificationDateType"}
EXTRACTION = OBJECT | {
    "SpeciesGroupDefinition": "SpeciesGroupDefinitionWithKeyType",
    "LocationDefinition": "LocationDefinitionMachineType",
    "StemLoad": "StemLoadType",
}
# For each type: its elements that are wholly of a common type, and those that begin as one.
WHOLE = {
    "hpr": {"Machine": "MachineHarvestedProductionType"},
    "hqc": OBJECT
    | {
        "SpeciesGroupDefinition": HARVESTING_SPECIES,
        "ControlStemSettings": "ControlStemSettingsType",
        "StemDiameters": "StemDiametersType",
    },
    "fpr": EXTRACTION | {"DeliveryDefinition": "DeliveryDefinitionWithDetailsType"},
    "fqc": OBJECT | {"ScaleDefinition": "ScaleDefinitionType"},
    "bpr": OBJECT
    | {
        "SpeciesGroupDefinition": "SpeciesGroupDefinitionWithDBHAndKeyType",
        "SingleTreeFelledStem": "SingleTreeFelledStemType",
    },
    "bqc": OBJECT | {"SpeciesGroupDefinition": "SpeciesGroupDefinitionWithDBHAndKeyType"},
    "mom": OBJECT,
    "thp": OBJECT | {"SpeciesGroupDefinition": HARVESTING_SPECIES},
    "ogr": {"FeatureCollection": "FeatureCollectionType"},
    "ogi": {"FeatureCollection": "FeatureCollectionType"},
    "spr": EXTRACTION,
    "ypr": EXTRACTION,
    "spi": {"SpeciesGroupDefinition": "SpeciesGroupDefinitionWithDetailsAndBarkFunctionType"},
    "foi": LANDINGS,
    "soi": LANDINGS,
    "yoi": LANDINGS,
    "vti": {"StemVolumeTableDefinition": "StemVolumeTableDefinitionType"},
}
BEGINNING = {
    "Machine": ("MachineType", "OperatorDefinition"),
    "Stem": ("StemType", "StemCoordinates"),
    "ObjectDefinition": ("CommonObjectDefinitionType", "ForestOwner"),
    "DeliveryDefinition": ("CommonDeliveryDefinitionType", "ForwardingVolumeCategory"),
    "CodeListDefinition": ("CommonCodeListDefinitionType", "CodeListModificationDate"),
}


def common_schema(version, elements):
    name = f"StanForD2010CommonDefinitions_V{version.replace('.', 'p')}.xsd"
    declared = "".join(f'<xs:element name="{each}" type="{kind}"/>' for each, kind in elements)
    return etree.XMLSchema(
        etree.fromstring(
            f'<xs:schema xmlns:xs="http://www.w3.org/2001/XMLSchema" xmlns="{NAMESPACE}" '
            f'targetNamespace="{NAMESPACE}" elementFormDefault="qualified">'
            f'<xs:include schemaLocation="{shared_path("xsd", version, name).as_uri()}"/>'
            '<xs:complexType name="Root"><xs:attribute name="messageType" '
            'type="MessageCategoryType"/><xs:attributeGroup ref="MessageAttributeGroup"/>'
            f"</xs:complexType>{declared}</xs:schema>"
        )
    )


def named(root, name):
    return list(root.iter(f"{{{NAMESPACE}}}{name}"))


@pytest.mark.parametrize("version", ["4.0", "4.1"])
@pytest.mark.parametrize("code", [code for code in TYPES if code not in ("env", "ena")])
def test_generated_files_fit_the_official_common_definitions(code, version):
    root = etree.fromstring(generate(code, version=version))
    whole = WHOLE.get(code, {}) | {f"{TYPES[code].root}Header": "MessageHeaderType"}
    schema = common_schema(version, whole.items())
    for name in whole:
        for element in named(root, name):
            schema.assertValid(element)
    beginnings = [(name, kind) for name, (kind, _) in BEGINNING.items()]
    schema = common_schema(version, [*beginnings, (TYPES[code].root, "Root")])
    for name, (_, last) in reversed(BEGINNING.items()):
        for element in named(root, name):
            del element[element.index(element.findall(f"{{*}}{last}")[-1]) + 1 :]
            schema.assertValid(element)
    schema.assertValid(etree.Element(root.tag, root.attrib))


@pytest.mark.parametrize("code", TYPES)
def test_generated_files_fit_our_profiles(code):
    for version in (None, "4.1"):
        data = generate(code, version=version)
        assert first_violation(lambda data=data: [data], profile(code)) is None


def test_the_small_cases_are_read_without_a_warning_and_fit_our_profiles():
    paths = sorted(shared_path("cases").glob("*-4.1.*"))
    assert len(paths) > 8
    for path in paths:
        data = path.read_bytes()
        facts = read_message([data])
        assert ("hpd" if facts.is_delta else facts.type, facts.warnings) == (path.suffix[1:], ())
        assert first_violation(lambda data=data: [data], profile(facts.type)) is None


def test_reasons_are_given_by_name():
    stops = read_monitoring([shared_path("cases", "repair-names-4.1.mom").read_bytes()]).stops
    assert [(stop.reason, stop.description) for stop in stops] == [
        ("Attachment, Hydraulics, Burst hose", "Feed roller hose"),
        ("Cab door", None),
        ("Chain change", None),
    ]


def test_a_reason_without_a_name_is_given_by_its_code():
    repair = Repair(reason="Leak", unit="HarvestingHead")
    data = generate("mom", version="4.0", repairs=[repair], sites=[Site(shifts=[0])])
    stops = read_monitoring([data.replace(b' hydraulicsName="Leak"', b"")]).stops
    assert [stop.reason for stop in stops] == [
        "Attachment, Hydraulics, 1",
        "Refilling and lubrication",
    ]
