"""The network between daemon and DCS, as a loopback relay that can stall or go dead without closing."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress

from rto_service.daemon.lifetime import until_first

UNNOTICED = 120.0  # seconds for which the server's end of a reset connection stays open


class Cable:
    """A TCP relay in front of one server."""

    def __init__(self) -> None:
        self.server_port = 0
        self.flowing = asyncio.Event()  # while it is clear, bytes are held back
        self.flowing.set()
        self._era = self._reset_before = 0
        self._clients: set[asyncio.StreamWriter] = set()
        self._relays: set[asyncio.Task[None]] = set()

    def go_dead(self) -> None:
        """The open connections swallow everything from now on, and neither end is told."""
        self._era += 1

    def reset(self) -> None:
        """The client's connections are reset, and the server hears nothing of it."""
        self.go_dead()
        self._reset_before = self._era
        for client in self._clients:
            client.transport.abort()

    @asynccontextmanager
    async def listening(self) -> AsyncIterator[int]:
        server = await asyncio.start_server(self._relay, "127.0.0.1", 0)
        try:
            yield server.sockets[0].getsockname()[1]
        finally:
            server.close()
            for relay in self._relays:
                relay.cancel()
            await asyncio.gather(*self._relays, return_exceptions=True)

    async def _relay(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        era, task = self._era, asyncio.current_task()
        assert task
        self._relays.add(task)
        self._clients.add(writer)

        async def pump(source: asyncio.StreamReader, sink: asyncio.StreamWriter) -> None:
            while data := await source.read(65536):
                await self.flowing.wait()
                if era == self._era:
                    sink.write(data)

        with suppress(OSError, asyncio.CancelledError):
            far_reader, far_writer = await asyncio.open_connection("127.0.0.1", self.server_port)
            try:
                await until_first(pump(reader, far_writer), pump(far_reader, writer))
                if era < self._reset_before:
                    await asyncio.sleep(UNNOTICED)
            finally:
                far_writer.close()
        writer.close()
        self._clients.discard(writer)
        self._relays.discard(task)
