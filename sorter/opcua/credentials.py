"""The server's certificate, and who may write."""

import hmac
import ipaddress
import socket
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

from sorter.errors import SorterError
from sorter.settings.schema import OpcUa
from sorter_drivers.staging import staged_file
from sorter_drivers.text import read_text

_LEAST_PASSWORD = 8
_VALID_DAYS = 20 * 365  # a new one would have to be trusted again by each client


@dataclass(frozen=True)
class Credentials:
    """Certificates and the key are DER."""

    certificate: bytes
    private_key: bytes
    uri: str
    user: str
    password: str | None
    users: dict[bytes, str]  # by certificate
    must_encrypt: bool

    def admits(self, user: str, password: str) -> bool:
        pairs = ((user, self.user), (password, self.password or ""))
        matches = [hmac.compare_digest(theirs.encode(), ours.encode()) for theirs, ours in pairs]
        return bool(self.password) and all(matches)


def read_credentials(settings: OpcUa, state: Path) -> Credentials:
    from cryptography import x509
    from cryptography.hazmat.primitives import serialization as formats

    file = settings.certificate or state / "opcua-certificate.der"
    key_file = settings.private_key or state / "opcua-key.pem"
    if not (settings.certificate or (file.exists() and key_file.exists())):
        _make_certificate(file, key_file, settings.host)
    certificate, key, der = _certificate(file), _key(key_file), formats.Encoding.DER
    if certificate.public_key() != key.public_key():
        raise SorterError(f"{key_file} is not the key of {file}")
    uris = [_own_uri()]
    with suppress(x509.ExtensionNotFound):
        names = certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
        uris[:0] = names.get_values_for_type(x509.UniformResourceIdentifier)
    return Credentials(
        certificate.public_bytes(der),
        key.private_bytes(der, formats.PrivateFormat.PKCS8, formats.NoEncryption()),
        uris[0],
        settings.user,
        _password(settings.password_file) if settings.password_file else None,
        {_certificate(path).public_bytes(der): path.stem for path in settings.user_certificates},
        not (settings.unencrypted or _is_loopback(settings.host)),
    )


def _password(file: Path) -> str:
    password = read_text(file, 1 << 20).strip()
    if len(password) < _LEAST_PASSWORD or not password.isprintable():
        raise SorterError(f"{file} must hold one line of {_LEAST_PASSWORD} characters or more")
    return password


def _certificate(file: Path) -> Any:
    from cryptography import x509

    for load in (x509.load_der_x509_certificate, x509.load_pem_x509_certificate):
        with suppress(ValueError):
            return load(file.read_bytes())
    raise SorterError(f"{file} is not a certificate, as DER or PEM")


def _key(file: Path) -> Any:
    from cryptography.hazmat.primitives import serialization as formats
    from cryptography.hazmat.primitives.asymmetric import rsa

    for load in (formats.load_pem_private_key, formats.load_der_private_key):
        with suppress(ValueError, TypeError):
            if isinstance(key := load(file.read_bytes(), None), rsa.RSAPrivateKey):
                return key
    raise SorterError(f"{file} is not an RSA key without a passphrase, as DER or PEM")


def _make_certificate(file: Path, key_file: Path, host: str) -> None:
    from cryptography import x509
    from cryptography.hazmat.primitives import hashes
    from cryptography.hazmat.primitives import serialization as formats
    from cryptography.hazmat.primitives.asymmetric import rsa
    from cryptography.x509.oid import ExtendedKeyUsageOID

    key, now = rsa.generate_private_key(65537, 2048), datetime.now(UTC)
    subject = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "pushbroom-sorter")])
    names = [x509.UniformResourceIdentifier(_own_uri()), x509.DNSName(socket.gethostname())]
    try:
        names.append(x509.IPAddress(ipaddress.ip_address(host)))
    except ValueError:
        names.append(x509.DNSName(host))
    purposes = [ExtendedKeyUsageOID.SERVER_AUTH, ExtendedKeyUsageOID.CLIENT_AUTH]
    builder = x509.CertificateBuilder(
        subject,
        subject,
        key.public_key(),
        x509.random_serial_number(),
        (now - timedelta(days=1)).replace(tzinfo=None),
        (now + timedelta(days=_VALID_DAYS)).replace(tzinfo=None),
    )
    for extension, is_critical in (
        (x509.SubjectAlternativeName(names), False),
        (x509.BasicConstraints(ca=False, path_length=None), True),
        (x509.KeyUsage(True, True, True, True, False, True, False, False, False), True),
        (x509.ExtendedKeyUsage(purposes), False),
        (x509.SubjectKeyIdentifier.from_public_key(key.public_key()), False),
    ):
        builder = builder.add_extension(extension, is_critical)
    with staged_file(key_file) as staged:
        staged.touch(0o600)
        plain = (formats.Encoding.PEM, formats.PrivateFormat.PKCS8, formats.NoEncryption())
        staged.write_bytes(key.private_bytes(*plain))
    with staged_file(file) as staged:
        staged.write_bytes(builder.sign(key, hashes.SHA256()).public_bytes(formats.Encoding.DER))


def _own_uri() -> str:
    return f"urn:{socket.gethostname()}:pushbroom-sorter"


def _is_loopback(host: str) -> bool:
    with suppress(ValueError):
        return ipaddress.ip_address(host).is_loopback
    return host == "localhost"
