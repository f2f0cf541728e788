import hashlib
import socket
import ssl

import pytest

from stanford_api.errors import InvalidInput
from stanford_api.server.tls import certificate_for
from stanford_api.settings import Settings
from tests.support.cabs import Cab, wait_for_report


def self_signed(folder, **settings):
    return certificate_for(Settings(data_dir=folder, tls_self_signed=True, **settings))


def handshake(site, certificate, name):
    """The fingerprint that a strict client sees, when it trusts only `certificate`."""
    context = ssl.create_default_context(cafile=certificate.cert_path)
    context.verify_flags |= ssl.VERIFY_X509_STRICT
    with (
        socket.create_connection(("127.0.0.1", site.settings["port"])) as plain,
        context.wrap_socket(plain, server_hostname=name) as secured,
    ):
        return hashlib.sha256(secured.getpeercert(binary_form=True)).digest().hex(":").upper()


def test_the_given_certificate_is_served_under_its_names_and_its_fingerprint(install, tmp_path):
    made = self_signed(tmp_path, tls_names=("skördare.example", "10.1.2.3"))
    site = install(tls_cert=made.cert_path, tls_key=made.key_path).start()

    for name in ("localhost", "127.0.0.1", "skördare.example", "10.1.2.3"):
        assert handshake(site, made, name) == made.fingerprint()
    with pytest.raises(ssl.SSLCertVerificationError):
        handshake(site, made, "other.example")


def test_a_self_signed_certificate_is_made_once_and_its_key_is_private(tmp_path):
    first = self_signed(tmp_path).fingerprint()

    assert self_signed(tmp_path).fingerprint() == first
    assert self_signed(tmp_path).key_path.stat().st_mode & 0o077 == 0


def test_a_name_that_the_certificate_lacks_is_pointed_out(tmp_path, caplog):
    first = self_signed(tmp_path, tls_names=("a.example",)).fingerprint()

    assert self_signed(tmp_path, tls_names=("A.example", "b.example")).fingerprint() == first
    assert [each.getMessage().partition(". ")[0] for each in caplog.records] == [
        "The self-signed certificate does not name b.example"
    ]


def test_an_odd_host_name_is_left_out_but_a_bad_tls_name_is_an_error(tmp_path, monkeypatch):
    monkeypatch.setattr(socket, "gethostname", lambda: "x" * 70)

    assert self_signed(tmp_path / "a").fingerprint()
    for name in ("a..b", "https://cab.example", "cab.example:8000"):
        with pytest.raises(InvalidInput, match="neither a host name nor an address"):
            self_signed(tmp_path / "b", tls_names=(name,))


def test_only_loopback_and_a_named_proxy_go_without_tls(tmp_path):
    def chosen(**settings):
        return certificate_for(Settings(data_dir=tmp_path, **settings))

    assert chosen() is chosen(mode="local") is None
    assert chosen(host="0.0.0.0", trusted_proxies=("10.0.0.1",)) is None
    assert chosen(host="0.0.0.0", mode="local").cert_path.exists()
    with pytest.raises(InvalidInput, match="will not serve plain HTTP"):
        chosen(host="0.0.0.0")


def test_a_missing_or_mismatched_key_is_named(tmp_path):
    one, other = self_signed(tmp_path / "a"), self_signed(tmp_path / "b")

    for key, words in ((other.key_path, "matching"), (tmp_path / "none", "No such file")):
        with pytest.raises(InvalidInput, match=words):
            certificate_for(Settings(tls_cert=one.cert_path, tls_key=key))


def test_an_upstream_is_sent_nothing_until_its_certificate_is_trusted(install, tmp_path):
    cab, remote = Cab(install, "C1"), install(tls_self_signed=True).start()
    report_id = cab.link_to(remote).drop("a.mom", cab.make())

    for authority in (None, self_signed(tmp_path).cert_path):
        cab.start(upstream_ca=authority).wait_for_problem("is not trusted")
    assert remote.run("machine", "list", "--json").json()[0]["last_contact_at"] is None

    cab.start(upstream_ca=remote.settings["data_dir"] / "tls" / "cert.pem")
    wait_for_report(remote, report_id)
