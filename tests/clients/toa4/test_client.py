from datetime import date, datetime, timedelta, timezone

import httpx
import pytest

from stanford_api.clients.errors import GiveUp, TryAgain
from stanford_api.clients.http import AccessDenied, UnexpectedReply
from stanford_api.clients.toa4 import CLEAR, EquipmentId, EquipmentNotFound, Selection, Toa4Client
from stanford_api.errors import InvalidInput
from tests.support.fake_toa4 import PDF, FakeToa4

H17 = {"equipnum": "H17", "apprtype": "HARVESTER"}
H18 = H17 | {"equipnum": "H18"}
MAY = H17 | {"sampledate": date(2024, 5, 2)}


@pytest.fixture
def toa4():
    with FakeToa4() as fake:
        fake.add_equipment("H17", serialnum="007")
        yield fake


@pytest.fixture
def client(toa4):
    with Toa4Client(**toa4.settings()) as client:
        yield client


def column(table, name):
    return [row.get(name) for row in table.rows]


def test_a_ping_carries_no_login_and_cannot_get_the_client_blocked(toa4, client):
    toa4.polls_allowed = 1
    for _ in range(3):
        client.ping()
    assert not any("Authorization" in request.headers for request in toa4.requests)
    assert "'FOREST' database" in client.welcome()


def test_a_wrong_password_is_give_up_and_an_outage_is_try_again(toa4, client):
    toa4.fail(status=502)
    with pytest.raises(TryAgain):
        client.welcome()
    toa4.password = "changed"
    with pytest.raises(AccessDenied, match="rpc_user"):
        client.welcome()


@pytest.mark.parametrize("url", ["http://toa4.test", "https://toa4.test/toa/rpc/"])
def test_https_is_forced_however_the_url_is_written(url):
    transport = httpx.MockTransport(lambda sent: httpx.Response(200, text=f"Welcome {sent.url}"))
    welcome = Toa4Client(url, "u", "p", transport=transport).welcome()
    assert welcome == "Welcome https://toa4.test/toa/rpc/welcome"


@pytest.mark.parametrize("charset", ["utf-8", "utf-16le", "windows-1252", None])
def test_text_survives_in_every_charset(toa4, client, charset):
    toa4.reply_charset = charset
    remarks = 'Skördare, "Åsa"\r\nrad 2'
    client.write_eqp([H17 | {"eqp_remarks": remarks}])
    assert toa4.equipment[0]["eqp_remarks"] == remarks
    assert client.export_eqp().rows == [H17 | {"serialnum": "007", "eqp_remarks": remarks}]


def test_append_fills_in_update_overwrites_and_only_clear_erases(toa4, client):
    result = client.append_eqp([H17 | {"mfr": "A", "serialnum": "1"}, H18])
    assert result.counts == {"added": 1, "updated": 1}
    client.update_eqp([H17 | {"mfr": "B", "serialnum": None}])
    assert toa4.equipment[0] == H17 | {"mfr": "B", "serialnum": "007"}
    client.update_eqp([H17 | {"mfr": CLEAR}])
    assert "mfr" not in toa4.equipment[0]
    assert column(client.export_eqp_key(Selection(equipnum="*8")), "eqp_id") == ["2"]


def test_a_write_that_creates_nothing_is_noticed(toa4, client):
    toa4.write_eqp_creates = False
    assert [r.index for r in client.write_eqp([H17, H18]).rejected] == [1]
    toa4.write_eqp_creates = True
    assert client.write_eqp([H17, H18]).rejected == []


def test_rejected_rows_inside_a_200_are_matched_to_what_was_sent(toa4, client):
    toa4.add_result("H17", "2024-01-01", otstatus="REVIEWED")
    records = [MAY | {"water": "< 5"}, MAY | H18, MAY | {"water": "wet"}]
    result = client.append_test_data([*records, H17 | {"sampledate": "2024-01-01"}])
    assert result.counts == {"tanks": 0, "records": 1}
    assert [r.index for r in result.rejected] == [1, 2, 3]
    assert result.rejected[0].reason == "Equipment not found"
    assert result.rejected[0].record["sampledate"] == "2024-05-02"


def test_samples_merge_by_key_so_a_lost_reply_can_be_retried(toa4, client):
    toa4.drop_reply()
    with pytest.raises(TryAgain):
        client.append_test_data([MAY | {"water": 1e-7}])
    client.append_test_data([MAY | {"water": 2}])
    assert [sample["water"] for sample in toa4.samples] == ["0.0000001"]
    client.update_test_data([H17 | {"sampledate": "2/5/2024", "water": 3}], dateformat="dmy")
    client.write_test_data([MAY | {"tank": "GEAR", "water": 4}])
    assert [sample["water"] for sample in toa4.samples] == ["3", "4"]
    assert column(client.list_tanks(), "tank") == ["MAIN", "GEAR"]


def test_an_export_is_filtered_even_where_the_server_ignores_the_filter(client):
    june = H17 | {"sampledate": date(2024, 6, 1), "labtestdate": date(2024, 6, 9)}
    client.append_test_data([MAY | {"water": "< 5", "jobnum": "J1"}, june, MAY | {"tank": "GEAR"}])
    export = client.export_test_data
    assert column(export(sampled_after=date(2024, 5, 2)), "sampledate") == ["2024-06-01"]
    assert column(export(tested_after=date(2024, 6, 8)), "sampledate") == ["2024-06-01"]
    assert column(export(tank="GEAR"), "tank") == ["GEAR"]
    assert column(export(jobnum="j1"), "water") == ["< 5"]
    assert column(export(jobnum="j1", numeric=True), "water") == ["0.0"]
    assert export(sample_otstatus="REVIEWED").rows == []


def test_results_follow_an_analysis_that_was_asked_for(toa4, client):
    client.append_test_data([MAY])
    assert client.results().rows == []
    assert client.analyze_new().startswith("records: 1")
    assert client.analyze_unreviewed() == "records: 1"
    [row] = client.results(sampled_after=date(2024, 5, 1)).rows
    assert (row["tank"], row["sampledate"], row["dga_result"]) == ("MAIN", "2024-05-02", "1")
    assert client.results(sampled_after=date(2024, 5, 2)).rows == []


def test_a_poll_goes_by_the_servers_clock_and_misses_no_change_in_its_own_second(toa4, client):
    toa4.add_equipment("H18")
    toa4.clock_offset = timedelta(hours=-3)
    toa4.add_result("H17", "2024-05-02", dga_result=2)
    toa4.clock_offset = timedelta(hours=-2)
    first, cursor = client.poll_results(None)
    toa4.add_result("H18", "2024-05-02", dga_result=4)
    second, _ = client.poll_results(cursor)
    assert (column(first, "equipnum"), column(second, "equipnum")) == (["H17"], ["H18"])
    assert [request.command for request in toa4.requests] == ["timestamp", "results"] * 2


def test_since_is_sent_in_utc(toa4, client):
    nine = datetime(2024, 5, 2, 9, tzinfo=timezone(timedelta(hours=3)))
    client.export_eqp(Selection(posted_since=nine))
    assert toa4.requests[0].query == {"posted_since": "20240502T060000Z"}


def test_a_delete_counts_only_when_an_export_confirms_it(toa4, client):
    machine = EquipmentId("HARVESTER", serialnum="007")
    client.append_test_data([MAY])
    toa4.answer("Locked by a reviewer", only="delete_test_data")
    with pytest.raises(GiveUp, match="Locked"):
        client.delete_test_data(machine)
    client.delete_test_data(machine)
    assert (toa4.samples, len(toa4.equipment)) == ([], 1)
    client.delete_eqp(machine)
    with pytest.raises(EquipmentNotFound):
        client.delete_eqp(machine)


@pytest.mark.parametrize("status", [200, 404])
def test_a_report_is_a_pdf_or_an_error(toa4, client, status):
    toa4.failure_status = status
    client.append_test_data([MAY])
    assert client.report(EquipmentId(**H17)) == PDF
    with pytest.raises(EquipmentNotFound):
        client.report(EquipmentId(**H18))


def test_monitor_data_goes_in_and_comes_back_filtered(toa4, client):
    toa4.add_equipment("H18")
    noon = MAY | {"monitor_id": "M1", "sampledate": "2024-05-02 12:00:00"}
    client.append_monitor_data([noon, noon | H18, noon | {"sampledate": "2024-06-01"}])
    table = client.monitor_results(EquipmentId(**H17), as_of=date(2024, 5, 2))
    assert column(table, "sampledate") == ["2024-05-02 12:00:00"]
    assert client.monitor_status("M1") == PDF


def test_the_norms_command_is_a_setting(toa4, client):
    toa4.norms_command = "norms/all"
    with pytest.raises(GiveUp, match="export_norms"):
        client.export_norms()
    with Toa4Client(**toa4.settings(), norms_command="norms/all") as other:
        assert other.export_norms().startswith("[NORMS]")


def test_a_web_page_is_never_taken_for_an_answer(toa4, client):
    toa4.fail(times=99, status=200)
    for call in (
        client.ping,
        client.welcome,
        client.timestamp,
        client.results,
        client.export_norms,
        client.analyze_new,
        lambda: client.append_eqp([H17]),
        lambda: client.report(EquipmentId(**H17)),
        lambda: client.delete_eqp(EquipmentId(**H17)),
    ):
        with pytest.raises(UnexpectedReply):
            call()


def test_what_toa4_would_misread_is_never_sent(toa4, client):
    for call in (
        lambda: client.update_eqp([H17 | {"mfr": "$NULL$"}]),
        lambda: client.append_eqp([H17 | {"mfr": CLEAR}]),
        lambda: client.append_eqp([H17 | {"equipnum": "H*"}]),
        lambda: client.delete_eqp(EquipmentId("HARVESTER", "*")),
        lambda: client.delete_eqp(EquipmentId("HARVESTER")),
        lambda: client.export_test_data(jobnum="J*"),
        lambda: client.append_test_data([MAY | {"water": float("nan")}]),
        lambda: client.append_test_data([MAY], dateformat="yymd"),
        lambda: client.append_test_data([MAY], dateformat="dmy"),
    ):
        with pytest.raises(InvalidInput):
            call()
    assert toa4.requests == []
