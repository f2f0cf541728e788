"""Which certificate the server uses, and when it may go without."""

import hashlib
import ipaddress
import logging
import re
import socket
import ssl
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path

from stanford_api.common import durable
from stanford_api.common.hosts import is_loopback_host
from stanford_api.common.times import now
from stanford_api.errors import InvalidInput
from stanford_api.settings import Settings

log = logging.getLogger(__name__)

_HOST_NAME = re.compile(r"(\*\.)?[a-z0-9_-]+(\.[a-z0-9_-]+)*")
_PEM_END = "-----END CERTIFICATE-----"


@dataclass(frozen=True)
class Certificate:
    cert_path: Path
    key_path: Path

    def fingerprint(self) -> str:
        text = self.cert_path.read_text("latin-1")
        first = text[text.index(ssl.PEM_HEADER) : text.index(_PEM_END)] + _PEM_END
        return hashlib.sha256(ssl.PEM_cert_to_DER_cert(first)).digest().hex(":").upper()


def certificate_for(settings: Settings) -> Certificate | None:
    """Return the certificate to serve with, or None for plain HTTP."""
    if settings.tls_cert and settings.tls_key:
        return _checked(Certificate(settings.tls_cert, settings.tls_key))
    if settings.tls_self_signed:
        return _self_signed(settings)
    if is_loopback_host(settings.host) or settings.trusted_proxies:
        return None
    if settings.mode == "local":
        # The standard's protocol is HTTPS, and a cab has nobody to get it a certificate.
        return _self_signed(settings)
    raise InvalidInput(
        f"Remote mode will not serve plain HTTP on {settings.host}. Give --tls-cert and --tls-key, "
        "or --tls-self-signed, or name the TLS proxy in front with --trusted-proxy",
        code="tls_required",
    )


def _checked(certificate: Certificate) -> Certificate:
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    try:
        # An empty password makes an encrypted key an error instead of a prompt.
        context.load_cert_chain(certificate.cert_path, certificate.key_path, password="")
    except OSError as error:
        is_content = isinstance(error, ssl.SSLError)
        reason = "they must be a matching, unencrypted PEM pair" if is_content else error.strerror
        raise InvalidInput(
            f"Cannot use {certificate.cert_path} and {certificate.key_path}: {reason}",
            code="bad_certificate",
        ) from None
    return certificate


def _self_signed(settings: Settings) -> Certificate:
    folder = settings.data_dir / "tls"
    made = Certificate(folder / "cert.pem", folder / "key.pem")
    # The certificate is written last, so a power cut in between only means starting over.
    if not made.cert_path.exists():
        durable.make_folder(folder)
        key_pem, cert_pem = _make_certificate(_own_names(settings))
        durable.write_file(made.key_path, [key_pem], overwrite=True, mode=0o600)
        durable.write_file(made.cert_path, [cert_pem], overwrite=True)
    _checked(made)
    asked = list(_asked_names(settings))
    if asked:
        _warn_of_missing_names(made, asked)
    return made


def _own_names(settings: Settings) -> list[str]:
    found = ("localhost", "127.0.0.1", "::1", socket.gethostname(), settings.host)
    usable = [name for name in map(_canonical, found) if name and name not in ("0.0.0.0", "::")]
    return list(dict.fromkeys([*usable, *_asked_names(settings)]))


def _asked_names(settings: Settings) -> Iterator[str]:
    for name in settings.tls_names:
        canonical = _canonical(name)
        if canonical is None:
            raise InvalidInput(
                f"tls_names: {name} is neither a host name nor an address", code="bad_setting"
            )
        yield canonical


def _canonical(name: str) -> str | None:
    with suppress(ValueError):
        return str(ipaddress.ip_address(name))
    with suppress(UnicodeError):
        ascii_name = name.encode("idna").decode().lower()
        if _HOST_NAME.fullmatch(ascii_name):
            return ascii_name
    return None


def _warn_of_missing_names(certificate: Certificate, asked: list[str]) -> None:
    """Warn of names that it lacks. A new one would lock out every client that trusts this."""
    from cryptography import x509

    extensions = x509.load_pem_x509_certificate(certificate.cert_path.read_bytes()).extensions
    names = (
        each.value for each in extensions if isinstance(each.value, x509.SubjectAlternativeName)
    )
    held = {str(name.value) for name in next(names, ())}
    missing = [name for name in asked if name not in held]
    if missing:
        log.warning(
            "The self-signed certificate does not name %s. Delete %s to have a new one made",
            ", ".join(missing),
            certificate.cert_path,
        )


def _make_certificate(names: list[str]) -> tuple[bytes, bytes]:
    from cryptography import x509
    from cryptography.hazmat.primitives import hashes, serialization
    from cryptography.hazmat.primitives.asymmetric import ec
    from cryptography.x509.oid import ExtendedKeyUsageOID

    def general_name(name: str) -> x509.GeneralName:
        try:
            return x509.IPAddress(ipaddress.ip_address(name))
        except ValueError:
            return x509.DNSName(name)

    key = ec.generate_private_key(ec.SECP256R1())
    subject = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "StanForD file server")])
    # Wide dates: a cab's clock may be wrong, and nobody is there to renew.
    certificate = (
        x509.CertificateBuilder(subject, subject, key.public_key(), x509.random_serial_number())
        .not_valid_before(datetime(2000, 1, 1, tzinfo=UTC))
        .not_valid_after(max(now() + timedelta(days=7300), datetime(2049, 1, 1, tzinfo=UTC)))
        .add_extension(x509.SubjectAlternativeName(map(general_name, names)), critical=False)
        .add_extension(x509.BasicConstraints(ca=False, path_length=None), critical=True)
        .add_extension(x509.ExtendedKeyUsage([ExtendedKeyUsageOID.SERVER_AUTH]), critical=False)
        .sign(key, hashes.SHA256())
    )
    pem = serialization.Encoding.PEM
    key_pem = key.private_bytes(
        pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )
    return key_pem, certificate.public_bytes(pem)
