"""The cluster's private CA, and the server certificates that it issues."""

import ipaddress
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from tglm_dist.errors import InputError

# Agents pin the CA, so replacing it means enrolling them again.
_CA_DAYS = 30 * 365
SERVER_DAYS = 365


def new_authority() -> tuple[bytes, bytes]:
    """A certificate and its key, in PEM."""
    key, name = ec.generate_private_key(ec.SECP256R1()), _name("tglm CA")
    signs_certificates = x509.KeyUsage(False, False, False, False, False, True, False, False, False)
    certificate = (
        _builder(name, name, key, _CA_DAYS)
        .add_extension(x509.BasicConstraints(ca=True, path_length=0), critical=True)
        .add_extension(signs_certificates, critical=True)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), critical=False)
        .sign(key, hashes.SHA256())
    )
    return certificate.public_bytes(serialization.Encoding.PEM), _key_pem(key)


def issue(ca_certificate: bytes, ca_key: bytes, hosts: Iterable[str], days: int = SERVER_DAYS) -> bytes:
    """A server's certificate and key in one PEM text, so that both are replaced in one step."""
    signer = serialization.load_pem_private_key(ca_key, None)
    assert isinstance(signer, ec.EllipticCurvePrivateKey)
    key, issuer = ec.generate_private_key(ec.SECP256R1()), x509.load_pem_x509_certificate(ca_certificate)
    certificate = (
        _builder(_name("tglm gateway"), issuer.subject, key, days)
        .add_extension(x509.SubjectAlternativeName(map(_host, dict.fromkeys(hosts))), critical=False)
        .add_extension(x509.ExtendedKeyUsage([ExtendedKeyUsageOID.SERVER_AUTH]), critical=False)
        .add_extension(
            x509.AuthorityKeyIdentifier.from_issuer_public_key(signer.public_key()), critical=False
        )
        .sign(signer, hashes.SHA256())
    )
    return certificate.public_bytes(serialization.Encoding.PEM) + _key_pem(key)


def hosts_of(pem: bytes) -> list[str]:
    extensions = x509.load_pem_x509_certificate(pem).extensions
    return [str(name.value) for name in extensions.get_extension_for_class(x509.SubjectAlternativeName).value]


def expiry_of(pem: bytes) -> float:
    return x509.load_pem_x509_certificate(pem).not_valid_after_utc.timestamp()


def matches(certificate: bytes, key: bytes) -> bool:
    try:
        public = serialization.load_pem_private_key(key, None).public_key()
        return x509.load_pem_x509_certificate(certificate).public_key() == public
    except (ValueError, TypeError):
        return False


def _builder(
    subject: x509.Name, issuer: x509.Name, key: ec.EllipticCurvePrivateKey, days: int
) -> x509.CertificateBuilder:
    now = datetime.now(UTC)
    # Backdated for agents whose clocks run behind.
    start, end = now - timedelta(days=1), now + timedelta(days=days)
    return x509.CertificateBuilder(issuer, subject, key.public_key(), x509.random_serial_number(), start, end)


def _name(text: str) -> x509.Name:
    return x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, text)])


def _host(host: str) -> x509.GeneralName:
    try:
        return x509.IPAddress(ipaddress.ip_address(host))
    except ValueError:
        try:
            return x509.DNSName(host.encode("idna").decode())
        except UnicodeError:
            raise InputError(f"'{host}' is neither a host name nor an IP address") from None


def _key_pem(key: ec.EllipticCurvePrivateKey) -> bytes:
    pem, pkcs8 = serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8
    return key.private_bytes(pem, pkcs8, serialization.NoEncryption())
