"""One server, with what must be remembered of it from one connection to the next."""

import time
from collections.abc import AsyncIterator
from contextlib import AbstractAsyncContextManager, asynccontextmanager
from typing import NamedTuple

from asyncua import Client
from cryptography import x509

from rto_service.config.settings import OpcUa
from rto_service.errors import LinkError
from rto_service.opcua.client import CarefulClient, Ticket
from rto_service.opcua.credentials import Credentials, Keyring
from rto_service.opcua.failures import RequestFailed, UnderMaintenance, as_link_error, silence_libraries
from rto_service.opcua.security import Peer, chain_of, offer, secure
from rto_service.opcua.session import Session
from rto_service.opcua.standing import CertificateWatch

MOST_ORPHANS = 3  # small PLCs allow five sessions: these, the next one, and one for somebody else
# Seconds for which a server under maintenance is left alone. They double at each visit, unless it states its return.
FIRST_ABSENCE, LONGEST_ABSENCE, LONGEST_STATED = 5.0, 60.0, 600.0


class Orphan(NamedTuple):
    """A session whose connection was lost. The server keeps it, and counts it, until it times out."""

    ticket: Ticket
    credentials: Credentials
    server_started: object
    since: float
    granted: float


class Server:
    def __init__(self, settings: OpcUa) -> None:
        self.settings = settings
        self._keyring = Keyring(settings)
        self._orphans: list[Orphan] = []
        self._maintenance, self._absence, self._away_until = "", 0.0, 0.0

    @asynccontextmanager
    async def connect(self) -> AsyncIterator[Session]:
        silence_libraries()
        if time.monotonic() < self._away_until:
            raise LinkError(self._maintenance)
        await self._leave_room()
        credentials, client, started = self._keyring.offer(), CarefulClient(self.settings), None
        try:
            peer = await self._open(client, credentials)
            watch = CertificateWatch(self.settings, credentials, peer, self._keyring.warning)
            session = Session(client, self.settings, watch)
            try:
                await session.prepare()
                started = session.server_started
                # After a restart our sessions are gone, and their tokens may belong to other clients.
                self._orphans = [orphan for orphan in self._orphans if orphan.server_started in (started, None)]
                await self._close_orphans()
                yield session
            except UnderMaintenance as error:
                self._stay_away(error, is_news=session.has_served)
                raise
            finally:
                await session.end_jobs()
        finally:
            if ticket := await client.leave():
                self._orphans.append(Orphan(ticket, credentials, started, time.monotonic(), client.granted))

    def _stay_away(self, error: UnderMaintenance, *, is_news: bool) -> None:
        self._absence = min(max(2 * self._absence * (not is_news), FIRST_ABSENCE), LONGEST_ABSENCE)
        self._maintenance = str(error)
        self._away_until = time.monotonic() + max(self._absence, min(error.back_in or 0.0, LONGEST_STATED))

    async def _open(self, client: CarefulClient, credentials: Credentials) -> Peer:
        with as_link_error(self.settings.url):
            peer = await secure(client, self.settings, credentials)
        try:
            with as_link_error(self.settings.url):
                await client.connect()
        except LinkError as error:
            if isinstance(error, RequestFailed) and error.status in ("BadTooManySessions", "BadMaxConnectionsReached"):
                await self._close_orphans()
            else:
                self._keyring.refused()
            raise
        self._keyring.accepted(credentials)
        return peer

    async def _leave_room(self) -> None:
        """A server that will not let its orphans be closed gets time to drop them."""
        now = time.monotonic()
        self._orphans = [orphan for orphan in self._orphans if now - orphan.since < orphan.granted]
        if len(self._orphans) >= MOST_ORPHANS:
            await self._close_orphans()
        if len(self._orphans) >= MOST_ORPHANS:
            raise LinkError(
                f"{self.settings.url} may still hold {len(self._orphans)} sessions whose connections were cut. "
                "The service waits for them to time out, so as not to fill the server. Check the network."
            )

    async def _close_orphans(self) -> None:
        waiting, self._orphans = self._orphans, []
        for orphan in waiting:
            if not await self._closed(orphan):
                self._orphans.append(orphan)

    async def _closed(self, orphan: Orphan) -> bool:
        client = CarefulClient(self.settings)
        try:
            with as_link_error(self.settings.url):
                await secure(client, self.settings, orphan.credentials)
                await client.take_over(orphan.ticket)
        except LinkError as error:
            return isinstance(error, RequestFailed) and error.status in ("BadSessionIdInvalid", "BadSessionClosed")
        finally:
            unheard = await client.leave()
        return unheard is None


def connect(settings: OpcUa) -> AbstractAsyncContextManager[Session]:
    """For a command that connects once."""
    return Server(settings).connect()


async def discover(url: str) -> tuple[x509.Certificate | None, list[str]]:
    """A server's certificate and the security that it offers, as it states them to anyone."""
    silence_libraries()
    with as_link_error(url):
        endpoints = await Client(url).connect_and_get_server_endpoints()
    certificates = (chain_of(endpoint, url)[0] for endpoint in endpoints if endpoint.ServerCertificate)
    return next(certificates, None), list(dict.fromkeys(map(offer, endpoints)))
