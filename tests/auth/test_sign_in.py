import base64
import time
from datetime import timedelta

import pytest

from stanford_api.access import credentials
from stanford_api.common.times import now
from tests.support.installation import error_of
from tests.support.processes import wait_until

LONG, SHORT = "björk och gran i rad", "kört1"


def basic(user_id, secret, charset="utf-8"):
    return {
        "Authorization": "Basic " + base64.b64encode(f"{user_id}:{secret}".encode(charset)).decode()
    }


def status(site, headers):
    return site.client().get("/", headers=headers).status_code


def set_password(site, name, password, check=True):
    line = f"{password}\r\n".encode()
    return site.run("user", "add", name, "--password-stdin", stdin=line, check=check)


def test_one_key_works_in_every_form(server):
    key = server.add_user("Södra")
    forms = [
        basic("", key),
        basic("Södra", key),
        basic("södra", key, "latin-1"),
        {"X-Api-Key": key},
        {"Authorization": f"bearer {key}"},
    ]

    assert [status(server, form) for form in forms] == [200] * len(forms)
    assert status(server, basic("owner", key)) == 401


@pytest.mark.parametrize(
    "value",
    [
        b"Basic",
        b"Basic !!!",
        b"Basic Og==",
        b"Basic bm9jb2xvbg==",
        b"Basic \xe5",
        b"Bearer \xff",
        b"Digest x",
    ],
)
def test_malformed_credentials_are_401(install, value):
    assert status(install().start(), {b"Authorization": value}) == 401


@pytest.mark.parametrize(("mode", "without_user_id"), [("remote", 401), ("local", 200)])
def test_a_short_password_needs_its_user_id_in_remote_mode(install, mode, without_user_id):
    site = install(mode=mode).start()
    set_password(site, "a", SHORT)
    set_password(site, "b", LONG)

    assert status(site, basic("a", SHORT)) == status(site, basic("a", SHORT, "latin-1")) == 200
    assert status(site, basic("", SHORT)) == without_user_id
    assert status(site, {b"X-Api-Key": SHORT.encode()}) == without_user_id
    assert status(site, basic("", LONG)) == status(site, {b"X-Api-Key": LONG.encode()}) == 200
    assert status(site, basic("a", LONG)) == 401


def test_two_users_cannot_share_a_password(install):
    site = install()
    set_password(site, "a", LONG)

    assert "cannot be used" in set_password(site, "b", LONG, check=False).err
    assert [user["name"] for user in site.run("user", "list", "--json").json()] == ["a"]


def test_the_slow_hash_is_paid_once_yet_revoking_works_within_two_seconds(server, monkeypatch):
    key = set_password(server, "a", LONG).out.strip()
    machine_key = server.add_machine("H1")
    hashes, real = [], credentials.slow_digest
    monkeypatch.setattr(credentials, "slow_digest", lambda *given: hashes.append(1) or real(*given))
    assert [status(server, basic("", LONG)) for _ in range(5)] == [200] * 5
    assert status(server, basic("", key)) == server.machine("H1").get("/inbox").status_code == 200
    assert len(hashes) == 1

    new_key = server.run("user", "rotate", "a").out.strip()
    server.run("machine", "rotate", "H1")
    time.sleep(2)

    assert [status(server, basic("", each)) for each in (LONG, key, new_key)] == [401, 401, 200]
    assert server.client(machine_key).get("/Machine/v1/H1/inbox").status_code == 401


def test_keys_expire_and_can_overlap(install, monkeypatch):
    site = install().start()
    start = now()
    old = site.add_user("a")
    until = (start + timedelta(days=30)).isoformat()
    new = site.run("user", "rotate", "a", "--overlap", "7d", "--expires", until).out.strip()

    for days, expected in ((6, [200, 200]), (8, [401, 200]), (31, [401, 401])):
        moment = start + timedelta(days=days)
        monkeypatch.setattr("stanford_api.auth.sign_in.now", lambda moment=moment: moment)
        assert [status(site, {"X-Api-Key": key}) for key in (old, new)] == expected


def test_guessing_is_throttled_without_locking_out_the_same_address(install):
    site = install(failed_sign_ins_per_minute=3).start()
    set_password(site, "a", LONG)
    assert status(site, basic("a", LONG)) == 200

    statuses = [status(site, basic("a", f"guess number {n} of many")) for n in range(5)]

    assert statuses == [401, 401, 401, 429, 429]
    throttled = site.client().get("/", headers={"X-Api-Key": "another guess"})
    assert (error_of(throttled)[0], throttled.headers["retry-after"]) == (429, "60")
    assert status(site, basic("", site.owner_key)) == status(site, basic("a", LONG)) == 200
    assert site.machine("H1").get("/inbox").status_code == 200
    assert status(site, {}) == 401


def test_a_short_password_cannot_be_guessed_from_many_addresses(install):
    site = install(failed_sign_ins_per_minute=3, trusted_proxies="127.0.0.1").start()
    key = set_password(site, "a", SHORT).out.strip()
    assert status(site, basic("a", SHORT)) == 200

    for n in range(3):
        assert status(site, basic("A", f"guess{n}") | {"X-Forwarded-For": f"192.0.2.{n}"}) == 401

    assert status(site, basic("a", SHORT) | {"X-Forwarded-For": "192.0.2.99"}) == 429
    assert status(site, basic("a", key)) == 200


def test_a_machine_that_repeats_a_dead_key_is_not_throttled(install):
    site = install(failed_sign_ins_per_minute=3).start()

    assert {status(site, {"X-Api-Key": "sfk_" + "0" * 48}) for _ in range(6)} == {401}


def test_no_secret_or_file_name_reaches_the_log_and_no_secret_the_disk(install):
    site = install(log_format="json", log_level="debug").spawn()
    key = set_password(site, "a", LONG).out.strip()
    site.client().get(f"/File/v0.1/HPR/{key}?key={key}", headers=basic("a", LONG))
    site.client().get("/", headers=basic(key, "wrong password"))
    name = {"Content-Disposition": 'attachment; filename="Landowner.hpr"'}
    site.machine("H1").post("/files", content=b"junk", headers=name)
    site.stop()

    log = site.log_path.read_bytes()
    stored = b"".join(path.read_bytes() for path in site.settings["data_dir"].glob("stanford.db*"))
    assert log.count(b'"message": "request"') >= 3
    assert b"Landowner" not in log
    for secret in (key, LONG, site.owner_key, site.machine_keys["H1"], "wrong password"):
        assert secret.encode() not in log + stored


def test_a_cab_that_calls_with_its_revoked_key_is_noted_and_a_stranger_is_not(install):
    site = install()
    old_key, _ = site.add_machine("H1"), site.add_machine("H2")
    site.run("machine", "rotate", "H1")
    site.start()

    def noted():
        machines = site.run("machine", "list", "--json").json()
        return [machine["id"] for machine in machines if machine["revoked_key_used_at"]]

    assert site.client(f"sfk_{'0' * 48}").get("/Machine/v1/H2/inbox").status_code == 401
    assert site.client(old_key).get("/Machine/v1/H1/inbox").status_code == 401
    assert wait_until(noted) == ["H1"]
