"""The certificates, keys and password that a unit file names, read and checked."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from cryptography import x509
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.rsa import RSAPrivateKey

from rto_service.config.secrets import Secret
from rto_service.config.settings import OpcUa
from rto_service.errors import LinkError, Mistake
from rto_service.opcua.certificates import application_uri, expiry_warning, read_certificate, read_chain
from rto_service.opcua.trust import Trust

CERTIFICATE_SUFFIXES = (".der", ".pem", ".crt", ".cer")
_OWN = ("certificate", "private_key", "user_certificate", "user_private_key")


@dataclass(repr=False)
class Credentials:
    certificate: x509.Certificate | None = None
    private_key: RSAPrivateKey | None = None
    issuers: list[x509.Certificate] = field(default_factory=list)  # those that follow the certificate in its file
    trust: Trust = field(default_factory=Trust)
    password: str | None = None
    user_certificate: x509.Certificate | None = None
    user_private_key: RSAPrivateKey | None = None
    mistakes: list[Mistake] = field(default_factory=list)

    def warnings(self, server: x509.Certificate | None = None) -> Iterator[tuple[str, str | None]]:
        """Each certificate in use, with its warning of expiry if it has one."""
        found = {"client": self.certificate, "user": self.user_certificate, "server": server or self.trust.pinned}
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
    found.trust = load("trusted", _trust_folder) or Trust(load("server_certificate", read_certificate))
    found.certificate, *found.issuers = load("certificate", read_chain) or [None]
    found.user_certificate = load("user_certificate", read_certificate)
    found.private_key = load("private_key", lambda secret: _key(secret, passphrase, found.certificate))
    found.user_private_key = load("user_private_key", lambda secret: _key(secret, passphrase, found.user_certificate))
    load("standby_certificate", read_certificate)
    if found.certificate and not application_uri(found.certificate):
        found.mistakes.append(Mistake("opcua.certificate", "has no application URI. Make one with `rto cert create`."))
    return found


class Keyring:
    """The files are read anew for each connection, so that they can be replaced while the daemon runs.

    The service's own certificates and keys are the exception: those that last worked stay at hand. A renewed
    certificate may not fit the key, since systemd copies a credential only at the start, or may not be trusted yet.
    """

    def __init__(self, settings: OpcUa) -> None:
        self._settings = settings
        self._proven = read_credentials(settings)
        self._renewal_failed = False
        self.warning: str | None = None

    def offer(self) -> Credentials:
        found, proven = read_credentials(self._settings), self._proven
        unusable = [mistake for mistake in found.mistakes if mistake.key.removeprefix("opcua.") in _OWN]
        renewed = (found.certificate, found.user_certificate) != (proven.certificate, proven.user_certificate)
        self.warning = None
        if not proven.mistakes and (unusable or (renewed and self._renewal_failed)):
            own = {name: getattr(proven, name) for name in (*_OWN, "issuers")}
            found = replace(found, **own, mistakes=[one for one in found.mistakes if one not in unusable])
            cause = unusable[0] if unusable else "The last attempt to connect with the new one failed."
            self.warning = (
                f"The service goes on with its earlier certificate. {cause} "
                "Once the server trusts the new one, restart the service."
            )
        if found.mistakes:
            raise LinkError(" ".join(map(str, found.mistakes)))
        return found

    def accepted(self, credentials: Credentials) -> None:
        self._proven, self._renewal_failed = credentials, False

    def refused(self) -> None:
        """Servers give little reason, so the new certificate and the old are tried in turn."""
        self._renewal_failed = not self._renewal_failed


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


def _trust_folder(folder: Path) -> Trust:
    def certificates_in(place: Path) -> list[x509.Certificate]:
        files = sorted(path for path in place.glob("*") if path.suffix.lower() in CERTIFICATE_SUFFIXES)
        return [certificate for path in files for certificate in read_chain(path)]

    if not (trusted := certificates_in(folder)):
        raise ValueError(f"names {folder}, which holds no certificate. Put the server's or its authority's there.")
    lists = []
    for path in (*folder.glob("*.[cC][rR][lL]"), *folder.glob("issuers/*.[cC][rR][lL]")):
        try:
            data = path.read_bytes()
            lists.append((x509.load_pem_x509_crl if b"-----BEGIN" in data else x509.load_der_x509_crl)(data))
        except (OSError, ValueError):
            raise ValueError(f"holds {path.name}, which cannot be read as a revocation list. Replace it.") from None
    return Trust(None, trusted, certificates_in(folder / "issuers"), lists)
