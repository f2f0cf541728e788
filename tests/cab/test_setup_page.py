"""The cab's own page, used as a browser without scripts would."""

import shutil
import tomllib
from contextlib import closing

import pytest

from stanford_api.access.actors import OPERATOR
from stanford_api.cab import queue
from stanford_api.cab.page_access import issue_ticket
from stanford_api.cab.pairing import create_code
from stanford_api.errors import InvalidInput
from stanford_api.messages.generator import generate
from tests.support.cabs import CabPage, wait_for_report
from tests.support.processes import free_port, wait_until


@pytest.fixture
def page(cab):
    with closing(CabPage.of_new(cab)) as page:
        yield page


def code_of(remote, machine_id=None):
    with remote.open_store() as store:
        return create_code(store, OPERATOR, machine_id).code


def saved(cab):
    return tomllib.loads((cab.site.settings["data_dir"] / "stanford.toml").read_text())


def test_a_cab_is_paired_through_its_page_and_syncs_both_ways(cab, page, remote):
    report_id = cab.drop("Åsen/a.mom", cab.make())

    checked = page.submit(watch=f' "{cab.export}" \r\n\r\n', check="1")
    assert checked.tree.xpath("//input[@name='machine']/@value") == [cab.machine_id]
    assert page.submit(enter="").path == "/cab/setup"
    done = page.submit(upstream=f"{remote.url}/console/machines", code=code_of(remote))

    assert (done.error, done.path) == ("", "/cab")
    wait_for_report(remote, report_id)
    remote.api().post(f"/PIN/{cab.machine_id}", content=generate("pin"))
    assert [path.read_bytes() for path in wait_until(cab.delivered)] == [generate("pin")]
    page.wait_for("All is well")
    assert saved(cab)["upstream_key"] not in page.open("/setup").reply.text
    assert (cab.site.settings["data_dir"] / "stanford.toml").stat().st_mode & 0o077 == 0
    wait_for_report(remote, cab.start().drop("b.mom", cab.make(seed=1)))


def test_a_revoked_key_is_replaced_without_a_restart_even_with_the_drive_away(cab, page, remote):
    page.submit(machine=cab.machine_id, upstream=remote.url, code=code_of(remote))
    remote.run("machine", "rotate", cab.machine_id)
    page.wait_for("does not accept the key")
    report_id = cab.drop("a.mom", cab.make())
    cab.wait_for_status(reports_to_send=1)
    shutil.rmtree(cab.export)

    done = page.press(page.open("/setup"), "Save", code=code_of(remote, cab.machine_id))

    assert done.error == ""
    wait_for_report(remote, report_id)


def test_each_mistake_is_named_beside_its_field_and_costs_no_code(cab, page, remote):
    key = remote.add_machine(cab.machine_id)
    good = {
        "machine": cab.machine_id,
        "upstream": remote.url,
        "code": code_of(remote, cab.machine_id),
    }
    mistakes = [
        ({"watch": ""}, "watch", "Name the folder"),
        ({"watch": "export"}, "watch", "whole path"),
        ({"watch": f"{cab.export}\n{cab.export}/<b>"}, "watch", "export/<b>. Check its spelling"),
        ({"watch": "/a\0b"}, "watch", "There is no folder"),
        ({"inbox_dir": str(cab.site.settings["data_dir"])}, "inbox_dir", "this program's own"),
        ({"inbox_dir": f"{cab.inbox}2"}, "inbox_dir", "There is no folder"),
        ({"machine": ""}, "machine", "Type the machine's id"),
        ({"machine": "other"}, "machine", f"The code is for machine {cab.machine_id}"),
        ({"upstream": ""}, "upstream", "Type the fleet service's address"),
        ({"upstream": "http://fleet.invalid"}, "upstream", "must start with https://"),
        ({"upstream": f"http://127.0.0.1:{free_port()}"}, "upstream", "Cannot reach"),
        ({"upstream_ca": __file__}, "upstream_ca", "no PEM certificate"),
        ({"upstream_ca": "/a\0b"}, "upstream_ca", "There is no file"),
        ({"code": ""}, "code", "Type the code"),
        ({"code": "AAAA-AAAÅ"}, "code", "The code is wrong"),
        ({"key": f"{key} å"}, "key", "one word"),
        ({"key": key[:-1]}, "key", "does not accept this key"),
    ]
    for typed, name, words in mistakes:
        shown = page.submit(**good | typed)
        assert words in shown.error, typed
        assert shown.tree.xpath("//*[@aria-invalid]/@name") == [name], typed
    assert not (cab.site.settings["data_dir"] / "stanford.toml").exists()

    assert page.submit(**good).error == ""


def test_pairing_outlives_a_lost_reply(cab, page, remote, proxy):
    typed = {"machine": cab.machine_id, "upstream": proxy.url, "code": code_of(remote)}
    proxy.cut_after(1, "down")

    assert "broke" in page.submit(**typed).error
    assert page.submit(**typed).error == ""

    wait_for_report(remote, cab.drop("a.mom", cab.make()))


def test_a_services_own_certificate_is_asked_for_and_then_kept(cab, page, install, tmp_path):
    remote = install(tls_self_signed=True).start()
    address = remote.url.removeprefix("https://")
    typed = {"machine": cab.machine_id, "upstream": address, "code": code_of(remote)}
    assert "certificate is not trusted" in page.submit(**typed).error

    stick = tmp_path / "stick.pem"
    shutil.copy(remote.settings["data_dir"] / "tls" / "cert.pem", stick)
    assert page.submit(**typed, upstream_ca=str(stick)).error == ""
    stick.unlink()

    wait_for_report(remote, cab.start().drop("a.mom", cab.make()))


def test_the_key_never_follows_a_changed_address(cab, page, remote, proxy):
    page.submit(machine=cab.machine_id, upstream=remote.url, code=code_of(remote))

    shown = page.press(page.open("/setup"), "Save", upstream=proxy.url)

    assert ("Type the code" in shown.error, proxy.connections) == (True, 0)


def test_saving_keeps_the_rest_of_a_file_from_notepad(cab, page):
    text = "# Åsa's cab\r\naudit_days = 30\r\n\r\n[forwarding]\r\n"
    file = cab.site.settings["data_dir"] / "stanford.toml"
    file.write_bytes(text.encode("utf-16"))

    assert page.submit(machine=cab.machine_id).error == ""

    assert "# Åsa's cab" in file.read_text()
    assert saved(cab) == {
        "audit_days": 30,
        "mode": "local",
        "machine": cab.machine_id,
        "watch": [str(cab.export)],
        "inbox_dir": str(cab.inbox),
        "forwarding": {},
    }
    page.wait_for("None, so reports stay in this cab")


def test_a_refused_file_is_named_and_can_be_dismissed_once_sent_on(cab, page, remote, proxy):
    page.submit(machine=cab.machine_id, upstream=proxy.url, code=code_of(remote))
    proxy.misbehave(1, kinds=["cut"])
    cab.drop("<i>bad.mom", b"junk")

    shown = page.wait_for("Refused files")

    assert "<i>bad.mom" in shown.text
    assert "All is well" not in shown.text
    assert "has not heard of this file" in page.press(shown, "Dismiss").error
    proxy.misbehave(0)
    wait_until(lambda: not page.press(shown, "Dismiss").error)
    page.wait_for("All is well")
    assert "<i>bad.mom" in remote.run("files", "rejected").out


def test_a_fleet_service_is_tried_again_and_forgotten_without_a_command(cab, page, remote):
    page.submit(machine=cab.machine_id, upstream=remote.url, code=code_of(remote))
    report_id = cab.drop("a.mom", cab.make())
    wait_for_report(remote, report_id)
    cab.wait_for_status(reports_to_send=0)
    with cab.site.open_store() as store:
        queue.record_answer(store, queue.Outgoing(report_id, True), InvalidInput("Not now"))
    page.press(page.wait_for("Not now"), "Offer the refused reports again")
    page.wait_for("All is well")

    page.press(page.open("/setup"), "Save", upstream="")
    page.press(page.wait_for("No fleet service is set"), "Forget the fleet service")
    page.wait_for("None, so reports stay in this cab")


def test_a_new_key_opens_the_cabs_console(cab, page):
    page.submit(machine=cab.machine_id)

    key = page.press(page.open("/setup"), "Make a new key").key

    assert cab.site.api(key).get("/MOM").status_code == 200


def test_the_page_is_only_for_whoever_started_it(cab, page, remote):
    stranger = cab.start(trusted_proxies=["127.0.0.1"]).site.client()
    ticket = issue_ticket(cab.site.settings["data_dir"])
    from_afar = {"X-Forwarded-For": "192.0.2.1"}
    routes = [
        ("GET", ""),
        ("GET", "/setup"),
        *(
            ("POST", each)
            for each in ("/setup", "/key", "/stop", "/retry", "/forget", "/refused/1/dismiss")
        ),
    ]

    for method, path in routes:
        for secret, headers in (("", {}), ("å", {}), (ticket, {}), (page.secret, from_afar)):
            reply = stranger.request(method, f"/cab{path}?secret={secret}", headers=headers)
            assert reply.status_code == 403
    enter = f"/cab/enter?ticket={ticket}"
    tries = [stranger.get(enter, headers=each) for each in (from_afar, {}, {})]
    assert [each.status_code for each in tries] == [403, 303, 403]
    assert stranger.get("/cab/enter").status_code == 403
    assert remote.client(remote.owner_key).get("/cab").status_code == 404
