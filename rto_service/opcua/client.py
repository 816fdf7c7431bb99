"""asyncua's client, set up for a plant. Everything that reaches into its private parts is here."""

import asyncio
from contextlib import suppress
from typing import NamedTuple

from asyncua import Client, ua
from cryptography import x509

from rto_service.config.settings import OpcUa
from rto_service.errors import LinkError
from rto_service.opcua.security import POLICIES

APPLICATION_URI = "urn:rto-service:client"
SESSION_TIMEOUT = 30.0  # seconds asked for. A server frees the session of a killed client after what it grants
TO_CLOSE = 2.0  # seconds that a goodbye may take
# asyncua's watchdog would drop the link whenever a slow device holds up its probe. `Session` keeps alive instead.
NEVER = 1e9


class Ticket(NamedTuple):
    """What it takes to reach a session from another connection."""

    token: ua.NodeId
    nonce: bytes | None
    logins: list[ua.UserTokenPolicy]
    server_certificate: bytes | None


class CarefulClient(Client):
    def __init__(self, settings: OpcUa) -> None:
        super().__init__(settings.url, timeout=settings.timeout, watchdog_intervall=NEVER)
        self.name = self.description = "RTO service"
        self.application_uri = APPLICATION_URI
        self.session_timeout = int(1000 * SESSION_TIMEOUT)
        self.secure_channel_timeout = int(1000 * settings.channel_lifetime)
        self._ticket: Ticket | None = None

    @property
    def granted(self) -> float:
        """The seconds of silence after which the server ends the session."""
        return self.session_timeout / 1000 if self.session_timeout > 0 else SESSION_TIMEOUT

    async def activate_session(
        self, username: str | None = None, password: str | None = None, certificate: x509.Certificate | None = None
    ) -> ua.ActivateSessionResult:
        """asyncua would only warn. The policy looked at is the one that came over the secured channel."""
        in_clear = self.server_policy(ua.UserTokenType.UserName).SecurityPolicyUri == POLICIES["none"].URI
        if password and in_clear and self.security_policy.Mode != ua.MessageSecurityMode.SignAndEncrypt:
            raise LinkError(
                'The server wants the password in clear, so it was not sent. Set security_mode = "SignAndEncrypt".'
            )
        result = await super().activate_session(username, password, certificate)
        token = self.uaclient.session.authentication_token
        self._ticket = Ticket(token, result.ServerNonce, self._policy_ids, self.security_policy.peer_certificate)
        return result

    async def take_over(self, ticket: Ticket) -> None:
        """Join a session whose own connection is gone, as Part 4, 6.7 describes."""
        await self.connect_sessionless()
        self.uaclient.session.restore_authentication_token(ticket.token)
        self._server_nonce, self._policy_ids = ticket.nonce, ticket.logins  # type: ignore[assignment]
        self.security_policy.peer_certificate = ticket.server_certificate
        await self._activate_with_credentials()

    async def leave(self) -> Ticket | None:
        """Returns the session's ticket if the server may not have heard that it is over."""
        audible = self.uaclient.protocol is not None and not self.uaclient.protocol.is_closed
        try:
            with suppress(Exception):
                await asyncio.wait_for(self.close_session(), TO_CLOSE)
                self._ticket = None if audible else self._ticket
                await self.close_secure_channel()
        finally:
            with suppress(Exception):
                self.disconnect_socket()
            if publishing := self.uaclient.session._publish_task:  # after a cut it would retry for ever
                publishing.cancel()
        return self._ticket
