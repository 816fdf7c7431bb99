"""`rto status` for several units, and `rto site`."""

import asyncio
import json
import re
import sqlite3
from contextlib import asynccontextmanager, closing

import aiohttp
import pytest
from rigs.accounts import CYCLE, NO_LIMIT, accounted
from rigs.processes import rto

from plant_sims.processes import child

EVERYWHERE = "http://0.0.0.0:81/"  # only stored as a page's address: nothing listens there or asks it
MARKUP = "<img src=x onerror=alert(1)>"


@pytest.fixture
def units(tmp_path):
    """One that runs, one that has stopped, one whose journal is damaged, and one that has none."""
    found = {}
    for name in ("running", "stopped", "damaged", "missing"):
        (tmp_path / name).mkdir()
        found[name] = tmp_path / name / "unit.toml"
    for name, title in (("stopped", "Still"), ("running", MARKUP)):
        subject = accounted(tmp_path / name, NO_LIMIT, ("max = 10.0", "max = 4.5"), ("test unit", title))
        subject.run(6 * CYCLE)
        subject.service.close()
    with closing(sqlite3.connect(tmp_path / "running/unit-state/journal.sqlite")) as db, db:
        db.execute(
            "UPDATE state SET value = json_set(value, '$.expires', 1e12, '$.page', ?) WHERE name = 'live'", [EVERYWHERE]
        )
    (tmp_path / "damaged/unit-state").mkdir()
    (tmp_path / "damaged/unit-state/journal.sqlite").write_text("not a database" * 100)
    return found


@asynccontextmanager
async def site(*arguments):
    async with child(
        "rto_service", "site", *arguments, "--listen", "127.0.0.1:0", stdout=asyncio.subprocess.PIPE
    ) as server:
        yield re.search(r"http://\S+", (await server.stdout.readline()).decode())[0]


def test_the_status_of_several_has_one_line_for_each(units):
    result = rto("status", *units.values())
    running, stopped, damaged, missing = result.stdout.splitlines()
    assert result.returncode == 1 and rto("status", units["running"], units["running"]).returncode == 0
    assert re.search(r"closed-loop .* earned in 30 d: \+\d.* \$ .* \d+\.\d % .* x at its maximum: about \d", running)
    assert "not running" in stopped and "is damaged" in damaged and "There is no readable journal" in missing
    rows = json.loads(rto("status", *units.values(), "--json").stdout)
    assert [row["state"] for row in rows] == ["closed-loop", "not running", "unreadable", "unreadable"]


@pytest.mark.slow
async def test_a_journal_that_hangs_holds_up_no_other(units):
    with closing(
        sqlite3.connect(units["stopped"].with_name("unit-state") / "journal.sqlite", isolation_level=None)
    ) as db:
        db.execute("PRAGMA locking_mode = EXCLUSIVE")
        db.execute("BEGIN EXCLUSIVE")
        async with site(*units.values()) as address, aiohttp.request("GET", address + "api/site") as answer:
            assert [row["state"] for row in await answer.json()] == ["closed-loop", *["unreadable"] * 3]


@pytest.mark.slow
async def test_the_page_links_each_unit_and_has_the_access_rules_of_a_units(units, tmp_path):
    (tmp_path / "token").write_text("secret")
    async with site(*units.values(), "--token", f"file:{tmp_path}/token") as address, aiohttp.ClientSession() as client:
        let_in = {"Authorization": "Bearer secret"}
        for route in ("", "api/site", "static/site.js", "healthz"):
            assert [(await client.get(address + route, headers=given)).status for given in ({}, let_in)] == [401, 200]
        assert (await client.get(address, headers=let_in | {"Host": "evil.example"})).status == 403
        assert (await client.post(address, headers=let_in)).status == 405
        page = await (await client.get(address, headers=let_in)).text()
    assert '<a href="http://127.0.0.1:81/">&lt;img src=x' in page and MARKUP not in page and "1 of 4 running" in page


@pytest.mark.parametrize(
    ("options", "text"),
    [
        (("--listen", "0.0.0.0:0"), "is open to the network. Add --password"),
        (("--listen", "8080"), "is not an address and a port"),
        (("--password", "hunter2"), "--password must say where the secret is kept"),
        (("--token", "env:RTO_NOT_SET"), "--token names the environment variable"),
    ],
)
def test_bad_options_are_explained_without_a_secret(tmp_path, options, text):
    result = rto("site", tmp_path, *options)
    assert (result.returncode, text in result.stderr, "hunter2" in result.stderr) == (2, True, False)
