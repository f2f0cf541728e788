import gzip
import re
import tracemalloc
from base64 import b64decode
from datetime import datetime, timedelta, timezone
from functools import cache

import brotli
import pytest
from lxml import etree

from stanford_api.errors import InvalidInput
from stanford_api.messages.generator import Meters, Repair, Site, generate, stream
from stanford_api.messages.types import NAMESPACE, REPORT_TYPES, TYPES
from tests.support.shared import shared_path

NOON = datetime(2025, 6, 1, 12, 0, 0, 250_000, tzinfo=timezone(timedelta(hours=2)))
AWKWARD = 'Åsen & <Myr> "2"\r\n\t]]>'
ONE_SITE_TYPES = [code for code, kind in TYPES.items() if kind.is_for_object]
IN_3_1 = [code for code, kind in TYPES.items() if kind.since == "3.0"]
OBJECT_PATHS = {
    **dict.fromkeys(set(REPORT_TYPES) - {"ena"}, "Machine/ObjectDefinition"),
    **dict.fromkeys(ONE_SITE_TYPES, "ObjectDefinition"),
    **dict.fromkeys(("hqc", "bqc"), "Machine/ControlValues/ObjectDefinition"),
}
OWNER = "LoggingOrganisation/ContactInformation/BusinessID"
SITES = (
    Site(AWKWARD, "north", name=AWKWARD, contract_number="C-1", numbers=[2, 9], closed=True),
    Site("", "", key=40, numbers=[2]),
    Site(numbers=()),
)
REPAIRS = (
    {"reason": "Pump", "spare_parts": ["P-1", ("H-2", AWKWARD, 3)]},
    {"unit": "HarvestingHead", "system": "Mechanical", "reason": "Saw unit"},
    {"unit": "Other", "description": AWKWARD},
)


def find(node, path):
    root = etree.fromstring(node) if isinstance(node, bytes) else node
    return root.findall(path, {None: NAMESPACE})


def texts(node, path):
    return [found.text or "" for found in find(node, path)]


def stems(data):
    return re.findall(rb"<Stem>.*?</Stem>", data, re.DOTALL)


@cache
def official_schema(code):
    return etree.XMLSchema(file=str(shared_path("xsd", "3.1", f"{TYPES[code].root}_V3p1.xsd")))


def variations(code):
    sites = SITES[:1] if code in ONE_SITE_TYPES else SITES
    yield {}
    yield {"size": 1}
    yield {"sites": [Site(numbers=())], "machine": None, "created": NOON, "seed": -3}
    yield {"sites": sites, "machine": AWKWARD, "machine_key": AWKWARD}
    yield {"sites": sites, "size": 150_000, "base64": True}
    if code in ("mom", "fqc", "hqc"):
        yield {"sites": ()}
    if code == "mom":
        for combined in (False, True):
            repairs = [Repair(**repair, combined=combined) for repair in REPAIRS]
            yield {"repairs": repairs}
            yield {"repairs": repairs, "sites": [Site(shifts=[0, 1])]}
    if code == "hpr":
        yield {"size": 700_000}
    if code == "env":
        yield {"embedded": [generate("oin"), b"no message"], "size": 20_000}


@pytest.mark.parametrize("code", IN_3_1)
def test_output_is_valid_by_the_official_schema(code):
    for options in variations(code):
        official_schema(code).assertValid(etree.fromstring(generate(code, **options)))


@pytest.mark.parametrize("code", TYPES)
def test_root_and_header_say_what_was_asked(code):
    root = etree.fromstring(generate(code, version="4.1", created=NOON))
    assert root.tag == f"{{{NAMESPACE}}}{TYPES[code].root}"
    assert (root.get("messageType"), root.get("version")) == (code, "4.1")
    created = texts(root, f"{TYPES[code].root}Header/CreationDate")
    assert created == ([] if code in ("env", "ena") else ["2025-06-01T12:00:00.250000+02:00"])


@pytest.mark.parametrize("code", TYPES)
def test_the_seed_decides_the_bytes(code):
    assert generate(code, seed=1) == b"".join(stream(code, seed=1))
    assert generate(code, seed=1) != generate(code, seed=2)


@pytest.mark.parametrize("code", TYPES)
def test_any_type_grows_to_the_size_asked(code):
    assert len(generate(code, size=400_000)) == pytest.approx(400_000, rel=0.07)


@pytest.mark.parametrize("code", sorted(OBJECT_PATHS))
def test_sites_keep_their_text_and_owner(code):
    sites = SITES[:1] if code in ONE_SITE_TYPES else SITES
    objects = find(generate(code, sites=sites), OBJECT_PATHS[code])
    assert [texts(found, "ObjectUserID") for found in objects] == [[s.user_id] for s in sites]
    assert [texts(found, OWNER) for found in objects] == [["north"], [""], []][: len(sites)]
    assert texts(objects[0], "ObjectName") == [AWKWARD]
    assert texts(objects[0], "ContractNumber") == ["C-1"]


def test_only_a_closed_site_has_an_end_date():
    objects = find(generate("hpr", sites=SITES, created=NOON), "Machine/ObjectDefinition")
    assert [texts(found, "EndDate") for found in objects] == [[NOON.isoformat()], [], []]
    assert [texts(found, "ObjectKey") for found in objects] == [["1"], ["40"], ["3"]]


def test_business_ids_of_other_companies_surround_the_owners():
    found = texts(generate("hpr", sites=[Site(business_id="north")]), ".//BusinessID")
    assert found.count("north") == 1
    assert "north" not in (found[0], found[-1])
    assert {"decoy-machine-owner", "decoy-contractor", "decoy-mill"} < set(found)


def test_the_machine_key_follows_the_machine_unless_given():
    def identity(code, **options):
        data = generate(code, **options)
        return texts(data, "Machine/BaseMachineManufacturerID"), texts(data, "Machine/MachineKey")

    assert identity("hpr") == identity("mom", seed=5)
    assert identity("mom")[1] != identity("mom", machine="H2")[1]
    assert identity("mom", machine=None, machine_key="K") == ([], ["K"])


@pytest.mark.parametrize("code", ["hpr", "bpr"])
def test_stems_carry_their_sites_numbers(code):
    data = generate(code, sites=SITES)
    assert texts(data, "Machine/Stem/StemNumber") == ["2", "9", "2"]
    assert texts(data, "Machine/Stem/ObjectKey") == ["1", "1", "40"]


def test_loads_reach_their_site_through_a_location():
    data = generate("fpr", sites=SITES)
    site_of = {
        texts(location, "LocationKey")[0]: texts(location, "ObjectKey")[0]
        for location in find(data, "Machine/LocationDefinition")
    }
    loads = [
        (site_of[texts(load, "PartialLoad/LocationKey")[0]], *texts(load, "LoadNumber"))
        for load in find(data, "Machine/Load")
    ]
    assert loads == [("1", "2"), ("1", "9"), ("40", "2")]


@pytest.mark.parametrize("form", ["Individual", "Combined"])
def test_a_mom_holds_its_meters_and_repairs(form):
    repair = Repair(NOON, 600, **REPAIRS[0], combined=form == "Combined")
    (machine,) = find(generate("mom", meters=Meters(1, 2, 3), repairs=[repair]), "Machine")
    meters = ("MachineEngineTime", "MachineFuelConsumption", "MachineDrivenDistance")
    assert [texts(machine, meter) for meter in meters] == [["1"], ["2"], ["3"]]
    (stop,) = find(machine, f"{form}MachineWorkTime/{form}MachineDownTime")
    assert texts(stop, "Repair/CarrierRepairReason/Hydraulics") == ["Pump"]
    assert texts(stop, "SpareParts/SparePartsNoOfItems") == ["1", "3"]
    assert {NOON.isoformat(), "600"} < set(stop.getparent().itertext())


@pytest.mark.parametrize(("base64", "decode"), [(False, str.encode), (True, b64decode)])
def test_an_envelope_keeps_its_messages_byte_for_byte(base64, decode):
    def opened(**options):
        data = generate("env", base64=base64, **options)
        return [decode(text) for text in texts(data, "*/MessageDocument/EmbeddedDocument")]

    messages = [generate("oin", sites=SITES[:1]).replace(b"\n", b"\r\n"), generate("udi")]
    assert opened(embedded=messages) == messages
    assert opened() == [generate("pin"), generate("spi")]
    assert len(find(opened(size=300_000)[0], "ProductDefinition")) > 10


def test_a_cumulative_series_repeats_earlier_stems_exactly():
    earlier = stems(generate("hpr", sites=SITES, size=200_000))
    later = stems(generate("hpr", sites=SITES, size=900_000, created=NOON))
    assert 0 < len(earlier) < len(later)
    assert later[: len(earlier)] == earlier
    assert stems(generate("hpr", sites=[Site(numbers=[4, 5])])) == stems(generate("hpr"))[3:]


def test_a_large_hpr_compresses_like_a_real_one():
    data = generate("hpr", size=2_000_000)
    gzipped = len(gzip.compress(data, 6))
    assert 10 < len(data) / gzipped < 36
    assert len(brotli.compress(data, quality=5)) / gzipped == pytest.approx(0.44, abs=0.06)
    assert 55 < len(data) / len(find(data, ".//*")) < 75


@pytest.mark.parametrize("code", ["hpr", "env"])
def test_streaming_never_holds_the_file(code):
    tracemalloc.start()
    try:
        size = sum(map(len, stream(code, size=2_000_000)))
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < size / 2


@pytest.mark.parametrize(
    ("code", "options", "cause"),
    [
        ("xyz", {}, "Unknown type 'xyz'"),
        ("hpr", {"created": NOON.replace(tzinfo=None)}, "time zone"),
        ("hpr", {"sites": ()}, "at least one site"),
        ("hpr", {"sites": [Site(key=2), Site()]}, "same key"),
        ("hpr", {"machine": "H\x00"}, r"U\+0000"),
        ("oin", {"sites": SITES}, "exactly one site"),
        ("mom", {"repairs": [Repair(), Repair(combined=True)]}, "never both"),
        ("env", {"embedded": [b"\xe5"]}, "base64"),
    ],
)
def test_what_no_valid_file_could_hold_is_refused_with_its_cause(code, options, cause):
    with pytest.raises(InvalidInput, match=cause):
        generate(code, **options)
