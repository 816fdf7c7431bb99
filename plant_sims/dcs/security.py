"""Making the simulated DCS require what a real one does. asyncua's server by itself lets anyone in."""

import hmac
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from asyncua import Server, ua
from asyncua.common.utils import ServiceError
from asyncua.crypto.permission_rules import User, UserRole
from asyncua.server.internal_session import InternalSession

from rto_service.opcua import certificates

APPLICATION_URI = "urn:rto:sim:server"
POLICIES = [
    ua.SecurityPolicyType[f"{policy}_{mode}"]
    for policy in ("Basic256Sha256", "Aes128Sha256RsaOaep", "Aes256Sha256RsaPss")
    for mode in ("Sign", "SignAndEncrypt")
]


@dataclass(frozen=True)
class Security:
    """The folders are read at each login, so a certificate can be trusted while the server runs."""

    folder: Path
    user: str | None = None
    password: str | None = None

    async def apply(self, server: Server) -> None:
        if not (self.folder / "server.der").exists():
            certificates.create(self.folder, "server", APPLICATION_URI, server=True)
        for name in ("trusted", "users"):
            (self.folder / name).mkdir(exist_ok=True)
        await server.load_certificate(self.folder / "server.der")
        await server.load_private_key(self.folder / "server.key", format="pem")
        server.set_security_policy(POLICIES)
        logins: list[Any] = [ua.UserNameIdentityToken, ua.X509IdentityToken]
        server.set_identity_tokens(logins if self.user else [ua.AnonymousIdentityToken])
        inner: Any = server.iserver
        inner.user_manager, create = self, inner.create_session
        inner.create_session = lambda *arguments, **options: self._guarded(create(*arguments, **options))

    def _holds(self, folder: str, data: bytes | None) -> bool:
        if not data or not certificates.in_date(certificate := certificates.parse_certificate(data)):
            return False
        return any(path.read_bytes() == certificates.der(certificate) for path in (self.folder / folder).iterdir())

    def get_user(
        self, server: object, username: str | None, password: str | None, certificate: bytes | None
    ) -> User | None:
        if username is None:
            known = self.user is None or self._holds("users", certificate)
        else:
            known = username == self.user and hmac.compare_digest(
                (password or "").encode(), (self.password or "").encode()
            )
        return User(role=UserRole.User) if known else None

    def _guarded(self, session: InternalSession) -> InternalSession:
        """Only a channel with a trusted certificate may activate a session, and only an active one may act."""
        create, activate = session.create_session, session.activate_session

        async def create_session(parameters: ua.CreateSessionParameters, **options: Any) -> Any:
            data, uri = parameters.ClientCertificate, parameters.ClientDescription.ApplicationUri
            if data and certificates.application_uri(certificates.parse_certificate(data)) != uri:
                raise ServiceError(ua.StatusCodes.BadCertificateUriInvalid)
            return await create(parameters, **options)

        def activate_session(parameters: ua.ActivateSessionParameters, channel_certificate: bytes | None) -> Any:
            if not self._holds("trusted", channel_certificate):
                raise ServiceError(ua.StatusCodes.BadCertificateUntrusted)
            return activate(parameters, channel_certificate)

        def when_active(service: Any) -> Any:
            async def checked(parameters: Any) -> Any:
                if not session.is_activated():
                    raise ServiceError(ua.StatusCodes.BadSessionNotActivated)
                return await service(parameters)

            return checked

        services = {
            name: when_active(getattr(session, name)) for name in ("read", "write", "browse", "create_monitored_items")
        }
        vars(session).update(services, create_session=create_session, activate_session=activate_session)
        return session
