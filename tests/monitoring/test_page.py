"""The live page, in a real browser."""

import asyncio
import re
import signal
from contextlib import AsyncExitStack, asynccontextmanager

import pytest
from playwright.async_api import expect
from rigs.accounts import IN_DOLLARS
from rigs.browser import PHONE, WEB, browsing, look, look_on_both, with_page
from rigs.processes import daemon, eventually, point_at, rto
from rigs.small_unit import CLOSED, setting, under, using

from plant_sims.dcs.control import Dcs
from plant_sims.dcs.server import serving
from plant_sims.plants import bundled, copy_unit
from plant_sims.plants.generated.plant import generated
from plant_sims.process import Cliff
from plant_sims.processes import child

pytestmark = pytest.mark.browser


@pytest.fixture
async def page():
    async with browsing() as page:
        yield page


@asynccontextmanager
async def demo_on(page, *name):
    async with child("plant_sims", "demo", *name, "--port", 0, stdout=asyncio.subprocess.PIPE) as demo:
        while not (address := re.search(rb"http://\S+", line := await demo.stdout.readline())):
            assert line
        await page.goto(address[0].decode())
        yield demo


async def test_the_demo_climbs_rests_trips_and_recovers_and_a_lost_daemon_shows(page):
    async with demo_on(page) as demo:
        await expect(page.locator("#mode")).to_have_text("Closed loop")
        await expect(page.locator("#status")).to_contain_text("Waiting for the plant to settle")
        await look(page, "waiting")
        await expect(page.locator("#iterations")).to_contain_text("No move is worth making")
        await expect(page.locator("#objective b")).to_have_text(re.compile(r"^1(89|9[012])\.\d \$/s"))
        await expect(page.locator("#benefit b")).to_have_text(re.compile(r"^\+6[4-8][.\d]* ± "))
        await expect(page.locator("#status")).to_contain_text("The unit is not running: the condition running")
        await expect(page.locator("#benefit")).to_contain_text("none is counted while the unit is stopped")
        await expect(page.locator("#objective")).to_have_text("Objective–none, as the unit has stopped since")
        await expect(page.locator("#events")).to_contain_text("Nothing is moved or learnt until it has run again")
        await look(page, "tripped")
        await expect(page.locator("#events")).to_contain_text("The unit is running again")
        await look(page, "restarted")
        await expect(page.locator("#objective b")).to_have_text(re.compile(r"^20[5-7]\.\d"))
        await expect(page.locator("#iterations tbody tr").first).to_contain_text(re.compile(r"20[5-7]\.\d\s*stay"))
        assert (await page.locator("#objective-chart .trace").get_attribute("d")).count("M") == 2
        assert await page.locator("#trends rect.shade").count() > 50
        assert await page.locator("#trends .moves").first.get_attribute("d")
        assert await page.locator(".alarm, #alarms .warning").all_inner_texts() == []
        await expect(page.locator("#last-move")).to_contain_text(re.compile(r"CES?T, applied.*\d.→.\d.*Move", re.S))
        for part in ("#last-move", "#constraints"):
            await expect(page.locator(part)).to_be_in_viewport(ratio=1)
        await look_on_both(page, "closed-loop")
        await look(page, "first-screen", full_page=False)
        await page.click("#theme")
        await page.set_viewport_size({"width": 2560, "height": 1440})
        await look(page, "dark-wall", full_page=False)
        await page.set_viewport_size({"width": 1280, "height": 720})

        demo.send_signal(signal.SIGINT)
        await expect(page.locator("#mode")).to_have_text("Unknown")
        await expect(page.locator("#alarms")).to_contain_text("Nothing below is live")
        await expect(page.locator("#inputs td.strong").first).to_have_text("–")
        await expect(page.locator("#benefit")).to_contain_text(re.compile(r"–last known: \+\d.*CES?T; contact"))
        await look(page, "daemon-lost", full_page=False)
        await page.set_viewport_size(PHONE)
        await page.locator("#iterations").scroll_into_view_if_needed()
        await expect(page.locator("#banner")).to_contain_text("Not live")
        await expect(page.locator("#banner")).to_be_in_viewport()
        await look(page, "daemon-lost-phone", full_page=False)


async def test_starting_advice_a_bad_sensor_and_a_lost_link(page, tmp_path):
    plant = bundled("williams-otto")
    async with AsyncExitStack() as server:
        url = await server.enter_async_context(serving(dcs := Dcs(plant, speed=1200.0)))
        unit = with_page(copy_unit(plant, tmp_path, url))
        with (tmp_path / "model.py").open("a") as model:
            model.write(f"import os, time\nwhile not os.path.exists({str(tmp_path / 'go')!r}):\n    time.sleep(0.1)\n")
        async with daemon(unit) as service:
            await page.goto(await service.page())
            await expect(page.locator("#mode")).to_have_text("Starting")
            await expect(page.locator("#objective-chart")).to_contain_text("Nothing in this period")
            await look(page, "starting")
            (tmp_path / "go").touch()
            dcs.values["T_R.operator_max"] = 90.0
            await expect(page.locator("#advice-list")).to_contain_text("T_R: 70.00 → 7")
            await expect(page.locator("#iterations")).to_contain_text("advised")
            await look_on_both(page, "advisory")

            dcs.spoil = lambda name, value: (value, "BadSensorFailure" if name == "X_P" else "Good")
            await expect(page.locator("#status")).to_have_text(
                "Waiting for good data: X_P has quality BadSensorFailure."
            )
            await expect(page.locator("#alarms .alarm")).to_contain_text("◆ Alarm: X_P")
            await expect(page.locator("#advice")).to_be_hidden()
            await expect(page.locator("#lapsed")).to_contain_text("has lapsed, as X_P has quality BadSensorFailure.")
            await expect(page.locator("#events")).to_contain_text("BadSensorFailure")
            await look(page, "bad-sensor")

            await server.aclose()
            await expect(page.locator("#mode")).to_have_text("No link")
            await expect(page.locator("#inputs td.strong").first).to_have_text("–")
            await look(page, "link-lost", full_page=False)

            service.process.send_signal(signal.SIGSTOP)
            try:
                await expect(page.locator("#mode")).to_have_text("Unknown")
            finally:
                service.process.send_signal(signal.SIGCONT)
            await expect(page.locator("#mode")).to_have_text("No link")


async def test_a_move_over_a_cliff_is_shown_as_taken_back(page, tmp_path):
    unit, dcs, _ = setting(tmp_path, using("gaussian-process"), extra=WEB)
    dcs.process.cliff = Cliff("x", 4.9, 1, "load", 10.0)
    async with serving(dcs) as url:
        point_at(unit, url)
        async with daemon(unit, *CLOSED) as service:
            await page.goto(await service.page())
            await expect(page.locator("#iterations")).to_contain_text("▲ taken back")
            await expect(page.locator("#alarms")).to_contain_text("A move broke capacity, so x")
            await look(page, "taken-back")


async def test_users_text_stays_text_on_the_page_and_in_the_report(page, tmp_path):
    markup = "<img src=x onerror=alert(1)>$x_$"
    edits = ("test unit", markup), under("inputs.x", f'unit = "{markup}"'), ("capacity =", f'"{markup}" =')
    unit, dcs, _ = setting(tmp_path, using("gaussian-process"), *edits, extra=WEB)
    async with serving(dcs) as url:
        point_at(unit, url)
        async with daemon(unit, *CLOSED) as service:
            await page.goto(await service.page())
            await expect(page.locator("#iterations")).to_contain_text(f"Limited by {markup}")
            for part in ("#name", "#inputs", "#constraints", "#trends", "#curves"):
                await expect(page.locator(part)).to_contain_text(markup)
            assert await page.locator("img").count() == 0
    result = await asyncio.to_thread(rto, "report", "--state-dir", service.state, "--out", tmp_path / "report.html")
    assert result.returncode == 0, result.stderr
    await page.goto((tmp_path / "report.html").as_uri())
    await expect(page.locator("h1")).to_have_text(markup)
    assert await page.evaluate("[...document.images].map(image => image.naturalWidth > 0)") == [True] * 3
    await look(page, "report")


async def test_fifty_inputs(page, tmp_path):
    plant = generated(1005, 50, 3)
    async with serving(Dcs(plant, speed=120.0)) as url, daemon(with_page(copy_unit(plant, tmp_path, url))) as service:
        await page.goto(await service.page())
        await eventually(lambda: service.iterations)
        await expect(page.locator("#advice")).to_be_visible()
        await expect(page.locator("#inputs tbody tr")).to_have_count(50)
        await page.select_option("#signals", index=8)
        await expect(page.locator("#trends")).to_contain_text("u50")
        await look(page, "fifty-inputs")
        await page.set_viewport_size(PHONE)
        await look(page, "narrow", full_page=False)


async def test_a_field_of_wells_shows_its_curves_its_ranks_and_a_well_that_is_shut_in(page, tmp_path):
    plant = bundled("well-field")
    async with serving(dcs := Dcs(plant, speed=100.0)) as url:
        unit = with_page(copy_unit(plant, tmp_path, url))
        async with daemon(unit, *CLOSED) as service:
            await page.goto(await service.page())
            await eventually(lambda: len(service.iterations) >= 4, seconds=180)
            dcs.values |= {"open2": 0.0, "capacity": 185.0}
            await expect(page.locator("#alarms")).to_contain_text("well2 is out of service")
            await expect(page.locator("#inputs")).to_contain_text("It is held: well2 is out of service.")
            await expect(page.locator("#constraints")).to_contain_text("given up")
            await expect(page.locator("#inputs tbody tr").first.locator("td").nth(2)).not_to_contain_text("0")
            await expect(page.locator("#curves > div > b").nth(1)).to_have_text("Q3, L/min")
            await expect(page.locator("#curves")).to_contain_text("margin of separator")
            await look_on_both(page, "wells")
            await page.select_option("#curve-inputs", index=4)
            await expect(page.locator("#curves")).to_contain_text("Q30")
    assert rto("report", "--state-dir", service.state, "--out", tmp_path / "report.html").returncode == 0
    await page.goto((tmp_path / "report.html").as_uri())
    await expect(page.locator("img[alt='What is expected along each input']")).to_have_count(8)
    await look(page, "wells-report")


async def test_money_a_trial_and_the_site(page, tmp_path):
    edits = using("gaussian-process"), IN_DOLLARS, ("max = 10.0", "max = 4.5")
    unit, dcs, _ = setting(tmp_path, *edits, extra=WEB + '[trial]\nshare = 0.5\nblock = "1h"\n')
    async with serving(dcs) as url:
        point_at(unit, url)
        async with daemon(unit, *CLOSED) as service:
            await page.goto(address := await service.page())
            await expect(page.locator("#held-back")).to_contain_text(re.compile(r"x at its maximum: about \d\.\d \$/h"))
            await expect(page.locator("#alarms")).to_contain_text("of the trial runs at the baseline")
            await expect(page.locator("#trial")).to_contain_text("with 95 % confidence")
            await expect(page.locator("#days")).to_contain_text(" $")
            await expect(page.locator("#earned b")).to_have_text(re.compile(r"^\+\d.* \$$"))
            await look_on_both(page, "money")
            arguments = service.state, tmp_path / "gone.toml", "--listen", "127.0.0.1:0"
            async with child("rto_service", "site", *arguments, stdout=asyncio.subprocess.PIPE) as site:
                await page.goto(re.search(rb"http://\S+", await site.stdout.readline())[0].decode())
                await expect(page.locator("#units a")).to_have_attribute("href", address)
                await expect(page.locator("#units")).to_contain_text("x at its maximum: about")
                await look(page, "site")
                service.process.send_signal(signal.SIGTERM)
                await expect(page.locator("#units")).to_contain_text("not running")
                await page.set_viewport_size(PHONE)
                await look(page, "site-narrow")
            await expect(page.locator("#alarms")).to_contain_text("Nothing below is live")
    assert rto("report", "--state-dir", service.state, "--out", tmp_path / "report.html").returncode == 0
    await page.set_viewport_size({"width": 1280, "height": 720})
    await page.goto((tmp_path / "report.html").as_uri())
    await expect(page.locator("body")).to_contain_text("Measured difference")
    await look(page, "money-report")


async def test_the_chillers_demo_shows_its_line_up_and_stops_a_machine(page):
    async with demo_on(page, "chillers"):
        await expect(page.locator("#machines > div")).to_have_count(4)
        await expect(page.locator("#line-up-count")).to_have_text("4 of 4 running")
        await expect(page.locator("#machines")).to_contain_text("may stop in")
        await expect(page.locator("#line-up-advice")).to_contain_text(re.compile(r"Stop ch\d"))
        await look(page, "chillers-advice", full_page=False)
        await expect(page.locator("#line-up-count")).to_have_text("2 of 4 running")
        await expect(page.locator("#machines")).to_contain_text("may start in")
        await expect(page.locator("#inputs")).to_contain_text("stopped")
        assert await page.locator("#inputs .warning").count() == 0
        await expect(page.locator("#alarms")).not_to_contain_text("out of service")
        await expect(page.locator("#grade")).to_be_hidden()
        await look(page, "chillers")
        await page.set_viewport_size(PHONE)
        await look(page, "chillers-narrow", full_page=False)


async def test_the_dryer_demo_shows_its_grade_and_changes_it(page):
    async with demo_on(page, "dryer"):
        await expect(page.locator("#grade")).to_have_text("Grade coarse")
        await expect(page.locator("#events")).to_contain_text("The grade has changed from coarse to fine.")
        await look(page, "dryer-changing", full_page=False)
        await expect(page.locator("#grade")).to_have_text("Grade fine")
        await expect(page.locator("#line-up")).to_be_hidden()
        await look(page, "dryer")
