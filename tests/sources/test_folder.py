"""Collecting from a folder that many machines share."""

from email.message import EmailMessage

import pytest

from stanford_api.messages.generator import generate
from tests.support.shared import shared_path
from tests.support.sources import real_reports


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "synced").mkdir()
    return tmp_path / "synced"


def put(path, body):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(body)


def test_real_reports_arrive_once_and_byte_for_byte(collector, folder):
    reports = real_reports()
    for name, kind, machine, body in reports:
        put(folder / ("All" if machine else f"2023/Ponsse {kind}/2023-08") / name, body)
    put(folder / "Thumbs.db", b"\xd0\xcf\x11\xe0")
    put(folder / "site.pin", shared_path("samples", "deere-3.3.pin").read_bytes())
    collector.site.add_user("anna")
    collector.add(folder, "--owner", "anna")

    assert collector.run().out == f"{len(reports)} new reports, 0 refused\n"
    assert collector.run().out == "0 new reports, 0 refused\n"
    owners = {machine: each["owner"] for machine, each in collector.machines().items()}
    assert owners == {machine or f"Ponsse {kind}": "anna" for _, kind, machine, _ in reports}
    collector.site.start()
    assert collector.downloads() == sorted(body for *_, body in reports)


def test_a_subfolder_may_have_a_known_machines_name_but_not_another_owners_id(collector, folder):
    site = collector.site
    for name in ("anna", "bert"):
        site.add_user(name)
    site.add_machine("F1", "--owner", "anna", "--name", "Röda Bison")
    site.add_machine("F2", "--owner", "bert")
    put(folder / "Forwarders" / "röda bison" / "a.fpr", generate("fpr", machine=None))
    put(folder / "F2" / "b.mom", generate("mom", machine=None))
    collector.add(folder, "--owner", "anna")
    collector.run()
    assert [each["machine_id"] for each in collector.files()] == ["F1"]
    assert [each["code"] for each in collector.refused()] == ["other_owner"]


def test_a_half_written_file_waits_and_a_deleted_report_does_not_return(collector, folder):
    body = generate("hpr")
    put(folder / "a.hpr", body[:2000])
    collector.add(folder)
    assert "a.hpr. It is only half written" in collector.run().err
    assert collector.refused() == []
    put(folder / "a.hpr", body)
    collector.run()
    collector.site.run("files", "delete", collector.files()[0]["id"])
    (folder / "a.hpr").rename(folder / "b.hpr")
    collector.run()
    assert collector.files() == []


def test_a_report_inside_an_envelope_is_taken_in(collector, folder):
    put(folder / "a.env", shared_path("cases", "report-inside-3.6.env").read_bytes())
    collector.add(folder)
    assert collector.run().out == "1 new report, 0 refused\n"


def test_a_folder_that_has_gone_fails_until_it_is_back(collector, folder):
    put(folder / "a.hpr", generate("hpr"))
    collector.add(folder)
    away = folder.rename(folder.with_name("away"))
    assert "cannot be read" in collector.run(code=1).err
    away.rename(folder)
    assert collector.run().out.startswith("1 new report")


def test_a_folder_whose_drive_is_unmounted_fails_until_it_is_back(collector, folder):
    collector.add(folder)
    assert "is empty" in collector.run().err
    put(folder / "H1" / "a.hpr", generate("hpr"))
    collector.run()
    away = folder.rename(folder.with_name("away"))
    folder.mkdir()
    for _ in range(2):
        assert "Is its drive connected?" in collector.run(code=1).err
    assert collector.source()["last_error"].startswith(f"The folder {folder} is empty")
    away.replace(folder)
    (folder / "H1" / "a.hpr").unlink()
    collector.run()


def test_saved_mails_are_read_and_one_without_a_report_is_passed_over(collector, folder):
    mail = EmailMessage()
    mail["From"] = "machine@example.com"
    mail.set_content("Today's work")
    put(folder / "note.eml", bytes(mail))
    mail.add_attachment(generate("hpr"), "application", "octet-stream", filename="a.hpr")
    put(folder / "report.eml", bytes(mail)[:-500])
    collector.add(folder)
    assert "1 file, such as report.eml. It is only half written" in collector.run().err
    put(folder / "report.eml", bytes(mail))
    assert collector.run().out == "1 new report, 0 refused\n"
    assert collector.refused() == []
