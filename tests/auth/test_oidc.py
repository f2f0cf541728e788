import hmac
import logging
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing

import pytest
from flask import Response, json
from joserfc.jwk import ECKey, OctKey, RSAKey

from stanford_api.auth import issuer_client, issuer_keys
from stanford_api.errors import InvalidInput
from tests.support.openid import AUDIENCE, Provider, segment
from tests.support.processes import wait_until

DISCOVERY = "/.well-known/openid-configuration"

pytestmark = pytest.mark.filterwarnings("ignore:get_jwt_config")


def serving(install, *issuers, authenticators="oidc,bearer", **options):
    oidc = {"issuers": issuers} | options
    site = install(authenticators=authenticators, authenticator_options={"oidc": oidc})
    site.add_user("anna")
    for issuer in issuers:
        site.run("user", "link", "anna", "--issuer", issuer["issuer"], "--subject", "anna")
    return site.start()


def ask(site, token):
    return site.client().get("/File/v0.1/", headers={"Authorization": f"Bearer {token}"})


def status(site, token):
    return ask(site, token).status_code


def as_json(document):
    return Response(json.dumps(document), mimetype="application/json")


@pytest.fixture(scope="module")
def first():
    with closing(Provider()) as provider:
        yield provider


@pytest.fixture(scope="module")
def second():
    with closing(Provider()) as provider:
        yield provider


@pytest.fixture
def own():
    """A provider that the test may break."""
    with closing(Provider()) as provider:
        yield provider


@pytest.fixture(scope="module")
def site(install_for_module, first, second):
    direct = second.options(jwks_url=f"{second.url}/jwks", audience=["other", AUDIENCE])
    return serving(install_for_module, first.options(), direct, min_refresh_seconds=3600)


def test_a_token_from_each_provider_gets_in_as_the_linked_user(site, first, second):
    site.add_machine("H1")
    site.add_machine("H2")
    site.grant("anna", "H1")

    for provider in (first, second):
        listing = site.api(provider.token()).get("/PIN").text
        assert "H1" in listing and "H2" not in listing
    assert DISCOVERY in first.paths and DISCOVERY not in second.paths


def test_the_same_subject_at_another_issuer_is_somebody_else(site, first, second):
    site.run("user", "link", "anna", "--issuer", first.url, "--subject", "bo")

    assert [status(site, each.token(sub="bo")) for each in (first, second)] == [200, 401]


def signed_with_the_public_key(provider):
    start = f"{segment({'alg': 'HS256', 'kid': provider.key.kid})}.{segment(provider.claims())}"
    secret = provider.key.as_pem(private=False)
    return f"{start}.{segment(hmac.digest(secret, start.encode(), 'sha256'))}"


def altered(provider):
    header, _, signature = provider.token(sub="stranger").split(".")
    return f"{header}.{segment(provider.claims())}.{signature}"


BAD_TOKENS = {
    "expired": lambda p: p.token(exp=int(time.time()) - 61),
    "never expiring": lambda p: p.token(exp=None),
    "not valid yet": lambda p: p.token(nbf=int(time.time()) + 300),
    "wrong audience": lambda p: p.token(aud="another-service"),
    "no audience": lambda p: p.token(aud=None),
    "wrong issuer": lambda p: p.token(iss=f"{p.url}/other"),
    "issuer in a list": lambda p: p.token(iss=[p.url]),
    "no subject": lambda p: p.token(sub=None),
    "subject not text": lambda p: p.token(sub=["anna"]),
    "unlinked": lambda p: p.token(sub="stranger"),
    "unsigned": lambda p: f"{segment({'alg': 'none'})}.{segment(p.claims())}.",
    "signature cut off": lambda p: p.token().rpartition(".")[0] + ".",
    "HS256 with the public key": signed_with_the_public_key,
    "altered": altered,
    "unknown critical header": lambda p: (
        f"{segment({'alg': 'RS256', 'crit': ['x'], 'x': 1})}.{segment(p.claims())}.AA"
    ),
    "claims not an object": lambda p: f"{segment({'alg': 'RS256'})}.{segment([1])}.AA",
    "claims nested deep": lambda p: f"{segment({'alg': 'RS256'})}.{segment(b'[' * 9000)}.AA",
    "algorithm not text": lambda p: f"{segment({'alg': {}})}.{segment(p.claims())}.AA",
    "the provider's own ID token": lambda p: p.id_token("anna"),
    "ID token with a nonce": lambda p: p.token(nonce="n-0S6"),
    "ID token of Keycloak": lambda p: p.token(typ="ID", azp=AUDIENCE),
    "ID token of Cognito": lambda p: p.token(token_use="id"),
    "logout token": lambda p: p.token(header={"typ": "logout+jwt"}),
    "logout token without its type": lambda p: p.token(events={"backchannel-logout": {}}),
    "security event": lambda p: p.token(header={"typ": "application/SecEvent+JWT"}),
    "not base64": lambda p: "eyJ!.?.*",
}


@pytest.mark.parametrize("kind", BAD_TOKENS)
def test_a_bad_token_is_401_and_stays_out_of_the_log(site, first, kind, caplog):
    caplog.set_level(logging.INFO, "stanford_api")
    token = BAD_TOKENS[kind](first)

    assert status(site, first.token()) == 200
    assert status(site, token) == 401
    assert not any(token in str(vars(record)) for record in caplog.records)


@pytest.mark.parametrize(
    ("media_type", "claims"),
    [
        pytest.param("JWT", {"azp": "app", "roles": ["Read"], "ver": "2.0"}, id="Entra, a program"),
        pytest.param("JWT", {"appid": "app", "scp": "files", "amr": ["pwd"]}, id="Entra, a person"),
        pytest.param("JWT", {"typ": "Bearer", "nonce": "n", "auth_time": 1}, id="Keycloak"),
        pytest.param("JWT", {"gty": "client-credentials", "azp": "app"}, id="Auth0"),
        pytest.param("application/at+jwt", {"client_id": "app", "jti": "1"}, id="RFC 9068"),
    ],
)
def test_access_tokens_in_the_shapes_of_common_providers_get_in(site, first, media_type, claims):
    assert status(site, first.token(header={"typ": media_type}, **claims)) == 200


def test_a_token_for_the_consoles_client_must_show_that_it_is_an_access_token(install, first):
    site = serving(install, first.options(client_id=AUDIENCE))
    id_tokens = [{}, {"azp": AUDIENCE}, {"aud": ["other", AUDIENCE]}, {"roles": ["Read"]}]
    access_tokens = [
        {"scp": "files"},
        {"scope": "openid", "azp": AUDIENCE},
        {"typ": "Bearer"},
        {"azp": AUDIENCE, "azpacr": "1"},
        {"appid": AUDIENCE},
        {"azp": "app", "gty": "client-credentials"},
    ]

    assert {status(site, first.token(**claims)) for claims in id_tokens} == {401}
    assert {status(site, first.token(**claims)) for claims in access_tokens} == {200}


def test_the_challenge_names_bearer_only_to_one_who_sent_a_token(site, first):
    basic = 'Basic realm="StanForD"'

    assert site.client().get("/File/v0.1").headers["www-authenticate"] == basic
    for token in (first.token(exp=1), "no-such-key"):
        challenge = ask(site, token).headers["www-authenticate"]
        assert challenge == f'{basic}, Bearer realm="StanForD", error="invalid_token"'


def test_small_clock_differences_and_a_providers_own_headers_are_tolerated(site, first):
    moment = int(time.time())

    assert status(site, first.token(exp=moment - 5, nbf=moment + 30)) == 200
    assert status(site, first.token(header={"typ": "at+jwt", "nonce": "n"})) == 200


def test_nothing_that_a_token_names_is_fetched_and_unknown_keys_cause_no_flood(site, first, own):
    assert status(site, first.token()) == 200
    before = len(first.paths)
    pointing = {"jku": f"{own.url}/jwks", "x5u": f"{own.url}/jwks"}
    tokens = [first.token(key=own.key, header=pointing | {"kid": str(n)}) for n in range(5)]

    assert {status(site, token) for token in (*tokens, own.token())} == {401}
    assert (own.paths, len(first.paths)) == ([], before)


def test_one_issuers_key_does_not_sign_for_another(site, first, second):
    assert status(site, second.token(iss=first.url)) == 401


def test_basic_can_be_turned_off_while_machines_keep_their_keys(site):
    basic = site.client().get("/File/v0.1/", auth=("owner", site.owner_key))

    assert (basic.status_code, status(site, site.owner_key)) == (401, 200)
    assert site.machine("H9").get("/inbox").status_code == 200


def test_a_new_key_is_fetched_on_first_sight_and_the_old_one_forgotten(install, own):
    site = serving(install, own.options(), min_refresh_seconds=0.001)
    old = own.token()
    assert status(site, old) == 200

    own.rotate()

    assert [status(site, own.token()), status(site, old)] == [200, 401]


def test_a_withdrawn_key_stops_working_though_no_new_one_is_seen(install, own):
    site = serving(install, own.options(), refresh_seconds=0.05, min_refresh_seconds=0.05)
    old = own.token()
    assert status(site, old) == 200

    own.rotate()

    wait_until(lambda: status(site, old) == 401)


def test_known_keys_outlast_an_outage_but_not_for_ever(install, own, monkeypatch):
    site = serving(install, own.options(), refresh_seconds=0.001, min_refresh_seconds=0.001)
    assert status(site, own.token()) == 200

    own.replies[DISCOVERY] = Response("Down for maintenance", 502)

    assert status(site, own.token()) == 200
    assert status(site, own.token(header={"kid": "new"})) == 503
    monkeypatch.setattr(issuer_keys, "_TRUST_SECONDS", 0)
    assert status(site, own.token()) == 503


def test_a_silent_issuer_holds_up_nobody_else_and_recovers(install, own, first, monkeypatch):
    monkeypatch.setattr(issuer_keys, "_PATIENCE_SECONDS", 60)
    monkeypatch.setattr(issuer_client, "_TIMEOUT_SECONDS", 60)
    own.answering.clear()
    site = serving(install, own.options(), first.options())
    token = own.token()
    assert status(site, site.owner_key) == 200

    with ThreadPoolExecutor(40) as callers, ExitStack() as cleanup:
        cleanup.callback(own.answering.set)
        calls = [callers.submit(ask, site, token) for _ in range(40)]
        wait_until(lambda: sum(call.done() for call in calls) >= 34)
        refused = [call.result() for call in calls if call.done()]
        assert status(site, first.token()) == 200

    assert {(each.status_code, each.headers["retry-after"]) for each in refused} == {(503, "5")}
    assert sum(call.result().status_code == 200 for call in calls) == 6
    assert own.paths == [DISCOVERY, "/jwks"]


@pytest.mark.filterwarnings("ignore:Key size")
def test_only_sound_signing_keys_of_a_mixed_set_count(install, own):
    curve, weak = ECKey.generate_key("P-256"), RSAKey.generate_key(1024)
    odd = [{"kty": "future"}, {"kty": "RSA"}, 7, OctKey.generate_key().as_dict(private=True)]
    usable = [key.as_dict(private=False) for key in (curve, weak)]
    own.replies["/jwks"] = as_json({"keys": [*odd, own.key.as_dict(False, use="enc"), *usable]})
    site = serving(install, own.options())

    assert status(site, own.token(key=curve, header={"alg": "ES256"})) == 200
    assert [status(site, own.token(key=key)) for key in (weak, own.key)] == [401, 401]


def test_a_provider_that_calls_itself_something_else_is_not_believed(install, own):
    own.replies[DISCOVERY] = as_json({"issuer": f"{own.url}/x", "jwks_uri": f"{own.url}/jwks"})

    assert status(serving(install, own.options()), own.token()) == 503
    assert "/jwks" not in own.paths


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"audience": []}, "issuers.audience"),
        ({"algorithms": ["HS256"]}, "issuers.algorithms"),
        ({"audiance": "x"}, "issuers.audiance: no such setting. Did you mean audience"),
        ({"jwks_url": "keys.json"}, "issuers.jwks_url: The URL must have the form"),
        ({"ca_file": "missing.pem"}, "Cannot use the CA file missing.pem"),
    ],
)
def test_bad_options_stop_the_start_and_are_named(install, first, change, words):
    options = {"oidc": {"issuers": [first.options(**change)]}}

    with pytest.raises(InvalidInput, match=words):
        install(authenticators="oidc", authenticator_options=options).start()


def test_keys_may_come_over_plain_http_only_from_this_computer():
    with pytest.raises(ValueError, match="must be https"):
        issuer_client.secure_url("http://provider.invalid")
