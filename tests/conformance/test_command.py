import json

import pytest
from lxml import etree

from stanford_api.conformance.suite import EXTENSIONS, STANDARD
from tests.support import conformance_faults as faults
from tests.support.commands import run_command
from tests.support.conformance_rig import Reply, run_suite
from tests.support.processes import free_port


def test_a_failure_shows_the_rule_the_request_and_the_reply(fleet, proxy):
    proxy.behaviour = faults.header(faults.ANY, "www-authenticate", 'Basic realm="API"')

    run = fleet.check(proxy.url, "--only=auth.realm", "--only=post.pin", "--only=list.hpr")

    suite = etree.fromstring(run.junit.encode()).find("testsuite")
    assert [suite.get(name) for name in ("tests", "failures", "skipped")] == ["3", "1", "1"]
    for text in (run.out, suite.findtext("testcase/failure")):
        assert 'Rule:    The realm of Basic authentication is "StanForD".' in text
        assert "> GET /File/v0.1  (without credentials)" in text
        assert "< 401 Unauthorized" in text
        assert '< www-authenticate: Basic realm="API"' in text
    assert run.out.endswith("1 passed, 1 failed, 1 not tested\n")


def test_secrets_stay_out_of_reports_even_when_the_server_repeats_them(fleet, proxy):
    secrets = [fleet.keys.admin, *fleet.keys.users.values()]

    def echo(call, forward):
        token = call.headers["authorization"]
        # Placed so that the excerpt of the body ends inside a key.
        body = f"<Response>{token} {'x' * (380 - len(token))}{' '.join(secrets)}</Response>"
        reply = Reply(200, body.encode(), {"x-seen": f"{token} {secrets[1]}"})
        return reply if call.matches("GET /HPR") else forward(call)

    proxy.behaviour = echo

    run = fleet.check(proxy.url, "--only", "list.hpr")

    assert "x-seen: Basic [secret] [secret]" in run.out
    for secret in (*secrets, proxy.calls[0].headers["authorization"][6:]):
        assert secret[:9] not in run.out + run.err + run.junit


@pytest.mark.parametrize("auth", ["basic", "api-key", "bearer"])
def test_a_key_alone_will_do_and_the_url_may_name_the_file_api(fleet, tmp_path, auth):
    flags = (f"{fleet.server.url}/File/v0.1/", "--auth", auth, "--only", "discovery")

    run = run_suite(tmp_path, *flags, key=fleet.keys.admin)

    assert (run.code, len(run.named("passed"))) == (0, 3)


def test_a_keys_file_saved_on_windows_gives_the_url_and_the_key(fleet, tmp_path):
    path = tmp_path / "keys.json"
    path.write_text(json.dumps({"url": fleet.server.url, "admin": fleet.keys.admin}), "utf-16")

    run = run_suite(tmp_path, "--keys-file", path, "--only", "list.hpr", key="left-over")

    assert run.verdicts == {"list.hpr": "passed"}


def test_the_list_names_each_check_once_and_needs_no_server():
    lines = run_command("conformance", "--list", "--extensions", settings={}).out.splitlines()

    names = [line.split()[0] for line in lines[1:]]
    assert len(set(names)) == len(names) == len(STANDARD + EXTENSIONS)


@pytest.mark.parametrize(
    ("flags", "key", "message"),
    [
        ([], None, "Set STANFORD_KEY"),
        ([], "conformance-wrong-secret", "refused the key"),
        (["--auth", "bearer"], "nyckel-å", "a character that HTTP cannot carry"),
        (["--broadcast"], "k", "--broadcast needs --post-to"),
        (["--only", "nothing"], "k", "No check is named nothing"),
        (["--only", "ext"], "k", "needs --extensions"),
        (["--keys-file", "absent.json"], "k", "absent.json"),
    ],
)
def test_a_slip_gets_one_clear_line(fleet, tmp_path, flags, key, message):
    run = run_suite(tmp_path, fleet.server.url, *flags, key=key)

    assert (run.code, run.out) == (1, "")
    assert message in run.err.splitlines()[-1]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('{"admin": "hunter2"', "is not JSON"),
        ('["hunter2"]', "must hold a JSON object"),
        ('{"users": ["hunter2"]}', '"users" must be an object'),
        ('{"organisations": {"105": "hunter2"}}', "lacks the user of 105"),
        ('{"reach": {"hunter2": {"machines": []}}}', 'whose names are in "users"'),
        ('{"users": {"a": "hunter2"}, "reach": {"a": {"machine": []}}}', 'takes "machines"'),
        ('{"users": {"a": "hunter2"}, "reach": {"a": {"machines": "H1"}}}', "lists of strings"),
        (
            '{"users": {"a": "hunter2"}, "reach": {"a": {"machines": [], "types": ["hrp"]}}}',
            "names HRP, which is no file type",
        ),
    ],
)
def test_a_bad_keys_file_is_named_without_its_content(tmp_path, content, message):
    (tmp_path / "keys.json").write_text(content)

    run = run_suite(tmp_path, "--keys-file", tmp_path / "keys.json", key="k")

    assert message in run.err
    assert "hunter2" not in run.err


def test_a_wrong_address_is_an_error_and_not_a_list_of_failures(fleet, tmp_path):
    closed = run_suite(tmp_path, f"http://127.0.0.1:{free_port()}", key="k")
    elsewhere = fleet.check(f"{fleet.server.url}/elsewhere")

    assert (closed.code, closed.out, elsewhere.code, elsewhere.out) == (1, "", 1, "")
    assert "Cannot reach the server" in closed.err
    assert "There is no File API below" in elsewhere.err


def test_a_key_of_an_organisation_that_is_refused_is_reported(fleet, tmp_path):
    path = tmp_path / "keys.json"
    users = {"users": {"north": "conformance-wrong-secret"}, "organisations": {"1001": "north"}}
    path.write_text(json.dumps(users))

    flags = ("--keys-file", path, "--only", "isolation")
    run = run_suite(tmp_path, fleet.server.url, *flags, key=fleet.keys.admin)

    assert set(run.verdicts.values()) == {"skipped"}
    assert "a readable list of HPR as north (The status is 401, not 200)" in run.out


def test_keys_cross_a_network_in_clear_text_only_with_consent(fleet, monkeypatch):
    monkeypatch.setattr("stanford_api.clients.stanford.connection.is_loopback", lambda url: False)
    flags = (fleet.server.url, "--only", "list.hpr")

    assert "--allow-http" in fleet.check(*flags).err
    assert fleet.check(*flags, "--allow-http").verdicts == {"list.hpr": "passed"}
