import ipaddress
import ssl
from datetime import UTC, datetime, timedelta

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from pydantic import ValidationError

from stanford_api.clients import http
from stanford_api.clients.accounts import EmaintAccount, Toa4Account
from stanford_api.clients.errors import GiveUp
from stanford_api.errors import InvalidInput
from tests.support.fake_emaint import FakeEmaint
from tests.support.fake_toa4 import FakeToa4


@pytest.fixture(scope="module")
def toa4():
    with FakeToa4() as fake:
        yield fake


def welcome(toa4, **keys):
    with Toa4Account(url=toa4.url, username=toa4.username, **keys).client() as client:
        return client.welcome()


def self_signed_pem():
    key = ec.generate_private_key(ec.SECP256R1())
    name = x509.Name.from_rfc4514_string("CN=test")
    today, day = datetime.now(UTC), timedelta(days=1)
    loopback = x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address("127.0.0.1"))])
    builder = x509.CertificateBuilder(name, name, key.public_key(), 1, today - day, today + day)
    certificate = builder.add_extension(loopback, critical=False).sign(key, hashes.SHA256())
    pem = serialization.Encoding.PEM
    secret = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    return certificate.public_bytes(pem) + secret


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_password_file_may_come_from_any_editor(toa4, tmp_path, encoding):
    (tmp_path / "secret").write_bytes(f"{toa4.password}\r\n".encode(encoding))
    assert "Welcome" in welcome(toa4, password_file=tmp_path / "secret")


def test_a_password_may_come_from_a_named_variable(toa4, monkeypatch):
    with pytest.raises(InvalidInput, match="password_env"):
        welcome(toa4, password_env="OIL_LAB_SECRET")
    monkeypatch.setenv("OIL_LAB_SECRET", toa4.password)
    assert "Welcome" in welcome(toa4, password_env="OIL_LAB_SECRET")


@pytest.mark.parametrize(
    "change",
    [
        {"password": None},
        {"password_env": "ALSO"},
        {"pasword": "hunter2"},
        {"url": "x41.emaint.test"},
        {"url": "ftp://emaint.test"},
        {"url": "https://user:hunter2@emaint.test"},
        {"url": "https://emaint.test:99999"},
        {"url": "https://a..test"},
    ],
)
def test_a_bad_account_is_refused_without_showing_its_password(change):
    good = {"url": "https://emaint.test", "username": "u", "password": "hunter2"}
    assert "hunter2" not in repr(EmaintAccount(**good))
    with pytest.raises(ValidationError) as caught:
        EmaintAccount(**good | change)
    assert "hunter2" not in str(caught.value)


def test_a_private_authority_is_trusted_only_when_named(tmp_path):
    pem = tmp_path / "server.pem"
    pem.write_bytes(self_signed_pem())
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(pem)
    with FakeEmaint(tls=tls) as emaint:
        with EmaintAccount(**emaint.settings()).client() as c, pytest.raises(http.UntrustedServer):
            c.login()
        assert emaint.requests == []
        with EmaintAccount(**emaint.settings(), ca_file=pem).client() as client:
            assert client.assets() == []
        pem.write_text("not a certificate")
        with pytest.raises(InvalidInput, match="no PEM"):
            EmaintAccount(**emaint.settings(), ca_file=pem).client()


def test_a_reply_is_bounded_in_size_and_may_name_a_wait(toa4):
    url = http.parse_url(toa4.url)
    toa4.answer("x" * 100, status=429, headers={"Retry-After": "7"}, times=2)
    with http.open_client(url, timeout=30) as client:
        with pytest.raises(GiveUp, match="99 bytes"):
            http.fetch(client, client.build_request("GET", url), "TOA4", max_bytes=99)
        response, _ = http.fetch(client, client.build_request("GET", url), "TOA4")
    with pytest.raises(http.Busy) as caught:
        http.raise_for_status(response, "TOA4")
    assert caught.value.retry_after == 7
