import json
from dataclasses import replace
from datetime import UTC, date, datetime, timedelta, timezone
from urllib.parse import parse_qsl
from uuid import uuid4

import httpx
import pytest

from stanford_api.clients.emaint import (
    MAX_DOCUMENT_BYTES,
    Alarm,
    Asset,
    EmaintClient,
    ReadingTooLow,
    ReceiptLine,
    Refused,
    UnknownAsset,
    where,
)
from stanford_api.clients.errors import GiveUp, TryAgain
from stanford_api.errors import InvalidInput
from tests.support.fake_emaint import FakeEmaint

HELSINKI_NINE = datetime(2024, 5, 2, 9, tzinfo=timezone(timedelta(hours=3)))
AWKWARD = "Såg & <svärd> \"3\" 'x' € 木"


@pytest.fixture
def emaint():
    with FakeEmaint() as fake:
        fake.add_asset("H17", AWKWARD, points={"Engine hours": "h", "Fuel": "l"})
        yield fake


@pytest.fixture(params=["json", "xml"])
def client(request, emaint):
    with EmaintClient(**emaint.settings(), data_format=request.param) as client:
        yield client


def last_body(emaint, only):
    return json.loads(emaint.calls(only)[-1].body)


def test_assets_are_listed_in_full_or_as_marked_for_meter_reading(emaint, client):
    emaint.add_asset("007", amr=False)
    assert client.assets() == [Asset("007", "", "ACTIVE"), Asset("H17", AWKWARD, "ACTIVE")]
    assert client.amr_assets() == [Asset("H17", AWKWARD, "ACTIVE")]
    emaint.tables["COMPINFO"].rows.clear()
    assert client.assets() == client.amr_assets() == []


def test_an_asset_id_stays_one_value_in_the_query(emaint, client):
    emaint.add_asset("Ö 1&q=Assets#+", points={"Distance": "km"})
    assert [point.unit for point in client.monitoring_points("Ö 1&q=Assets#+")] == ["km"]
    with pytest.raises(UnknownAsset):
        client.monitoring_points("H99")


def test_a_falling_reading_is_told_apart_and_not_resent(emaint, client):
    hours, _ = client.monitoring_points("H17")
    client.add_reading("H17", hours, 3333.9, HELSINKI_NINE)
    with pytest.raises(ReadingTooLow) as caught:
        client.add_reading("H17", hours, 3000, date(2024, 5, 3))
    assert caught.value.last_reading == 3333.9
    assert "<" not in str(caught.value)
    assert [(r["newReading"], r["newReadingDate"]) for r in emaint.readings] == [
        (3333.9, "2024-05-02")
    ]
    assert len(emaint.calls("Reading")) == 2


def test_a_record_is_created_changed_deleted_and_restored(emaint, client):
    number = client.create_work_order("H17", AWKWARD, {"DATE_WO": HELSINKI_NINE})
    client.update_record("work", number, {"standard": 3.5, "billable": True})
    columns = ["wo", "brief_desc", "date_wo", "standard", "billable", "action"]
    values = [number, AWKWARD, "2024-05-02T06:00:00.000", "3.5", "true", ""]
    client.delete_record("WORK", number)
    assert client.page("WORK") == []
    client.restore_record("WORK", number)
    assert client.page("WORK", columns) == [dict(zip(columns, values, strict=True))]
    with pytest.raises(Refused, match="not found"):
        client.update_record("WORK", "1", {"standard": 1})


@pytest.mark.parametrize("told", [True, False])
def test_a_new_order_gets_its_own_number_whether_or_not_it_is_told(emaint, client, told):
    emaint.tells_new_ids = told
    numbers = [client.create_work_order("H17", "Saw") for _ in range(2)]
    assert numbers == [str(order["wo"]) for order in emaint.work_orders]


def test_a_failed_lookup_does_not_make_a_created_order_look_failed(emaint, client):
    emaint.fail(only="GetAnyData")
    assert client.create_work_order("H17", "Saw") is None
    assert len(emaint.work_orders) == 1


def test_a_create_whose_reply_is_lost_is_not_resent_and_can_be_found(emaint, client):
    emaint.drop_reply(only="PUT Record")
    with pytest.raises(TryAgain):
        client.create_work_order("H17", "Saw [r-1]")
    assert len(list(client.query("WORK", where=where("brief_desc", "contains", "[r-1]")))) == 1


def test_an_alarm_opens_one_order_while_that_order_is_open(emaint, client):
    alarm = Alarm(
        id=uuid4(), asset_id="H17", point_id="OIL", message="Fe+Cu & water = 5%20", unit="level",
        value=3, low=0, high=2, raised_at=HELSINKI_NINE,
    )  # fmt: skip
    first, second = client.raise_alarm(alarm), client.raise_alarm(alarm)
    assert (first.created, second.created) == (True, False)
    assert first.work_order == second.work_order == str(emaint.work_orders[0]["wo"])
    assert emaint.alarms[0]["createdOn"] == 1714629600000
    call = emaint.calls("FlukeNotification")[0]
    assert call.headers["Content-Type"] == "application/x-www-form-urlencoded"
    # A server may take the body as it is, or decode it as a form first.
    [(decoded, _)] = parse_qsl(call.body.decode(), keep_blank_values=True)
    assert json.loads(decoded) == json.loads(call.body)
    assert json.loads(decoded)["alarmMessage"] == alarm.message
    with pytest.raises(UnknownAsset):
        client.raise_alarm(replace(alarm, asset_id="H99"))


@pytest.mark.parametrize("steps", [1, 2])
def test_an_object_has_its_linked_row_and_child_rows(emaint, client, steps):
    number = client.create_work_order("H17", "Saw")
    for step in range(steps):
        client.create_record("WO_PROCS", {"cuid": f"c{step}", "wo": number})
    order = client.object_data("work", number, "ORDER")
    assert order["compinfo"]["comp_desc"] == AWKWARD
    assert [step["cuid"] for step in order["wo_procs"]] == ["c0", "c1"][:steps]


def test_work_is_signed_paused_finished_and_closed(emaint, client):
    number = client.create_work_order("H17", "Saw")
    for completed, state in ((False, "paused"), (True, "completed")):
        client.sign_on(number, "BO", HELSINKI_NINE)
        client.sign_off(number, "BO", completed=completed)
        assert emaint.signed_on[number, "BO"] == state
    with pytest.raises(Refused, match="future"):
        client.sign_on(number, "BO", datetime.now(UTC) + timedelta(days=1))
    client.close_work_order(number, HELSINKI_NINE)
    assert last_body(emaint, "CloseWorkOrder")["date_cmpl"] == "2024-05-02T06:00:00.000Z"
    assert emaint.work_orders[0]["workstatus"] != "O"


def test_times_can_be_written_with_dots(emaint):
    with EmaintClient(**emaint.settings(), dotted_times=True) as client:
        client.close_work_order(client.create_work_order("H17", "Saw"), HELSINKI_NINE)
    assert last_body(emaint, "CloseWorkOrder")["date_cmpl"] == "2024-05-02T06.00.00.000Z"


def test_requests_keep_their_leading_zeros(emaint, client):
    emaint.work_requests = {"01386": "open", "01351": "open"}
    assert client.approve_request("01386") == str(emaint.work_orders[0]["wo"])
    client.reject_request("01351", "Sold", "BO")
    assert emaint.work_requests == {"01386": "approved", "01351": "rejected"}


@pytest.mark.parametrize("reason", ["", " \n"])
def test_a_rejection_without_a_reason_is_never_sent(emaint, client, reason):
    with pytest.raises(InvalidInput, match="reason"):
        client.reject_request("01351", reason)
    assert emaint.requests == []


def test_a_document_comes_back_unchanged(emaint, client):
    data = bytes(range(256))
    document = client.upload_document("höst.mom", data, folder="MACHINES")
    assert emaint.documents[document]["filename"] == "höst.mom"
    assert emaint.documents[document]["folder"] == "MACHINES"
    assert client.download_document(document) == data


def test_the_largest_document_fits_and_a_larger_one_is_never_sent(emaint):
    with EmaintClient(**emaint.settings(), data_format="xml") as client:
        document = client.upload_document("big", bytes(MAX_DOCUMENT_BYTES))
        assert len(client.download_document(document)) == MAX_DOCUMENT_BYTES
        with pytest.raises(GiveUp) as caught:
            client.upload_document("big", bytes(MAX_DOCUMENT_BYTES + 1))
    assert caught.value.code == "too_large"
    [upload] = emaint.calls("UploadDocument")
    assert len(upload.body) <= 16_000_000


def test_stock_is_set_or_adjusted(emaint, client):
    emaint.stock["CHAIN", "MAIN"] = 1
    client.adjust_inventory("CHAIN", 10, kind="ONHAND")
    client.adjust_inventory("CHAIN", -3, kind="ADJUSTMENT", extra={"ToLoc": "VAN"})
    assert emaint.stock["CHAIN", "MAIN"] == 7
    assert last_body(emaint, "AdjustInventory")["payload"]["toloc"] == "VAN"


def test_a_receipt_that_fails_in_part_shows_which_lines_were_saved(emaint, client):
    emaint.purchase_orders["00015"] = order = [
        {"lineid": f"L{n}", "lineno": n, "item": f"I{n}", "ordered": 2, "received": 1}
        for n in (1, 2, 3)
    ]
    lines = [
        ReceiptLine(line_id="L1", quantity=2, close=True),
        ReceiptLine(line_number=2, quantity=3),
        ReceiptLine(item="I3", quantity=2),
    ]
    results = client.receive_purchase_order("00015", lines, kind="TOTALREC")
    assert [(r.line_id, r.saved) for r in results] == [("L1", True), ("L2", False), ("L3", True)]
    assert [line["received"] for line in order] == [2, 1, 2]
    with pytest.raises(Refused):
        client.receive_purchase_order("15", lines, kind="QTYREC")


def test_permissions_are_passed_on_uninterpreted(client):
    assert client.permissions("BO")["data"] == {"user": "BO", "work_add": "true"}


@pytest.mark.parametrize(
    "call",
    [
        lambda client: client.create_record("WORK", {"standard": float("nan")}),
        lambda client: client.create_record("WORK", {"a b": 1}),
        lambda client: client.page("WORK, COMPINFO"),
        lambda client: client.page("WORK", number=0),
        lambda client: client.close_work_order("1", HELSINKI_NINE.replace(tzinfo=None)),
        lambda client: where("wo", "between", 1),
        lambda client: where("wo", "like", 1),
        lambda client: ReceiptLine(quantity=1),
    ],
)
def test_a_bad_argument_is_refused_before_anything_is_sent(call):
    sent = []
    with (
        EmaintClient("http://127.0.0.1", "u", "p", transport=httpx.MockTransport(sent.append)) as c,
        pytest.raises(InvalidInput),
    ):
        call(c)
    assert sent == []
