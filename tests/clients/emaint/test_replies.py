import json
import re
from datetime import date

import httpx
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stanford_api.clients.emaint import EmaintClient, MonitoringPoint, ReadingTooLow
from stanford_api.clients.emaint.replies import parse_reply
from stanford_api.clients.http import UnexpectedReply
from tests.support.shared import shared_path


def printed_replies():
    """The vendor's example replies by method, with listings that a page break split rejoined."""
    text = shared_path("spec", "vendor", "emaint-x4-rest-api.txt").read_text("utf-8")
    replies = {}
    for section in re.sub(r"```\s+```\n", "", text).split("\n:: ")[1:]:
        listings = section.split("```")[1::2]
        found = [block for block in listings if re.search('"valid"|<VALID>', block)]
        replies[section.split()[0]] = found
    return replies


def answering(body):
    def answer(request):
        if b"GetLoginToken" in request.url.query:
            return httpx.Response(200, json={"valid": "true", "token": "T"})
        return httpx.Response(200, text=body)

    return EmaintClient("https://emaint.test", "u", "p", transport=httpx.MockTransport(answer))


def test_every_printed_reply_parses():
    replies = [body for bodies in printed_replies().values() for body in bodies]
    assert len(replies) == 26
    for body in replies:
        assert parse_reply(body.encode()).valid == (re.search("true|false", body)[0] == "true")


def test_printed_replies_give_their_values():
    printed = printed_replies()
    assert parse_reply(printed["GetLoginToken"][0].encode()).text("serverurl").endswith(".com/")
    assert parse_reply(printed["FlukeNotification"][1].encode()).text("workordernumber") == "35847"
    assert [a.id for a in answering(printed["Assets"][0]).amr_assets()] == ["TTTXXX", "FC3000TEST"]
    points = answering(printed["MonitoringPoints"][0]).monitoring_points("A")
    assert points[2] == MonitoringPoint("_4YO0B23UF", "Axial", "mm/s", 0, 0)
    with pytest.raises(ReadingTooLow) as caught:
        answering(printed["Reading"][1]).add_reading("A", points[0], 30, date(2017, 7, 13))
    assert caught.value.last_reading == 33
    assert answering(printed["GetAnyData"][0]).page("COMPINFO")[4]["compid"] == "HV490"
    for body in printed["GetObjectData"]:
        order = answering(body).object_data("WORK", "742", "X")
        assert [step["task_no"] for step in order["wo_procs"]] == ["A-1", "A-2"]
        assert not order["charges"]
    assert answering(printed["ApproveRequest"][0]).approve_request("01386") == "34620"
    assert answering(printed["UploadDocument"][0]).upload_document("a", b"") == "_5AJ0QW63L"
    lines = answering(printed["SavePOReceipt"][0]).receive_purchase_order("1", [], kind="QTYREC")
    assert [line.saved for line in lines] == [False, False, True]


@pytest.mark.parametrize(
    "body",
    [
        '{"VALID": true, "Data": [{"WO": 7}]}',
        '\ufeff{"valid": "True" "data": [{"wo": "7  "},],}',
        '{"valid": "true", "data": [{"wo": 7}]',
        '{"valid": "true",} "data": [{"wo": 7}]}]}',
        "<RESPONSE><VALID>true</VALID>,<DATA><WO>7</WO></DATA></RESPONSE>",
        "<RESPONSE><VALID>true</VALID><DATA><ROWS><ROW><wo>7</wo></ROW></ROWS></DATA></RESPONSE>",
        '<?xml version="1.0" encoding="windows-1252"?>\n'
        "<RESPONSE><VALID>true</VALID><MESSAGE>a<BR>&</MESSAGE><DATA><wo>7</wo></DATA></RESPONSE>",
    ],
)
def test_untidy_replies_give_the_same_rows(body):
    assert answering(body).page("WORK") == [{"wo": "7"}]


@pytest.mark.parametrize(
    "body",
    [
        "",
        "OK",
        "[]",
        "<html><body>Sign in</body></html>",
        '{"message": "no verdict"}',
        '{"valid": "true"',
        '{"valid": "true", "data": [{"wo": 7}',
        '{"valid": "true", "data": [{"wo": "7}]}',
        '<!DOCTYPE R [<!ENTITY t "true">]><RESPONSE><VALID>&t;</VALID></RESPONSE>',
        pytest.param("[" * 100_000, id="deep"),
    ],
)
def test_anything_else_is_never_success(body):
    with pytest.raises(UnexpectedReply):
        parse_reply(body.encode())


def test_a_reply_in_the_windows_code_page_keeps_its_letters():
    assert parse_reply('{"valid":"false","message":"Såg €"}'.encode("cp1252")).message == "Såg €"


@given(st.text('{}[],:"\\a').map("<{}>".format))
def test_mending_commas_leaves_text_alone(text):
    body = f'{{"valid": "true" "id": {json.dumps(text)},}}'
    assert parse_reply(body.encode()).text("id") == text
