"""Collecting and relaying through kills, and at sizes past the usual."""

import random
import sys
import time
from collections import Counter
from contextlib import closing

import psutil
import pytest
from hypothesis import given
from hypothesis import settings as hypothesis_settings
from hypothesis import strategies as st

from stanford_api.errors import InvalidInput
from stanford_api.messages.generator import Site, generate
from stanford_api.settings import MIB
from stanford_api.sources import locations
from stanford_api.sources.senders import MailHeader
from tests.support.processes import peak_resident_bytes, wait_until
from tests.support.sources import Collector, real_reports
from tests.support.sources_cloud import MakerCloud
from tests.support.sources_mail import SENDER, Dovecot, mail
from tests.torture.form import SEED, either
from tests.torture.servers import Forked

MEMORY_CAP = 2048 * MIB


@pytest.fixture(scope="module")
def dovecot():
    with closing(Dovecot()) as server:
        yield server


@pytest.fixture
def cloud():
    with MakerCloud() as cloud:
        yield cloud


class Senders:
    """Puts reports into a cloud, a mailbox and a folder in turn, and remembers them."""

    def __init__(self, cloud, mailbox, folder):
        self.cloud, self.mailbox, self.folder, self.sent = cloud, mailbox, folder, []
        folder.mkdir()

    def send(self, kind, machine, body):
        name, way = f"{len(self.sent)}.{kind}", len(self.sent) % 3
        self.sent.append(body)
        if way == 0:
            self.cloud.add(machine, kind, body)
        elif way == 1:
            self.mailbox.deliver(mail({name: body}))
        else:
            (self.folder / name).write_bytes(body)

    def send_invented(self, count):
        for _ in range(count):
            sites = [Site(numbers=[len(self.sent)])]
            self.send("hpr", "H1", generate("hpr", machine="H1", sites=sites))


SOURCES = ("cloud", "mail", "folder")


def steer(collector, command):
    for name in SOURCES:
        collector.site.run("source", command, name)


def post_pins(site, pins, count):
    with site.running():
        for _ in range(count):
            pins.append(generate("pin") + b"<!-- %d -->" % len(pins))
            site.api().post("/PIN/H1", content=pins[-1]).raise_for_status()


def kill_at_work(replicas, cloud, chance):
    """Start both, and kill them soon after some number of posts and downloads."""

    def work_done():
        return len(cloud.calls("send") + cloud.calls("download"))

    goal = work_done() + chance.randint(1, either(5, 16))
    with replicas[0].running(), replicas[1].running():
        wait_until(lambda: work_done() >= goal, "the replicas to work")
        for replica in chance.sample(replicas, 2):
            time.sleep(chance.uniform(0, 0.03))
            replica.stop()


def test_two_replicas_lose_and_repeat_nothing_through_kills(
    forker, stack, cloud, dovecot, tmp_path, record_property
):
    chance, cycles, pins = random.Random(SEED), either(1, 25), []
    shared = stack() | {"data_dir": tmp_path / "data", "secrets_key": "k" * 32}
    shared |= {"owner_key": "o" * 40, "settle_seconds": 0.05}
    replicas = [Forked(forker, tmp_path / name, **shared) for name in "ab"]
    site, collector = replicas[0], Collector(replicas[0])
    senders = Senders(cloud, dovecot.new_mailbox(), tmp_path / "synced")
    cloud.machines = ["H1"]
    collector.add_cloud(cloud, "--every", "1s", name="cloud")
    collector.add_mailbox(senders.mailbox, "--sender", SENDER, "--every", "1s", name="mail")
    collector.add(senders.folder, "--every", "1s", name="folder")
    collector.run("cloud")
    for _, kind, machine, body in real_reports():
        if machine:
            senders.send(kind, machine, body)

    for _ in range(cycles):
        senders.send_invented(either(9, 30))
        post_pins(site, pins, either(3, 8))
        steer(collector, "resume")
        kill_at_work(replicas, cloud, chance)
        steer(collector, "pause")
    steer(collector, "run")

    with site.running():
        assert collector.downloads() == sorted(senders.sent)
        admin = site.client(site.owner_key, "/admin/v1")
        items = admin.get("/inbox-items", params={"limit": 1000}).json()["items"][::-1]
    assert collector.refused() == []
    assert all(senders.mailbox.are_read())
    assert len(cloud.downloaded()) <= len(cloud.files) + 2 * cycles
    assert sum(collector.source(each)["reports"] for each in SOURCES) <= len(senders.sent)
    received = [body for _, body in cloud.received]
    assert received == [pin for pin in pins if pin in received]
    for pin, item in zip(pins, items, strict=True):
        assert item["state"] == "uncertain" or (item["state"] == "handed_over" and pin in received)
    states = Counter(item["state"] for item in items)
    assert states["uncertain"] <= 2 * cycles
    site.run("verify")
    record_property("instructions", dict(states))
    record_property("fetched twice", len(cloud.downloaded()) - len(cloud.files))


@pytest.fixture
def capped(forker, tmp_path):
    """A running server under a memory cap, which does rounds when asked."""
    if sys.platform != "linux":
        pytest.skip("The peak is read from /proc")
    site = Forked(forker, tmp_path, memory_cap=MEMORY_CAP, max_report_size=either("8MiB", "200MiB"))
    yield Collector(site)
    site.stop()
    site.assert_no_crash_was_logged()


def round_within(collector, mebibytes):
    site = collector.site.spawn()
    process = psutil.Process(site.process.pid)
    before = peak_resident_bytes(process)
    reply = site.client(site.owner_key).post("/admin/v1/sources/s/run", json={}, timeout=3000)
    assert peak_resident_bytes(process) - before < mebibytes * MIB
    return reply.json()


def test_a_long_list_is_remembered_and_a_dead_server_is_not_asked_for_all_of_it(capped, cloud):
    count = either(20_000, 200_000)
    cloud.files = {f"H1_{number:014}.hpr": ("H1", b"") for number in range(count)}
    cloud.fail(count, only="download")
    capped.add_cloud(cloud)
    assert "503" in round_within(capped, either(60, 200))["error"]
    assert (capped.source()["waiting"], len(cloud.downloaded())) == (count, 10)


def test_a_list_past_the_limit_fails_alone(capped, cloud):
    cloud.add("H1", "mom", generate("mom"))
    cloud.answer("<Response/>", only="list")
    cloud.answer(b"<Response>" + b" " * 65 * MIB, only="list")
    capped.add_cloud(cloud)
    done = round_within(capped, 200)
    assert (done["reports"], "Cannot list hpr" in done["error"]) == (1, True)


def test_a_large_mail_comes_and_one_past_the_limit_is_listed(capped, dovecot):
    mailbox = dovecot.new_mailbox()
    large = mail({"a.hpr": generate("hpr", size=either(3, 100) * MIB)}).as_bytes()
    too_large = mail().as_bytes() + b"x\r\n" * (either(8, 200) * MIB // 3)
    mailbox.drop_in([too_large, large])
    capped.add_mailbox(mailbox)
    done = round_within(capped, 80)
    assert (done["reports"], done["refused"], done["error"]) == (1, 1, None)
    assert sorted(mailbox.are_read()) == [False, True]


def test_a_mailbox_full_of_strangers_mail_still_gives_its_report(capped, dovecot):
    mailbox, count = dovecot.new_mailbox(), either(100, 5000)
    spam = (b"From: %d@spam.example\r\n\r\nHello\r\n" % number for number in range(count))
    mailbox.drop_in([*spam, mail({"a.hpr": generate("hpr")}).as_bytes()])
    capped.add_mailbox(mailbox)
    done = round_within(capped, 100)
    assert done["reports"] == 1 and f"{count:,} mails" in done["note"]


fuzzed = hypothesis_settings(max_examples=either(100, 10_000))
HEADER_PIECES = st.sampled_from(
    [
        *(b"From:", b"To:", b"\r\n", b"\n ", b"a@other.example", b"maker.example", b"reports"),
        *(b"=?utf-8?q?", b"?=", *(bytes([each]) for each in b'<>()[]",;:\\@ .\0\xff')),
    ]
)


@fuzzed
@given(st.lists(HEADER_PIECES | st.binary(max_size=4), max_size=30).map(b"".join))
def test_no_header_crashes_or_passes_without_naming_the_sender(fields):
    header = MailHeader(b"From: " + fields)
    if header.is_allowed([SENDER], ""):
        assert b"reports" in fields and b"maker.example" in fields
    assert not header.is_allowed([], "k7w2q9@fleet.example")


@fuzzed
@given(
    st.lists(st.sampled_from([*"@:/%[]?#. å\0", "%0A", "u", "993", "::1"]) | st.text(max_size=3))
)
def test_a_mailboxs_url_is_read_or_refused(pieces):
    try:
        account = locations.mail_account("imaps://u@" + "".join(pieces))
    except InvalidInput:
        return
    assert (account.user + account.host + account.folder).isprintable()
