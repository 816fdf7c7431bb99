"""A real browser for the page. Set SCREENSHOTS to a folder to keep a picture of each state."""

import os
import re
import shutil
from contextlib import asynccontextmanager
from pathlib import Path

from playwright.async_api import async_playwright, expect

expect.set_options(timeout=90_000)

WEB = '\n[web]\nlisten = "127.0.0.1:0"\n'
LAPTOP, PHONE = {"width": 1366, "height": 768}, {"width": 390, "height": 800}
SCROLLING_SIDEWAYS = """[document.documentElement, ...document.querySelectorAll(".scroll, dialog")]
    .filter((part) => part.scrollWidth > part.clientWidth + 1).map((part) => part.firstElementChild.id)"""


@asynccontextmanager
async def browsing(zone="Europe/Berlin"):
    """Any script error, or request to another host, fails the test."""
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(
            executable_path=os.environ.get("CHROMIUM") or shutil.which("chromium")
        )
        page, wrongs = await browser.new_page(viewport=LAPTOP, timezone_id=zone), []
        page.on("pageerror", wrongs.append)
        page.on(
            "request",
            lambda r: None if r.url.startswith(("http://127.0.0.1", "file:", "data:")) else wrongs.append(r.url),
        )
        try:
            yield page
        finally:
            await browser.close()
            assert wrongs == []


async def look(page, name, **options):
    if folder := os.environ.get("SCREENSHOTS"):
        await page.screenshot(path=Path(folder, f"{name}.png"), **{"full_page": True} | options)
    assert await page.evaluate(SCROLLING_SIDEWAYS) == []
    assert not re.search(r"NaN|undefined|null|Infinity|false", await page.inner_text("body"))


async def look_on_both(page, name, **options):
    await look(page, name, **options)
    await page.set_viewport_size(PHONE)
    await look(page, f"{name}-phone", **options)
    await page.set_viewport_size(LAPTOP)


def with_page(unit):
    unit.write_text(unit.read_text() + WEB)
    return unit
