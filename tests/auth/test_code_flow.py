"""A browser's sign-in at a provider. The console's own tests drive it through the pages."""

import json
from contextlib import closing

import httpx
import pytest
from flask import Response

from stanford_api.auth.authenticators import Identity
from stanford_api.auth.code_flow import CodeFlow
from stanford_api.auth.oidc import OpenIdConnect
from stanford_api.errors import InvalidInput, NotFound, Unauthorized, Unavailable
from tests.support.openid import Provider

BACK = "http://127.0.0.1/console/back"
SECRET = "s3cret+/:é"

pytestmark = pytest.mark.filterwarnings("ignore:get_jwt_config")


@pytest.fixture(scope="module")
def running():
    with closing(Provider()) as provider:
        yield provider


@pytest.fixture
def provider(running):
    running.replies.clear()
    return running


def options_of(provider, **more):
    return {"issuer": provider.url, "client_id": "console", "client_secret": SECRET} | more


def flow_with(*issuers):
    return CodeFlow(list(OpenIdConnect({"issuers": issuers}).issuers.values()))


@pytest.fixture
def flow(provider):
    return flow_with(options_of(provider, label="North"))


def approved(flow, provider):
    redirect = flow.start("North", BACK)
    return redirect, dict(provider.approve(redirect.url, "anna").params)


def test_any_replica_can_finish_a_sign_in_and_only_once(flow, provider):
    redirect, answer = approved(flow, provider)
    replica = flow_with(options_of(provider))

    assert replica.finish(redirect.ticket, answer, BACK) == Identity(provider.url, "anna")
    assert httpx.URL(redirect.url).params["code_challenge"] in provider.challenges
    assert redirect.ticket not in redirect.url
    with pytest.raises(Unauthorized, match="North refused"):
        flow.finish(redirect.ticket, answer, BACK)


@pytest.mark.parametrize("fault", ["no cookie", "another browser", "no state", "another issuer"])
def test_an_answer_that_this_browser_did_not_ask_for_is_never_redeemed(flow, provider, fault):
    redirect, answer = approved(flow, provider)
    ticket, query = {
        "no cookie": ("", answer),
        "another browser": (flow.start("North", BACK).ticket, answer),
        "no state": (redirect.ticket, {"code": answer["code"]}),
        "another issuer": (redirect.ticket, answer | {"iss": f"{provider.url}/other"}),
    }[fault]
    redeemed = provider.paths.count("/oauth2/token")

    with pytest.raises(Unauthorized, match="began in another browser"):
        flow.finish(ticket, query, BACK)
    assert provider.paths.count("/oauth2/token") == redeemed


def test_a_code_from_somebody_elses_sign_in_is_refused(flow, provider):
    (mine, my_answer), (_, theirs) = approved(flow, provider), approved(flow, provider)

    with pytest.raises(Unauthorized, match="not valid"):
        flow.finish(mine.ticket, my_answer | {"code": theirs["code"]}, BACK)


@pytest.mark.parametrize(
    "change", [{"aud": "other"}, {"azp": "other"}, {"iss": "other"}, {"exp": 1}, {"nonce": None}]
)
def test_an_id_token_must_be_for_this_client_and_this_sign_in(flow, provider, change):
    redirect, answer = approved(flow, provider)
    good = {"aud": "console", "nonce": httpx.URL(redirect.url).params["nonce"]}

    def finish(claims):
        token = provider.token(**claims)
        provider.replies["/oauth2/token"] = Response(json.dumps({"id_token": token}))
        return flow.finish(redirect.ticket, answer, BACK)

    assert finish(good).subject == "anna"
    with pytest.raises(Unauthorized, match="not valid"):
        finish(good | change)


def test_a_refusal_and_an_outage_are_told_apart_and_no_secret_is_logged(flow, provider, caplog):
    redirect, answer = approved(flow, provider)
    with pytest.raises(Unauthorized, match="North did not sign you in"):
        flow.finish(redirect.ticket, {"state": answer["state"], "error": "access_denied"}, BACK)

    refusal = {"error": "invalid_client", "error_description": f"{SECRET} is wrong"}
    provider.replies["/oauth2/token"] = Response(json.dumps(refusal), 401)
    with pytest.raises(Unauthorized, match="North refused"):
        flow.finish(redirect.ticket, answer, BACK)

    provider.replies["/oauth2/token"] = Response("Down", 502)
    with pytest.raises(Unavailable, match="North cannot be used"):
        flow.finish(redirect.ticket, answer, BACK)
    logged = str([vars(record) for record in caplog.records])
    assert "invalid_client" in logged and "s3cret" not in logged


def test_each_option_opens_only_its_own_way_in(provider):
    for_programs = flow_with(provider.options())
    for_the_console = OpenIdConnect({"issuers": [options_of(provider)]})

    assert for_programs.labels == []
    with pytest.raises(NotFound):
        for_programs.start(provider.url.removeprefix("http://"), BACK)
    bearer = {"authorization": f"Bearer {provider.token(aud='console')}"}
    assert for_the_console.identify(bearer) is None
    with pytest.raises(InvalidInput, match="an audience for programs, a client_id for the console"):
        OpenIdConnect({"issuers": [{"issuer": provider.url}]})
