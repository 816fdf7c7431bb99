"""What a unit's page and a site's have in common: who is let in, the files, and the listening."""

import asyncio
import logging
from collections.abc import AsyncIterator, Awaitable, Callable, Mapping
from contextlib import asynccontextmanager, closing
from importlib.resources import files
from pathlib import Path

from aiohttp import web

from rto_service.monitoring.web.access import Access

MAX_CONNECTIONS = 100  # each holds a file descriptor that the link and the journal may need
TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}

Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]


def application(access: Access, routes: Mapping[str, Handler], hosts_key: str) -> web.Application:
    """With the static files. `/` is index.html, unless it is among the routes."""
    static = {file.name: file.read_bytes() for file in (files(__package__) / "static").iterdir()}

    @web.middleware
    async def check(request: web.Request, handler: Handler) -> web.StreamResponse:
        if not access.knows_host(request.headers.get("Host", "")):
            raise web.HTTPForbidden(text=f"This host name is not known here. Add it to {hosts_key}.")
        if not access.admits(request.headers.get("Authorization", "")):
            raise web.HTTPUnauthorized(headers={"WWW-Authenticate": 'Basic realm="RTO", charset="UTF-8"'})
        response = await handler(request)
        response.headers.update(HEADERS)
        return response

    async def file(request: web.Request) -> web.Response:
        if (name := request.match_info.get("name", "index.html")) not in static:
            raise web.HTTPNotFound
        return web.Response(body=static[name], content_type=TYPES[Path(name).suffix], charset="utf-8")

    app = web.Application(middlewares=[check])
    app.add_routes([web.get(path, handler) for path, handler in {"/": file, "/static/{name}": file, **routes}.items()])
    return app


@asynccontextmanager
async def listening(app: web.Application, host: str, port: int) -> AsyncIterator[str]:
    """Gives the page's address."""
    logging.getLogger("aiohttp").setLevel(logging.CRITICAL + 1)  # it would log a traceback for each malformed request
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=0.5, keepalive_timeout=30)
    await runner.setup()

    def connection() -> asyncio.Protocol:
        """Beyond the limit the oldest connections are dropped, so that idle ones cannot lock operators out."""
        assert runner.server
        for oldest in runner.server.connections[:-MAX_CONNECTIONS]:
            if oldest.transport:
                oldest.transport.abort()
        return runner.server()

    try:
        with closing(await asyncio.get_running_loop().create_server(connection, host, port)) as server:
            yield f"http://{f'[{host}]' if ':' in host else host}:{server.sockets[0].getsockname()[1]}/"
    finally:
        await runner.cleanup()
