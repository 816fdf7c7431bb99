"""The site's page. It is answered from the latest rows, so it never waits for a journal."""

import ipaddress
import time
from collections.abc import Callable
from contextlib import suppress
from html import escape
from urllib.parse import urlsplit

from aiohttp import web

from rto_service.journal.reader import Row, iso_time
from rto_service.monitoring.site.glance import HEADING, cells
from rto_service.monitoring.web.access import Access
from rto_service.monitoring.web.hosting import application

SIGNS = {"alarm": "◆", "warning": "▲"}
PAGE = """<!doctype html>
<html lang="en"><head>
<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<title>RTO site</title><link rel="icon" href="data:,"><link rel="stylesheet" href="static/page.css">
<script type="module" src="static/site.js"></script>
</head><body>
<header><div class="title"><h1>All units</h1><span id="updated" class="quiet">{summary}</span></div>
<ul id="alarms" role="alert"></ul></header>
<main><section class="wide"><table id="units"><thead><tr>{heading}</tr></thead><tbody>
{rows}
</tbody></table></section></main>
</body></html>
"""


def site_application(access: Access, rows: Callable[[], list[Row]]) -> web.Application:
    async def page(request: web.Request) -> web.Response:
        found = rows()
        running = f"{sum(row['running'] for row in found)} of {len(found)} running"
        text = PAGE.format(
            summary=f"{running}, {iso_time(time.time())[11:19]} UTC",
            heading="".join(f'<th scope="col">{title}</th>' for title in HEADING),
            rows="\n".join(_row(row, request.url.host or "") for row in found),
        )
        return web.Response(text=text, content_type="text/html")

    async def as_json(request: web.Request) -> web.Response:
        return web.json_response(rows())

    async def health(request: web.Request) -> web.Response:
        return web.Response(text="ok\n")

    return application(access, {"/": page, "/api/site": as_json, "/healthz": health}, "--host")


def _row(row: Row, host: str) -> str:
    name, state, alarms, *others = map(escape, cells(row))
    levels = {one["level"] for one in row["alarms"]} | (
        {"alarm"} if row["state"] == "no link" or not row["running"] else set()
    )
    level = next((level for level in SIGNS if level in levels), "")
    if link := _link(row["page"], host):
        name = f'<a href="{escape(link)}">{name}</a>'
    if worst := next((one for one in row["alarms"] if one["level"] == level), None):
        alarms += f"<div>{escape(worst['text'])}</div>"
    texts = f"{SIGNS.get(level, '')} <b>{name}</b>", state, alarms, *others
    return (
        f'<tr class="{level}">'
        + "".join(f'<td data-title="{title}">{text}</td>' for title, text in zip(HEADING, texts, strict=True))
        + "</tr>"
    )


def _link(page: str | None, host: str) -> str | None:
    """A page that listens on every address is reached under the name that this one was."""
    if not page or (parts := urlsplit(page)).scheme != "http":
        return None
    with suppress(ValueError):
        if ipaddress.ip_address(parts.hostname or "").is_unspecified:
            return f"http://{f'[{host}]' if ':' in host else host}:{parts.port}/"
    return page
