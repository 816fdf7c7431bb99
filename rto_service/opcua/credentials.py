"""The certificates, keys and password that a unit file names, read and checked."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from cryptography import x509
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.rsa import RSAPrivateKey

from rto_service.config.schema import OpcUa
from rto_service.config.secrets import Secret
from rto_service.errors import Mistake
from rto_service.opcua.certificates import application_uri, expiry_warning, read_certificate

CERTIFICATE_SUFFIXES = (".der", ".pem", ".crt", ".cer")


@dataclass(repr=False)
class Credentials:
    certificate: x509.Certificate | None = None
    private_key: RSAPrivateKey | None = None
    server_certificate: x509.Certificate | None = None
    trusted: list[x509.Certificate] = field(default_factory=list)
    revoked: list[x509.CertificateRevocationList] = field(default_factory=list)
    password: str | None = None
    user_certificate: x509.Certificate | None = None
    user_private_key: RSAPrivateKey | None = None
    mistakes: list[Mistake] = field(default_factory=list)

    def warnings(self, server: x509.Certificate | None = None) -> Iterator[tuple[str, str | None]]:
        """Each certificate in use, with its warning of expiry if it has one."""
        found = {"client": self.certificate, "user": self.user_certificate, "server": server or self.server_certificate}
        for owner, certificate in found.items():
            if certificate:
                warning = expiry_warning(certificate)
                yield owner, warning and f"The {owner}'s certificate {warning}."


def read_credentials(settings: OpcUa) -> Credentials:
    """Everything that can be read, with all that cannot in `mistakes`."""
    found = Credentials()

    def load(key: str, read: Callable[[Any], Any]) -> Any:
        try:
            return None if (value := getattr(settings, key)) is None else read(value)
        except ValueError as error:
            found.mistakes.append(Mistake(f"opcua.{key}", str(error)))
            return None

    found.password, passphrase = load("password", Secret.text), load("private_key_password", Secret.text)
    found.server_certificate = load("server_certificate", read_certificate)
    found.certificate, found.user_certificate = (
        load("certificate", read_certificate),
        load("user_certificate", read_certificate),
    )
    found.private_key = load("private_key", lambda secret: _key(secret, passphrase, found.certificate))
    found.user_private_key = load("user_private_key", lambda secret: _key(secret, passphrase, found.user_certificate))
    found.trusted, found.revoked = load("trusted", _trust_folder) or ([], [])
    if found.certificate and not application_uri(found.certificate):
        found.mistakes.append(Mistake("opcua.certificate", "has no application URI. Make one with `rto cert create`."))
    return found


def _key(secret: Secret, passphrase: str | None, certificate: x509.Certificate | None) -> RSAPrivateKey:
    data = secret.read()
    load = serialization.load_pem_private_key if b"-----BEGIN" in data else serialization.load_der_private_key
    try:
        try:
            key = load(data, None)
        except TypeError:  # it is encrypted
            key = load(data, (passphrase or "").encode() or None)
    except (TypeError, ValueError):
        raise ValueError("cannot be read as a private key. Check the file, and private_key_password.") from None
    if not isinstance(key, RSAPrivateKey) or (certificate and key.public_key() != certificate.public_key()):
        raise ValueError("is not the RSA key of its certificate. Give the two files that were made together.")
    return key


def _trust_folder(folder: Path) -> tuple[list[x509.Certificate], list[x509.CertificateRevocationList]]:
    certificates = [read_certificate(path) for path in folder.glob("*") if path.suffix.lower() in CERTIFICATE_SUFFIXES]
    if not certificates:
        raise ValueError(f"names {folder}, which holds no certificate. Put the server's or its authority's there.")
    lists = []
    for path in folder.glob("*.crl"):
        try:
            data = path.read_bytes()
            lists.append((x509.load_pem_x509_crl if b"-----BEGIN" in data else x509.load_der_x509_crl)(data))
        except (OSError, ValueError):
            raise ValueError(f"holds {path.name}, which cannot be read as a revocation list. Replace it.") from None
    return certificates, lists
