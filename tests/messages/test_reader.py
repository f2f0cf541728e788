import csv
import re
import threading
from dataclasses import replace
from datetime import UTC, datetime

import pytest

from stanford_api.common.times import format_instant
from stanford_api.errors import InvalidInput, UnsupportedType
from stanford_api.messages.facts import MessageFacts, ObjectFacts
from stanford_api.messages.generator import Site, generate
from stanford_api.messages.numbering import format_ranges
from stanford_api.messages.reader import read_message
from stanford_api.messages.types import DEFAULT_VERSIONS, TYPES
from stanford_api.messages.xml.stream import XmlStream
from stanford_api.messages.xml.walker import Rule
from tests.support.shared import shared_path
from tests.support.xml_files import document, hpr, machine, site, stems

CLEAN = hpr()
FACTS = MessageFacts(
    type="hpr",
    version="3.1",
    created_at=datetime(2025, 3, 14, 12, tzinfo=UTC),
    machine_id="H1",
    machine_keys=("K1",),
    objects=(
        ObjectFacts(
            "1", "Åsen 1 & 2", business_id="0106", numbers=((1, 2), (5, 5)), machine_key="K1"
        ),
    ),
)


def read(text):
    return read_message([text.encode()])


def declaring(encoding):
    return CLEAN.replace("utf-8", encoding)


WRITINGS = {
    "clean": (CLEAN.encode(), None),
    "byte-order mark": (CLEAN.encode("utf-8-sig"), None),
    "two marks": (("\ufeff" + CLEAN).encode("utf-8-sig"), None),
    "no declaration": (CLEAN.partition("\n")[2].encode(), None),
    "utf-16": (declaring("UTF-16").encode("utf-16"), None),
    "utf-16 little-endian, no mark": (declaring("UTF-16").encode("utf-16-le"), None),
    "utf-16 big-endian, no mark": (declaring("UTF-16").encode("utf-16-be"), None),
    "utf-32": (declaring("UTF-32").encode("utf-32"), None),
    "utf-16 declared as utf-8": (CLEAN.encode("utf-16"), "read as UTF-16"),
    "utf-8 declared as utf-16": (declaring("utf-16").encode(), "read as UTF-8"),
    "utf-8 with a mark, declared as latin-1": (declaring("latin1").encode("utf-8-sig"), "UTF-8"),
    "latin-1": (declaring("ISO-8859-1").encode("latin-1"), None),
    "baltic": (declaring("windows-1257").encode("cp1257"), None),
    "windows-1252 declared as utf-8": (CLEAN.encode("cp1252"), "Windows-1252"),
    "a codec that is no charset": (declaring("hex").encode(), "'hex'"),
    "mark as text": (b"<U+FEFF>" + CLEAN.encode(), "byte-order mark"),
    "mark encoded twice": (("ï»¿" + CLEAN).encode(), "byte-order mark"),
    "leading blank lines": (b"\r\n \n" + CLEAN.encode(), None),
    "crlf": (CLEAN.replace("\n", "\r\n").encode(), None),
    "comment after the root": (CLEAN.encode() + b"<!-- <!DOCTYPE x> -->", None),
    "padding after the root": (CLEAN.encode() + b"\0" * 100, "padding"),
    "stylesheet": (CLEAN.replace("?>", '?><?xml-stylesheet href="a>b"?>').encode(), None),
    "prefixes": (
        re.sub(r"<(/?)(?=[A-Z])", r"<\1s:", CLEAN).replace("xmlns=", "xmlns:s=").encode(),
        None,
    ),
    "padded values": (re.sub(r">([^<\n]+)<", ">\n\t \\1\u00a0 \n<", CLEAN).encode(), None),
    "cdata": (CLEAN.replace("1 &amp; 2", "<![CDATA[1 & 2]]>").encode(), None),
    "comment inside a value": (CLEAN.replace("0106", "01<!-- - -->06").encode(), None),
}


@pytest.mark.parametrize("step", [7, 100_000])
@pytest.mark.parametrize("writing", WRITINGS)
def test_a_file_gives_the_same_facts_however_it_was_saved(writing, step):
    data, warning = WRITINGS[writing]
    facts = read_message(data[start : start + step] for start in range(0, len(data), step))
    assert replace(facts, warnings=()) == FACTS
    assert [warning in text for text in facts.warnings] == ([True] if warning else [])


def test_real_files_give_their_known_facts():
    with shared_path("samples", "expected.tsv").open(encoding="utf-8") as table:
        rows = list(csv.DictReader(table, delimiter="\t"))
    assert rows
    for row in rows:
        data = shared_path("samples", row["file"]).read_bytes()
        facts = read_message([data], versions=("2.0", *DEFAULT_VERSIONS))
        found = {
            "type": facts.type,
            "version": facts.version,
            "created_utc": format_instant(facts.created_at) if facts.created_at else "",
            "machine": facts.machine_id or "",
            "object_user_ids": "|".join(one.user_id for one in facts.objects),
            "business_ids": "".join(one.business_id or "" for one in facts.objects),
            "stem_or_load_numbers": "".join(format_ranges(one.numbers) for one in facts.objects),
        }
        assert found == {name: row[name] for name in found}, row["file"]
        assert facts.warnings == ()


@pytest.mark.parametrize("code", TYPES)
def test_every_type_is_read_and_its_objects_found(code):
    facts = read_message([generate(code, sites=[Site("north", "106")])])
    assert (facts.type, facts.warnings) == (code, ())
    has_objects = code not in ("pin", "spi", "fdi", "udi", "env", "ena", "din", "vti", "mcl")
    assert [(one.user_id, one.business_id) for one in facts.objects] == [
        ("north", "106")
    ] * has_objects


def test_only_whole_paths_count():
    contact = "<ContactInformation><BusinessID>9</BusinessID></ContactInformation>"
    decoy = f"<ForestOwner>{contact}</ForestOwner>"
    hidden = f"<Extension>{stems([7])}{site(2)}{machine(machine_id='H2')}</Extension>"
    foreign = '<Stem xmlns="urn:other"><ObjectKey>1</ObjectKey><StemNumber>8</StemNumber></Stem>'
    (found,) = read(hpr(site(business_id=" ", extra=decoy) + hidden + foreign + stems([1]))).objects
    assert (found.business_id, found.numbers) == (None, ((1, 1),))


@pytest.mark.parametrize("owner", ["10<a/>6", "106</BusinessID><BusinessID>107"])
def test_an_unclear_owner_is_no_owner(owner):
    facts = read(hpr(site(business_id=owner)))
    assert facts.objects[0].business_id is None
    assert "BusinessID" in facts.warnings[0]


def test_a_file_without_a_machine_id_still_gives_its_key():
    facts = read(document("mom", machine(machine_id=None)))
    assert (facts.machine_id, facts.machine_keys, facts.warnings) == (None, ("K1",), ())


def test_objects_far_into_a_file_are_all_listed_in_order_repeats_too():
    filler = "<ProductDefinition><Price>1</Price></ProductDefinition>" * 25_000
    body = site(1, "a") + filler + site(2, "") + stems([1, 2], 2) + site(3, "a") + stems([4], 1)
    assert [(one.key, one.user_id, one.numbers) for one in read(hpr(body)).objects] == [
        ("1", "a", ((4, 4),)),
        ("2", None, ((1, 2),)),
        ("3", "a", ()),
    ]


def test_a_closing_file_holds_no_stems():
    extra = "<EndDate>2025-03-01T10:00:00Z</EndDate><ContractNumber>007</ContractNumber>"
    (found,) = read(hpr(site(extra=extra))).objects
    assert found.ended_at == datetime(2025, 3, 1, 10, tzinfo=UTC)
    assert (found.contract_number, found.numbers) == ("007", ())


@pytest.mark.parametrize(
    ("loads", "expected"),
    [
        ([(1, 10), (2, 10, 11), (1, 20)], ["1-2", "1"]),
        ([(1, 10), (2, 10), (3, 20, 11), (1, 20)], ["1-3", "1"]),
        ([(1, 10, 20), (2, 10), (2, 20)], ["1-2", "1-2"]),
        ([(1, 20), (7, 20, 10), (8, 20, 10), (9, 10)], ["7-9", "1"]),
        ([(1, 20), (9, 20, 10)], ["", "1"]),
        ([(9, 20, 10)], ["", ""]),
    ],
)
def test_a_shared_load_counts_where_it_continues_the_numbering(loads, expected):
    def load(number, *keys):
        parts = "".join(f"<PartialLoad><LocationKey>{k}</LocationKey></PartialLoad>" for k in keys)
        return f"<Load><LoadNumber>{number}</LoadNumber>{parts}</Load>"

    locations = "".join(
        f"<LocationDefinition><LocationKey>{location}</LocationKey>"
        f"<ObjectKey>{key}</ObjectKey></LocationDefinition>"
        for location, key in [(10, 1), (11, 1), (20, 2)]
    )
    body = "".join(load(*each) for each in [*loads, (30, 99)]) + site(1) + site(2) + locations
    facts = read(document("fpr", machine(body)))
    assert [format_ranges(one.numbers) for one in facts.objects] == expected
    assert facts.warnings == ("Some loads belong to an object that the file does not define",)


def test_control_files_keep_their_objects_under_control_values():
    body = "".join(
        f"<{name}>{site(key)}</{name}>"
        for key, name in enumerate(["ControlValues", "ControlValuesMultiTreeProcessing"])
    )
    assert [one.key for one in read(document("hqc", machine(body))).objects] == ["0", "1"]


def test_a_replaced_computer_keeps_its_own_object_keys():
    old = machine(site() + stems([1]), key="old")
    facts = read(document("hpr", old + machine(site() + stems([2]), key="new")))
    assert [(one.machine_key, one.numbers) for one in facts.objects] == [
        ("old", ((1, 1),)),
        ("new", ((2, 2),)),
    ]


def test_a_file_that_names_several_machines_is_refused():
    with pytest.raises(InvalidInput, match="'H1' and 'H2'") as refusal:
        read(document("hpr", machine() + machine(machine_id="H2")))
    assert refusal.value.code == "several_machines"


def test_times_are_instants():
    facts = read(hpr(created="2025-03-13T23:59:59.1234567-12:00"))
    assert facts.created_at == datetime(2025, 3, 14, 11, 59, 59, 123456, tzinfo=UTC)


@pytest.mark.parametrize(
    "text", ["0001-01-01T00:00:00+02:00", "0001-01-01T00:00:00", "1601-01-01T00:00:00Z", "soon", ""]
)
def test_a_dummy_or_unreadable_date_is_a_warning(text):
    facts = read(hpr(site(extra=f"<EndDate>{text}</EndDate>"), created=text))
    assert (facts.created_at, facts.objects[0].ended_at) == (None, None)
    assert any("CreationDate" in warning for warning in facts.warnings)


@pytest.mark.parametrize("number", ["", "-1", "1.5", "٣", 2**63, "9" * 5000], ids=range(6))
def test_a_stem_number_that_cannot_be_stored_is_a_warning(number):
    facts = read(hpr(site() + stems([number, "+007", 2**63 - 2])))
    assert facts.objects[0].numbers == ((7, 7), (2**63 - 2, 2**63 - 2))
    assert "no readable number" in facts.warnings[0]


def test_a_report_that_misses_its_profile_is_only_warned_about():
    assert read(document("hpr", "")).warnings == ("The file has no Machine element",)


def test_a_load_that_we_hold_is_never_missing():
    facts = read_message([shared_path("cases", "shared-load.fpr").read_bytes()])
    assert [format_ranges(one.numbers) for one in facts.objects] == ["1-9", "1-2"]
    loads = "".join(f"<Load><LoadNumber>{number}</LoadNumber></Load>" for number in (1, 2))
    assert read(document("fpr", machine(site() + loads))).objects[0].numbers == ((1, 2),)


@pytest.mark.parametrize("code", ["fpr", "spr", "ypr"])
def test_every_kind_of_load_is_numbered_by_its_object(code):
    data = generate(code, sites=[Site("a", numbers=[1, 3]), Site("b", numbers=[2])])
    assert [format_ranges(one.numbers) for one in read_message([data]).objects] == ["1,3", "2"]


def test_real_files_name_their_machine_and_the_organisations_of_their_products():
    facts = read_message([shared_path("samples", "komatsu-3.3.hpr").read_bytes()])
    assert facts.model == "Komatsu Forest 931XC-3"
    assert len(facts.product_organisations) > 1


def test_a_product_that_has_only_the_name_of_the_objects_organisation_is_that_organisations():
    def product(contact):
        return (
            "<ProductDefinition><ClassifiedProductDefinition><LoggingOrganisation>"
            f"<ContactInformation>{contact}</ContactInformation></LoggingOrganisation>"
            "<ProductBuyer><BusinessID>buyer</BusinessID></ProductBuyer>"
            "</ClassifiedProductDefinition></ProductDefinition>"
        )

    own, other = "<BusinessName>Own</BusinessName>", "<BusinessName>Other</BusinessName>"
    products = product(own) + product(other) + product(f"{own}<BusinessID>7</BusinessID>")
    facts = read(hpr(products + site().replace("<BusinessID>", f"{own}<BusinessID>")))
    assert facts.product_organisations == ("0106", "Other", "7")


@pytest.mark.parametrize("start", ['"', "'", '\ufeff"', '" '])
def test_a_classic_file_in_quotes_is_named_as_one(start):
    with pytest.raises(UnsupportedType, match=r"classic StanForD file \(\.pri\)"):
        read(f'{start}1 2 \nPRI~1 3 \nISO 8859-1~"')


def begun(xml):
    """Return a stream that has been fed this, and the thread that parses for it."""
    threads = []
    stream = XmlStream(lambda _: threads.append(threading.current_thread()) or Rule(), max_depth=9)
    stream.feed(xml)
    return stream, threads[0]


def test_a_thread_parses_many_small_files_and_ends_before_their_names_pile_up():
    threads = []
    for number in range(12):
        stream, thread = begun(b"<a>%b</a>" % (b"<n%d%b/>" % (number, b"x" * 1000) * 500))
        stream.close()
        threads.append(thread)
    assert 1 < len(set(threads)) < 8
    threads[0].join(30)
    assert not threads[0].is_alive()


def test_an_abandoned_stream_leaves_no_thread_behind():
    stream, thread = begun(b"<a><b>")
    del stream
    thread.join(30)
    assert not thread.is_alive()
