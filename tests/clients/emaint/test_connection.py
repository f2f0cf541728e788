import logging
from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest

from stanford_api.clients.emaint import EmaintClient
from stanford_api.clients.errors import GiveUp, TryAgain
from stanford_api.clients.http import AccessDenied, UnexpectedReply, Unreachable, UntrustedServer
from tests.support.fake_emaint import FakeEmaint


@pytest.fixture
def emaint():
    with FakeEmaint() as fake:
        fake.add_asset("H17", points={"Engine hours": "h"})
        yield fake


@pytest.fixture
def client(emaint):
    with EmaintClient(**emaint.settings()) as client:
        yield client


def offline_client(url, server_url, sent, **options):
    def answer(request):
        sent.append(str(request.url))
        return httpx.Response(200, json={"valid": "true", "token": "T", "serverUrl": server_url})

    return EmaintClient(url, "user", "secret", transport=httpx.MockTransport(answer), **options)


def test_each_user_agent_logs_in_once_and_moves_to_the_named_server(emaint, client):
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda _: (client.assets(), client.monitoring_points("H17")), range(4)))
    assert sorted(emaint.tokens.values()) == ["SCHAD_AMR", "STANFORD"]
    assert client.login() == emaint.server_url


def test_a_revoked_token_is_replaced(emaint, client):
    client.assets()
    emaint.tokens.clear()
    assert len(client.assets()) == 1


def test_a_token_that_never_works_is_replaced_only_once(emaint, client):
    emaint.answer('{"valid":"false","message":"Authentication failure."}', times=9, only="Assets")
    with pytest.raises(AccessDenied):
        client.amr_assets()
    assert len(emaint.calls("GetLoginToken")) == 2


def test_no_secret_reaches_a_log_or_an_error(emaint, client, caplog):
    caplog.set_level(logging.DEBUG)
    client.assets()
    for password in ("wrong-4711", "broken\n4711"):
        with (
            EmaintClient(emaint.url, emaint.username, password) as other,
            pytest.raises(GiveUp) as caught,
        ):
            other.login()
        assert "4711" not in str(caught.value)
    assert "GetAnyData" in caplog.text
    assert not any(secret in caplog.text for secret in (emaint.password, *emaint.tokens))


def test_login_and_download_try_the_other_verb_after_a_405(emaint, client):
    emaint.fail(status=405, only="POST GetLoginToken")
    emaint.fail(status=405, only="GET DownloadDocument")
    assert client.download_document(client.upload_document("a", b"abc")) == b"abc"
    assert [r.verb for r in emaint.requests] == ["POST", "GET", "PUT", "GET", "POST"]


@pytest.mark.parametrize(
    ("status", "error"), [(500, TryAgain), (429, TryAgain), (404, GiveUp), (200, UnexpectedReply)]
)
def test_a_failure_is_try_again_or_give_up(emaint, client, status, error):
    emaint.fail(status=status, only="GetAnyData")
    with pytest.raises(error):
        client.assets()


def test_an_outage_passes(emaint, client):
    client.login()
    emaint.go_down()
    with pytest.raises(Unreachable):
        client.assets()
    emaint.come_up()
    assert len(client.assets()) == 1


def test_a_silent_server_times_out(emaint):
    hold = emaint.hold_reply()
    with EmaintClient(**emaint.settings(), timeout=0.05) as client, pytest.raises(TryAgain):
        client.login()
    assert hold.applied.wait(30)


def test_https_is_forced_and_the_prefix_is_sent_literally():
    sent = []
    offline_client("http://testx32.emaint.com", "http://x41.emaint.com/", sent).permissions("a b")
    assert sent == [
        "https://testx32.emaint.com/wc.dll?x3~api~&q=GetLoginToken",
        "https://x41.emaint.com/wc.dll?x3~api~&q=GetPermissions&UserId=a%20b",
    ]


@pytest.mark.parametrize("host", ["other.test", "x41.emaint.com.other.test", "127.0.0.1"])
def test_a_token_goes_only_to_allowed_hosts(host):
    sent = []
    with pytest.raises(UntrustedServer, match="allowed_hosts"):
        offline_client("https://x41.emaint.com", f"http://{host}/", sent).permissions()
    assert len(sent) == 1
    allowed = offline_client("https://x41.emaint.com", f"http://{host}", [], allowed_hosts=[host])
    assert allowed.login().startswith(f"https://{host}")


def test_a_redirect_is_followed_only_within_allowed_hosts(emaint, client):
    login = "/wc.dll?x3~api~&q=GetLoginToken"
    elsewhere = f"http://localhost:{emaint.ports[1]}{login}"
    emaint.answer("", status=307, headers={"Location": elsewhere})
    with pytest.raises(UntrustedServer):
        client.login()
    emaint.answer("", status=302, headers={"Location": emaint.urls[1] + login})
    assert client.login() == emaint.server_url
    assert len(emaint.requests) == 3


def test_a_change_is_not_repeated_after_a_see_other(emaint, client):
    emaint.answer("", status=303, headers={"Location": "/done"}, only="Record")
    with pytest.raises(TryAgain):
        client.create_record("WORK", {"wo": "[AUTO]"})
    assert emaint.requests[-1].command == "Record"
