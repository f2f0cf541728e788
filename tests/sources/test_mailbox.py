"""Collecting from a real Dovecot."""

import gzip

import pytest

from stanford_api.messages.generator import Site, generate
from stanford_api.sources import imap
from stanford_api.sources.senders import MailHeader
from tests.support.processes import free_port
from tests.support.sources import Collector, real_reports
from tests.support.sources_mail import PASSWORD, SENDER, SMALL_QUOTA_BYTES, mail
from tests.support.xml_files import zipped

SECRET_ADDRESS = "fleet+k7w2q9@fleet.example"


def report(number=1):
    return generate("hpr", machine="H1", sites=[Site(numbers=[number])])


def test_real_reports_arrive_once_and_byte_for_byte_however_they_are_attached(
    collector, mailbox, monkeypatch
):
    monkeypatch.setattr(imap, "_UIDS_AT_ONCE", 4)
    bodies = [body for *_, body in real_reports()]
    mailbox.deliver(
        mail({"Avverkning Söder (1).hpr": bodies[0], "noname": bodies[1]}),
        mail({"shift.zip": zipped({"a.mom": bodies[2], "dir/b.MOM": bodies[3]})}),
        mail({"forwarded": mail({"c.hprz": gzip.compress(bodies[4])}, sender="x@y.example")}),
        mail(),
        mail({f"{number}.dat": body for number, body in enumerate(bodies[5:])}),
        mail({"again.hpr": bodies[0]}),
    )
    collector.add_mailbox(mailbox, "--sender", "maker.example", "--machine", "PONSSE")

    assert collector.run().out == f"{len(bodies)} new reports, 0 refused\n"
    assert collector.run().out == "0 new reports, 0 refused\n"
    assert mailbox.are_read() == [True] * 6
    assert "Avverkning Söder (1).hpr" in [each["name"] for each in collector.files()]
    collector.site.start()
    assert collector.downloads() == sorted(bodies)


def test_a_strangers_mail_is_left_unread_until_the_sender_is_allowed(collector, mailbox):
    mailbox.deliver(mail({"a.hpr": report()}, sender=f'"{SENDER}" <new@other.example>'))
    collector.add_mailbox(mailbox)
    assert "1 mail, the latest from new@other.example" in collector.run().err
    assert (collector.files(), mailbox.are_read()) == ([], [False])
    collector.add_mailbox(mailbox, "--replace", "--sender", f"{SENDER}, NEW@other.example")
    collector.run()
    assert (len(collector.files()), mailbox.are_read()) == (1, [True])


def test_a_secret_address_lets_any_sender_in_and_is_never_shown(collector, mailbox):
    mailbox.deliver(
        mail({"a.hpr": report(1)}, sender="any@other.example", to=f"Fleet <{SECRET_ADDRESS}>"),
        mail({"b.hpr": report(2)}),
    )
    collector.add_mailbox(mailbox, "--secret-address", SECRET_ADDRESS)
    collector.add_mailbox(mailbox, "--replace")
    collector.run()
    assert [each["name"] for each in collector.files()] == ["a.hpr"]
    assert "k7w2q9" not in str(collector.source())


@pytest.mark.parametrize(
    ("header", "is_allowed"),
    [
        (b"From: Reports <REPORTS@Maker.Example>", True),
        (b'FROM: "Maker, Inc."\r\n <reports@maker.example> (robot)', True),
        (b"From: \xc5ke \xc3\x85 <a@deere.example>", True),
        (b"From: a@notdeere.example", False),
        (b"From: a@deere.example.other.example", False),
        (b"From: reports@maker.example <a@other.example>", False),
        (b"From: =?utf-8?q?reports=40maker=2Eexample?= <a@other.example>", False),
        (b"From: reports@maker.example\r\nFrom: a@other.example", False),
        (b"Sender: reports@maker.example", False),
        (b"From: " + b"(" * 5000, False),
        (b"", False),
    ],
)
def test_only_the_one_address_in_from_counts(header, is_allowed):
    assert MailHeader(header).is_allowed([SENDER, "@deere.example"], "") == is_allowed


def test_with_both_checks_a_mail_must_pass_both():
    sender, to = f"From: {SENDER}\r\n".encode(), f"Delivered-To: {SECRET_ADDRESS}\r\n".encode()
    passes = [MailHeader(h).is_allowed([SENDER], SECRET_ADDRESS) for h in (sender, to, sender + to)]
    assert passes == [False, False, True]


def test_a_mail_that_somebody_read_or_flagged_is_taken_and_not_deleted(collector, mailbox):
    mailbox.deliver(mail({"a.hpr": report()}), flags=[b"\\Seen", b"\\Deleted"])
    collector.add_mailbox(mailbox)
    collector.run()
    assert (len(collector.files()), mailbox.are_read()) == (1, [True])


def test_a_deleted_report_does_not_return_when_the_folder_is_made_anew(collector, mailbox):
    folder, first = "Skörd 1", mail({"a.hpr": report(1)}).as_bytes()
    mailbox.url = mailbox.url.replace("INBOX", folder)
    collector.add_mailbox(mailbox)
    assert f"would not open the folder {folder}" in collector.run(code=1).err
    with mailbox.imap() as client:
        client.create_folder(folder)
        client.append(folder, first)
        collector.run()
        collector.site.run("files", "delete", collector.files()[0]["id"])
        client.delete_folder(folder)
        client.create_folder(folder)
    mailbox.deliver(mail({"b.hpr": report(2)}), first, folder=folder)
    collector.run()
    assert [each["name"] for each in collector.files()] == ["b.hpr"]


def test_a_mail_is_not_marked_while_its_files_cannot_be_stored(collector, mailbox):
    mailbox.deliver(mail({"a.hpr": report()}))
    collector.add_mailbox(mailbox)
    collector.site.settings["min_free_space"] = "1000PB"
    assert "nearly full" in collector.run(code=1).err
    assert (mailbox.are_read(), collector.source()["waiting"]) == ([False], 1)
    collector.site.settings["min_free_space"] = "1MiB"
    assert collector.run().out.startswith("1 new report")


def test_a_huge_mail_and_a_broken_one_are_listed_and_hold_up_no_other(install, mailbox):
    collector = Collector(install(max_report_size=500_000))
    whole = mail({"cut.hpr": report(1)}).as_bytes()
    mailbox.deliver(mail({"huge.hpr": bytes(500_000)}), whole[:-2000], mail({"a.hpr": report(2)}))
    collector.add_mailbox(mailbox)
    assert collector.run().out == "1 new report, 2 refused\n"
    refused = {each["name"]: each for each in collector.refused()}
    assert refused["mail-1.eml"]["code"] == "too_large"
    assert "cut.hpr" in refused["mail-2.eml"]["reason"] and refused["mail-2.eml"]["is_kept"]
    assert mailbox.are_read() == [False, True, True]


def test_a_full_mailbox_needs_attention_and_is_still_collected(collector, dovecot):
    mailbox = dovecot.new_mailbox(quota=SMALL_QUOTA_BYTES)
    first = mail({"a.hpr": report()}).as_bytes()
    mailbox.deliver(first, b"Subject: x\r\n\r\n" + b"x" * (SMALL_QUOTA_BYTES - len(first) - 100))
    collector.add_mailbox(mailbox)
    assert "% full" in collector.run(code=1).err
    assert len(collector.files()) == 1


def test_each_way_of_not_getting_in_names_its_cause(collector, mailbox):
    def error_of(name, url, *flags, secret=PASSWORD):
        collector.add(url, "--sender", SENDER, *flags, name=name, secret=secret)
        return collector.run(name, code=1).err

    assert "Check the password" in error_of("a", mailbox.url, *mailbox.flags, secret="wrong")
    assert "not trusted" in error_of("b", mailbox.url)
    assert "Cannot reach" in error_of("c", f"imaps://u@127.0.0.1:{free_port()}")
