"""The HTTP server. It has a thread and an event loop of its own, so no client can delay the sampling."""

import asyncio
import json
import math
import threading
import time
from collections.abc import AsyncIterator, Callable
from concurrent.futures import Future
from contextlib import asynccontextmanager
from functools import partial
from pathlib import Path

from aiohttp import web

from rto_service.config.schema import UnitConfig
from rto_service.errors import ConfigError, RtoError
from rto_service.journal.database import JournalError
from rto_service.journal.reader import Reader, Row
from rto_service.monitoring.events import events
from rto_service.monitoring.live import Live
from rto_service.monitoring.money.earnings import Money, by_day
from rto_service.monitoring.moves.detail import detail
from rto_service.monitoring.moves.listing import moves
from rto_service.monitoring.performance import performance
from rto_service.monitoring.summary import summary
from rto_service.monitoring.trends import curves, history, recent_start, trends
from rto_service.monitoring.web.access import Access
from rto_service.monitoring.web.hosting import application, listening
from rto_service.monitoring.web.metrics import metrics

MAX_WAITING = 16  # queries
FRESH = 0.5  # seconds for which one summary serves all clients
SIGNALS, SIGNALS_AND_LIMITS = 12, 48
LISTED = 50  # moves or events on one page
LATEST, SHORTEST = 1e11, 1e-3  # seconds since 1970, and of a period
YEAR = 366 * 86400.0


class Site:
    """The routes of one unit's page."""

    def __init__(self, access: Access, state_dir: Path, live: Callable[[], Live]) -> None:
        self._access, self._state_dir, self._live = access, state_dir, live
        self._turn, self._waiting = asyncio.Lock(), 0
        self._summary: tuple[float, Row] = -math.inf, {}

    def application(self) -> web.Application:
        routes = {
            "/api/status": self._status,
            "/api/history": self._history,
            "/api/period": self._period,
            "/api/moves": self._moves,
            "/api/moves/{move}": self._move,
            "/api/events": self._events,
            "/api/curves": self._curves,
            "/metrics": self._metrics,
            "/healthz": self._health,
        }
        return application(self._access, routes, "web.hosts")

    async def _query(self, work: Callable[[Reader], bytes], content_type: str = "application/json") -> web.Response:
        """One at a time, with a short queue."""

        def run() -> bytes:
            # The page must still show the alarm that the journal has been lost.
            alarmed = any(alarm.kind == "journal" for alarm in self._live().alarms)
            with Reader(self._state_dir, or_empty=alarmed) as reader:
                reader.freeze()
                return work(reader)

        if self._waiting >= MAX_WAITING:
            raise web.HTTPTooManyRequests(text="Too many queries are waiting. Try again shortly.")
        self._waiting += 1
        try:
            async with self._turn:
                return web.Response(body=await asyncio.to_thread(run), content_type=content_type, charset="utf-8")
        except JournalError as error:
            raise web.HTTPServiceUnavailable(text=str(error)) from None
        finally:
            self._waiting -= 1

    @property
    def _unit(self) -> Row:
        return {"objective": self._live().objective}

    def _summarise(self, reader: Reader) -> Row:
        if time.monotonic() - self._summary[0] > FRESH:
            found = summary(self._live().data(), reader)
            self._summary = time.monotonic(), found
        return self._summary[1]

    async def _status(self, request: web.Request) -> web.Response:
        return await self._query(lambda reader: json.dumps(self._summarise(reader)).encode())

    async def _curves(self, request: web.Request) -> web.Response:
        return await self._query(lambda reader: json.dumps(curves(reader, self._live().config.inputs)).encode())

    async def _metrics(self, request: web.Request) -> web.Response:
        return await self._query(lambda reader: metrics(self._summarise(reader)), "text/plain")

    async def _health(self, request: web.Request) -> web.Response:
        live = self._live()
        if time.monotonic() > live.expires:
            raise web.HTTPServiceUnavailable(text="The sampling loop is stuck.\n")
        return web.Response(text="ok\n" if live.sample else "ok, without a link to the plant\n")

    async def _over_a_period(self, request: web.Request, view: Callable[[Reader, float, float], Row]) -> web.Response:
        """It ends at `until` or now, and begins at `since`, so many `seconds` earlier, or a few iterations ago."""
        since, seconds = _number(request, "since", LATEST), _number(request, "seconds", 10 * YEAR)
        until = _number(request, "until", LATEST) or time.time()
        if since is not None and since >= until:
            raise web.HTTPBadRequest(text="The period ends before it begins. Choose a later end.")

        def work(reader: Reader) -> bytes:
            start = since or (until - seconds if seconds else min(recent_start(reader), until - 1))
            return json.dumps(view(reader, min(start, until - SHORTEST), until)).encode()

        return await self._query(work)

    async def _history(self, request: web.Request) -> web.Response:
        config = self._live().config
        signals = request.query.getall("signal", None) or [*config.inputs, *config.outputs, *config.disturbances]
        return await self._over_a_period(request, partial(history, signals=signals[:SIGNALS]))

    async def _period(self, request: web.Request) -> web.Response:
        signals = request.query.getall("signal", [])[:SIGNALS_AND_LIMITS]

        def view(reader: Reader, since: float, until: float) -> Row:
            days = by_day(reader, Money.of(self._unit), since, until)
            return trends(reader, since, until, signals) | {
                "performance": performance(reader, since, until),
                "days": days,
            }

        return await self._over_a_period(request, view)

    async def _moves(self, request: web.Request) -> web.Response:
        return await self._over_a_period(
            request, lambda reader, since, until: moves(reader, self._unit, since, until, LISTED)
        )

    async def _events(self, request: web.Request) -> web.Response:
        return await self._over_a_period(request, partial(events, count=LISTED))

    async def _move(self, request: web.Request) -> web.Response:
        first = _number(request, "first", LATEST)

        def work(reader: Reader) -> bytes:
            found = detail(reader, self._unit, request.match_info["move"], int(first or 0))
            if found is None:
                raise web.HTTPNotFound(text="This journal has no such move. Check the address.")
            return json.dumps(found).encode()

        return await self._query(work)


def _number(request: web.Request, key: str, most: float) -> float | None:
    try:
        if key not in request.query:
            return None
        if 0 < (value := float(request.query[key])) <= most:
            return value
    except ValueError:
        pass
    raise web.HTTPBadRequest(text=f"{key} must be a number of seconds above 0, up to {most:.0f}.")


@asynccontextmanager
async def serving_page(config: UnitConfig, state_dir: Path, live: Callable[[], Live]) -> AsyncIterator[str]:
    """Gives the page's address."""
    assert config.web
    access, (host, port) = Access(config.web), config.web.listen
    if access.mistakes:
        raise ConfigError(config.path, access.mistakes)
    stop, bound = threading.Event(), Future[str]()

    async def listen() -> None:
        async with listening(Site(access, state_dir, live).application(), host, port) as address:
            bound.set_result(address)
            await asyncio.to_thread(stop.wait)

    def run() -> None:
        try:
            asyncio.run(listen())
        except OSError as error:
            bound.set_exception(
                RtoError(f"The page cannot listen on {host}:{port}: {error.strerror}. Change web.listen.")
            )

    (thread := threading.Thread(target=run, name="web", daemon=True)).start()
    try:
        yield await asyncio.wrap_future(bound)
    finally:
        stop.set()
        await asyncio.to_thread(thread.join, 3.0)
