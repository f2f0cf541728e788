import codecs
import zipfile
from urllib.parse import unquote

import pytest

from stanford_api.messages.generator import Site, generate
from tests.support.fake_service import Response

PIN, SPI = generate("pin"), generate("spi")


@pytest.fixture
def saved(tmp_path):
    def save(name, body):
        (tmp_path / name).write_bytes(body)
        return tmp_path / name

    return save


def test_the_type_comes_from_the_content_and_files_keep_their_order(office, saved, tmp_path):
    oin = codecs.BOM_UTF8 + generate("oin", sites=[Site(business_id=office.business_id)])
    with zipfile.ZipFile(tmp_path / "prices.pinz", "w") as archive:
        archive.writestr("Såg.pin", PIN)
    files = [saved("wrong.pin", SPI), tmp_path / "prices.pinz", saved("site.xml", oin)]
    machines = [office.machine, office.add_machine("Skördare 2/b")]
    outcome = office.run("send", *files, "--machine", machines[0], "--machine", machines[1])
    assert (outcome.code, outcome.out.count("Sent ")) == (0, 6)
    assert [office.server.inbox(each) for each in machines] == [[SPI, PIN, oin]] * 2
    assert "S%C3%A5g.pin" in office.proxy.calls("send")[2].headers["Content-Disposition"]


def test_a_business_id_narrows_a_broadcast_in_both_query_and_header(office, saved):
    other = f"{office.machine}-other"
    office.server.add_machine(other)
    office.server.grant(office.user, other, "other")
    assert office.run("send", saved("a.pin", PIN), "--business-id", office.business_id).code == 0
    (post,) = office.proxy.calls("send")
    assert post.query["BusinessID"] == unquote(post.headers["BusinessID"]) == office.business_id
    assert office.run("send", saved("a.spi", SPI), "--all").code == 0
    assert office.server.inbox(office.machine) == [PIN, SPI]
    assert office.server.inbox(other) == [SPI]


def test_every_fault_is_named_and_nothing_is_sent(office, saved, tmp_path):
    faults = {
        saved("cut.pin", PIN[:-50]): "truncated",
        saved("report.mom", generate("mom")): "type MOM",
        saved("old.pin", generate("pin", version="2.1")): "version 2.1",
        saved("site.oin", generate("oin")): "one machine at a time",
        saved("empty.pin", b""): "empty",
        tmp_path / "absent.pin": "No such file",
    }
    outcome = office.run("send", saved("good.pin", PIN), *faults, "--all")
    *lines, last = outcome.err.splitlines()
    assert (outcome.code, last) == (1, "Error: Nothing was sent.")
    for line, (path, cause) in zip(lines, faults.items(), strict=True):
        assert line.startswith(str(path))
        assert cause in line.removeprefix(str(path))
    assert not office.proxy.calls("send")


def test_unclear_or_unknown_recipients_get_nothing(office, saved):
    path = saved("a.pin", PIN)
    for flags, cause in [
        ([], "exactly one"),
        (["--all", "--machine", office.machine], "exactly one"),
        (["--business-id", "a", "--business-id", office.business_id], "exactly one"),
        (["--business-id", ""], "cannot be empty"),
        (["--business-id", "stranger"], "no machine of organisation stranger"),
        (["--machine", office.machine, "--machine", "typo"], "does not list typo"),
    ]:
        outcome = office.run("send", path, *flags)
        assert outcome.code != 0
        assert cause in outcome.err
    assert office.run("send", path, "--all", "--dry-run").out.startswith("Would send")
    assert not office.proxy.calls("send")


def test_the_servers_own_versions_decide(office, saved):
    versions = '<FileVersions><FileVersion>"3.5"</FileVersion></FileVersions>'
    office.proxy.answer(f"<Capabilities>{versions}</Capabilities>", only="CAPABILITIES")
    assert "supported versions are 3.5" in office.run("send", saved("a.pin", PIN), "--all").err


def test_a_server_without_capabilities_or_machine_lists_is_still_sent_to(office, saved):
    lacking = ("CAPABILITIES", "PIN")
    office.proxy.before = lambda request: request.command in lacking and Response(b"", 404)
    assert office.run("send", saved("a.pin", PIN), "--machine", office.machine).code == 0
    assert office.server.inbox(office.machine) == [PIN]


@pytest.mark.parametrize(
    ("fault", "verdict"),
    [
        (lambda proxy: proxy.drop_reply(only="send"), "May or may not have arrived"),
        (lambda proxy: proxy.answer("<html/>", only="send"), "May or may not have arrived"),
        (lambda proxy: proxy.answer("<Error/>", only="send"), "Not sent"),
        (lambda proxy: proxy.fail(status=400, only="send"), "Not sent"),
    ],
)
def test_a_failed_post_is_not_repeated_and_stops_the_rest(office, saved, fault, verdict):
    first, second = saved("a.pin", PIN), saved("b.spi", SPI)
    fault(office.proxy)
    outcome = office.run("send", first, second, "--all")
    assert (outcome.code, outcome.out) == (1, "")
    assert f"{verdict}: {first}" in outcome.err
    assert f"Not sent: {second}" in outcome.err
    assert len(office.proxy.calls("send")) == 1
