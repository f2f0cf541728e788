"""Adding and steering sources, their secrets, and rounds that run by themselves."""

import logging
import shutil

import pytest

from stanford_api.messages.generator import generate
from tests.support.processes import wait_until
from tests.support.sources import Collector
from tests.support.sources_cloud import KEY, MakerCloud
from tests.support.sources_mail import PASSWORD, mail

LOCAL = "127.0.0.1:1"


@pytest.fixture(scope="module")
def idle(install_for_module):
    return Collector(install_for_module())


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ([f"imaps://u@{LOCAL}"], "allowed senders or a secret address"),
        ([f"imaps://u@{LOCAL}", "--sender", "not an address"], "allowed sender"),
        ([f"imaps://u@{LOCAL}", "--secret-address", "@a.example"], "whole address"),
        ([f"imaps://u:hunter2@{LOCAL}", "--sender", "a.example"], "must not hold the password"),
        ([f"imaps://{LOCAL}", "--sender", "a.example"], "imaps://USER@HOST/FOLDER"),
        ([f"imaps://u@{LOCAL}/a%0D%0Ab", "--sender", "a.example"], "imaps://USER@HOST/FOLDER"),
        ([f"imap://u@{LOCAL}"], "TLS only"),
        ([f"https://u:hunter2@{LOCAL}"], "must not hold a user name"),
        (["http://cloud.invalid"], "--allow-http"),
        ([f"https://{LOCAL}", "--sender", "a.example"], "takes no senders"),
        ([f"https://{LOCAL}", "--every", "0"], "once a second"),
        ([f"https://{LOCAL}", "--owner", "nobody"], "no user nobody"),
        ([f"https://{LOCAL}", "--ca-file", __file__], "no PEM certificate"),
        ([f"https://{LOCAL}", "--replace"], "no source s"),
        (["cloud.invalid/Stanford", "--auth", "api-key"], "no such folder"),
    ],
)
def test_a_mistake_is_named_and_adds_nothing(idle, arguments, cause):
    outcome = idle.try_add(*arguments, secret="hunter2")
    assert outcome.code == 1 and cause in outcome.err
    assert "hunter2" not in outcome.err
    assert idle.site.run("source", "list", "--json").json() == []


def test_a_name_is_used_once_and_the_secret_can_be_piped_in(collector, cloud):
    arguments = "source", "add", "s", cloud.url, "--auth", "api-key"
    assert "STANFORD_KEY" in collector.site.run(*arguments, check=False).err
    collector.site.run(*arguments, stdin=f"\ufeff{KEY}\r\n".encode())
    collector.run()
    assert "already a source s" in collector.try_add(cloud.url, secret=KEY).err


def test_the_owner_of_a_source_cannot_be_removed(collector, cloud):
    collector.site.add_user("anna")
    collector.add_cloud(cloud, "--owner", "anna")
    assert "source" in collector.site.run("user", "remove", "anna", check=False).err
    collector.site.run("source", "remove", "s")
    collector.site.run("user", "remove", "anna")


def test_secrets_reach_neither_the_database_nor_a_backup_nor_the_log(
    collector, install, cloud, mailbox, caplog, tmp_path
):
    caplog.set_level(logging.DEBUG)
    site, address = collector.site, "k7w2q9@fleet.example"
    mailbox.deliver(mail({"a.hpr": generate("hpr")}, to=address))
    caplog.clear()
    collector.add_cloud(cloud)
    collector.add_mailbox(mailbox, "--secret-address", address, name="mail")
    collector.run("mail")
    cloud.answer(f"<Error><Message>Bad key {KEY}</Message></Error>", status=500, times=99)
    shown = collector.run(code=1).err + site.run("source", "list", "--json").out
    cloud.recover()
    site.run("backup", tmp_path / "backup")

    key_file = site.settings["data_dir"] / "secrets.key"
    paths = [*site.settings["data_dir"].rglob("*"), *(tmp_path / "backup").rglob("*")]
    kept = b"".join(path.read_bytes() for path in paths if path.is_file() and path != key_file)
    kept += (shown + caplog.text).encode()
    for secret in (KEY, PASSWORD, address, key_file.read_text().strip()):
        assert secret.encode() not in kept

    restored = Collector(install())
    restored.site.run("restore", tmp_path / "backup")
    assert "secrets.key" in restored.run(code=1).err
    shutil.copy(key_file, restored.site.settings["data_dir"])
    restored.run()
    (restored.site.settings["data_dir"] / "secrets.key").unlink()
    restored.site.settings["secrets_key"] = key_file.read_text().strip()
    assert restored.run("mail").out.startswith("0 new")


def test_postgres_needs_a_key_that_every_replica_has(install, postgres, s3, cloud):
    collector = Collector(install(**postgres.new_database() | s3.new_prefix()))
    assert "secrets_key" in collector.try_add(cloud.url, secret=KEY).err


def test_one_replica_runs_a_source_and_a_stuck_source_delays_no_other(install, stack, cloud):
    first = install(**stack(migrated=True), secrets_key="k" * 32)
    second = install(**first.settings | {"port": install().settings["port"]})
    collector = Collector(first)
    stuck_id = cloud.add("H1", "hpr", generate("hpr", machine="H1"))
    hold = cloud.hold_reply(only="download")
    collector.add_cloud(cloud, "--every", "1s", is_paused=False)
    first.start()
    assert hold.applied.wait(60)
    with MakerCloud() as other:
        other.add("H2", "hpr", generate("hpr", machine="H2"))
        collector.add_cloud(other, name="other", is_paused=False)
        second.start()
        wait_until(lambda: collector.source("other")["state"] == "ok")
    for replica in (first, second):
        reply = replica.client(first.owner_key).post("/admin/v1/sources/s/run", json={})
        assert reply.status_code == 409
    hold.release()
    wait_until(lambda: collector.source()["state"] == "ok")
    assert (cloud.downloaded(), len(collector.files())) == ([stuck_id], 2)


def test_the_admin_api_does_the_same_for_admins_alone(install, cloud, tmp_path):
    site = install().start()
    keys = {name: site.add_user(name) for name in ("anna", "bert")}
    for name in keys:
        site.add_machine(f"{name}'s", "--owner", name)
    admin, anna, bert = (site.client(key, "/admin/v1") for key in (site.owner_key, *keys.values()))
    cloud.add("H1", "hpr", generate("hpr", machine="H1"))
    change = {"location": cloud.url, "secret": "wrong-key", "auth": "api-key"}
    new = {"name": "moln 1", "owner": "anna", **change}

    assert anna.post("/sources", json=new).status_code == 403
    assert (
        admin.post("/sources", json=new | {"location": str(tmp_path), "auth": None}).status_code
        == 403
    )
    added = admin.post("/sources", json=new)
    assert added.status_code == 201 and "wrong-key" not in added.text
    wait_until(lambda: anna.get("/sources/moln 1").json()["state"] == "failing")
    assert bert.get("/sources").json()["items"] == []
    assert bert.get("/sources/moln 1").status_code == 404
    for action in ("run", "pause", "resume"):
        assert anna.post(f"/sources/moln 1/{action}", json={}).status_code == 403
    assert anna.put("/sources/moln 1", json=change).status_code == 403
    assert anna.delete("/sources/moln 1").status_code == 403

    assert admin.post("/sources/moln 1/pause", json={}).json()["state"] == "paused"
    admin.put("/sources/moln 1", json={"location": cloud.url, "secret": KEY}).raise_for_status()
    done = wait_until(lambda: admin.post("/sources/moln 1/run", json={}).json().get("reports"))
    assert done == 1
    assert admin.post("/sources/moln 1/resume", json={}).json()["state"] == "ok"
    assert admin.delete("/sources/moln 1").status_code == 204
    assert admin.get("/sources").json()["items"] == []
    events = [each["event"] for each in site.run("audit", "--json").json()]
    assert {f"source.{each}" for each in ("add", "change", "pause", "resume", "remove")} <= {
        *events
    }
