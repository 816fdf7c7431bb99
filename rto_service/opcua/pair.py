"""The plant's server, or a redundant pair of them. Tags are read and written through one at a time."""

import asyncio
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager

from rto_service.config.settings import OpcUa
from rto_service.config.tags import Tag
from rto_service.errors import LinkError
from rto_service.opcua.link import Link
from rto_service.opcua.server import Server
from rto_service.opcua.session import HEALTHY, Session
from rto_service.opcua.stragglers import Stragglers

WATCH_PERIOD, RETRY_PERIOD = 0.5, 2.0  # seconds between looks at a partner that answers, and at one that does not


class Pair:
    def __init__(self, settings: OpcUa, tags: Sequence[Tag]) -> None:
        self._tags = tags
        self._servers = [(server := Server(one), Stragglers(server, tags)) for one in settings.servers]
        self._partner_level: int | None = None
        self.partner_fault: str | None = None

    @property
    def redundant(self) -> bool:
        return len(self._servers) > 1

    @property
    def url(self) -> str:
        """Of the one in use."""
        return self._servers[0][0].settings.url

    @asynccontextmanager
    async def link(self) -> AsyncIterator[Link]:
        """A new client each time: asyncua's own reconnection would keep node ids that now mean other tags."""
        server, stragglers = self._servers[0]
        self._partner_level = None
        async with server.connect() as session:
            if self.redundant:
                session.beside(self._watch(self._servers[1][0]))
            yield Link(session, self._tags, stragglers)

    def outdone(self, session: Session) -> bool:
        """Whether it is degraded, and the partner less so. A healthy server is not left: Part 4, 6.6.2.4."""
        return session.level < HEALTHY and (self._partner_level or 0) > session.level

    def change_over(self) -> None:
        """The next link goes to the other server."""
        self._servers.reverse()

    def failed(self, error: LinkError) -> str:
        """Change over. Returns what is wrong with each server, in an order that stays the same."""
        faults = sorted(filter(None, [str(error), self.partner_fault]))
        self.partner_fault = str(error) if self.redundant else None
        self.change_over()
        return " ".join(faults)

    async def _watch(self, partner: Server) -> None:
        """Its own state is all that is ever asked of the partner."""
        while True:
            try:
                async with partner.connect() as session:
                    while True:
                        await session.read_running([])
                        self._partner_level, self.partner_fault = session.level, None
                        await asyncio.sleep(WATCH_PERIOD)
            except LinkError as error:
                self._partner_level, self.partner_fault = None, str(error)
            await asyncio.sleep(RETRY_PERIOD)
