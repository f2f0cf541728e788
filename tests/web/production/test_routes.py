import csv
import io
import zipfile

import pytest
from lxml import etree

from stanford_api.production import formats
from tests.support.production import (
    NAMES,
    Figures,
    at,
    pick,
    position,
    report,
    site,
    spell,
    stem,
)

AWKWARD = ("=1+1", '@SUM(A1);-2,"Åsen"', "<r><t>x</t></r>")
HUGE = 2**64 - 1
SHEET = "{http://schemas.openxmlformats.org/spreadsheetml/2006/main}"


@pytest.fixture(scope="module")
def api(install_for_module):
    server = install_for_module().start()
    sites = [site(n, "106", name=name, contract=f"00{n}") for n, name in enumerate(AWKWARD, 1)]
    stems = [
        stem(HUGE, 0.25, 0.5, extra=position(37.5, 72.25, sides=("South", "West"))),
        stem(2, 1.0, site=2, time=at(24)),
        stem(3, 2.0, site=3, time=at(48)),
    ]
    server.upload("H1", report("hpr", NAMES, *sites, *stems))
    server.upload("H2", report("mom", site(1, "200"), spell(at(0), 600), machine="H2"))
    return Figures(server)


def cells(workbook, number=1):
    with zipfile.ZipFile(io.BytesIO(workbook)) as parts:
        sheet = etree.fromstring(parts.read(f"xl/worksheets/sheet{number}.xml"))
    assert sheet.find(f".//{SHEET}f") is None
    rows = sheet.iter(f"{SHEET}row")
    return [[(cell.get("t"), "".join(cell.itertext())) for cell in row] for row in rows]


def test_a_summary_item_has_its_grouping_fields_and_null_for_what_does_not_apply(api):
    reply = api.get("/summary", by="machine,day", until="2026-03-02").json()

    assert pick(reply["items"], "machine_id", "day", "stems", "m3sub", "loads", "g15_s") == [
        ("H1", "2026-03-02", 1, 0.75, None, None),
        ("H2", "2026-03-02", None, None, None, 600),
    ]
    assert "species" not in reply["items"][0]
    assert (reply["next_cursor"], reply["pending_files"]) == (None, 0)


@pytest.mark.parametrize(
    ("query", "m3sub"),
    [
        ({"machine_id": "H1"}, 3.75),
        ({"business_id": "200"}, None),
        ({"object_user_id": "site-2"}, 1),
        ({"contract_number": "003"}, 2),
        ({"from": "2026-03-03"}, 3),
        ({"from": "2026-03-03", "until": "2026-03-03"}, 1),
    ],
)
def test_filters_narrow_totals_and_rows_alike(api, query, m3sub):
    assert pick(api.summary(**query), "m3sub") == [(m3sub,)]
    assert sum(log["m3sub"] for log in api.items("/logs", **query)) == (m3sub or 0)


def test_pages_add_up_to_the_whole(api):
    for path, query in (("/logs", {}), ("/summary", {"by": "object,day,product"})):
        whole = api.get(path, **query).json()["items"]

        assert len(whole) == 4
        assert api.items(path, **query, limit=1) == whole
        assert api.get(path, **query, limit=4).json()["next_cursor"] is None


@pytest.mark.parametrize(
    ("request_line", "parameter"),
    [
        ("/summary?by=colour", "by"),
        ("/summary?from=1700000000", "from"),
        ("/summary?from=2026-03-03&until=2026-03-02", "until"),
        ("/summary?machine=H1", "machine"),
        ("/summary?machine_id=%00", "machine_id"),
        ("/logs?format=geojson", "format"),
        ("/logs?format=pdf", "format"),
        ("/logs?after=nonsense", "after"),
        ("/logs?cursor=å", "cursor"),
        ("/logs?limit=0", "limit"),
    ],
)
def test_a_bad_parameter_is_named(api, request_line, parameter):
    reply = api.http.get(request_line)

    assert reply.status_code == 400
    assert parameter in reply.text


def test_credentials_are_needed_and_only_an_admin_may_rebuild(api):
    stranger = api.server.client(api.server.add_user("stranger"), "/Production/v1")

    assert api.server.client(path="/Production/v1").get("/summary").status_code == 401
    assert stranger.get("/stems").json()["items"] == []
    assert stranger.post("/rebuild", json={}).status_code == 403
    assert api.http.post("/rebuild", json={}).status_code == 202


def test_the_openapi_document_has_every_field_of_every_reply(api):
    document = api.server.client(api.server.owner_key).get("/admin/production/openapi.json").json()
    schemas = document["components"]["schemas"]

    def resolved(schema):
        return schemas[schema["$ref"].rpartition("/")[2]]["properties"]

    for path in ("/summary", "/stems", "/logs", "/work"):
        replies = document["paths"][f"/Production/v1{path}"]["get"]["responses"]
        page = resolved(replies["200"]["content"]["application/json"]["schema"])
        reply = api.get(path).json()
        assert reply.keys() == page.keys()
        assert reply["items"][0].keys() <= resolved(page["items"]["items"]).keys()


def test_csv_is_marked_as_utf8_and_holds_no_formula(api):
    reply = api.get("/stems", format="csv")

    assert reply.content.startswith(b"\xef\xbb\xbfid,")
    rows = list(csv.DictReader(io.StringIO(reply.content.decode("utf-8-sig"))))
    assert pick(rows, "object_name", "contract_number", "stem_key", "latitude") == [
        ("'=1+1", "001", str(HUGE), "-37.5"),
        ("'@SUM(A1);'-2,\"Åsen\"", "002", "2", ""),
        ("<r><t>x</t></r>", "003", "3", ""),
    ]
    assert api.items("/stems", after=reply.headers["x-resume"]) == []


def test_a_workbook_keeps_text_as_text_and_goes_on_in_further_sheets(api, monkeypatch):
    monkeypatch.setattr(formats, "ROWS_PER_SHEET", 2)
    workbook = api.get("/stems", format="xlsx").content

    (header, *rows), (_, last) = cells(workbook), cells(workbook, 2)

    name = header.index(("inlineStr", "object_name"))
    assert [row[name] for row in (*rows, last)] == [("inlineStr", each) for each in AWKWARD]
    assert {("inlineStr", str(HUGE)), ("inlineStr", "001"), (None, "0.75")} <= set(rows[0])
    assert (None, "46083") in rows[0], "the day is a date"
    assert not list((api.server.settings["data_dir"] / "tmp").iterdir())


def test_geojson_puts_longitude_first_and_keeps_stems_without_a_position(api):
    reply = api.get("/stems", format="geojson")

    assert reply.headers["content-type"] == "application/geo+json"
    assert [feature["geometry"] for feature in reply.json()["features"]] == [
        {"type": "Point", "coordinates": [-72.25, -37.5]},
        None,
        None,
    ]
    assert api.get("/stems", format="geojson", machine_id="H2").json() == {
        "type": "FeatureCollection",
        "features": [],
    }


def test_an_export_is_audited_for_each_machine_in_it(api):
    auditor = Figures(api.server, api.server.add_user("auditor"))
    api.server.grant("auditor", "H1", "106")

    auditor.get("/logs", format="csv", until="2026-03-03")

    trail = api.server.run("audit", "--json").json()
    own = [each for each in trail if each["actor"] == "auditor"]
    assert pick(own, "event", "machine_id", "subject", "detail") == [
        ("production.export", "H1", "logs", "as csv until 2026-03-03")
    ]
