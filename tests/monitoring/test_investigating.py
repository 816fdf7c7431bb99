"""Finding out from the page what happened some days ago, against a real daemon."""

import re
import shutil
from contextlib import AsyncExitStack
from datetime import datetime

import pytest
from playwright.async_api import expect
from rigs.accounts import IN_DOLLARS, Accounted
from rigs.browser import LAPTOP, PHONE, WEB, browsing, look, look_on_both
from rigs.processes import daemon, point_at
from rigs.small_unit import CLOSED, HOUR, plant_for, setting, slow, using, write_unit

from plant_sims.dcs.server import serving
from rto_service.service.stepped import SteppedClock

pytestmark = pytest.mark.browser

SATURDAY = datetime.fromisoformat("2025-10-25T00:00+02:00").timestamp()  # Berlin's clocks go back on Sunday at 3:00
SLOW_UNIT = [('"10s"', '"60s"'), ('window = "200s"', 'window = "12min"'), ('min_wait = "200s"', 'min_wait = "12min"')]
SELECT = """(id) => {
    const text = document.createTreeWalker(document.querySelector(id), NodeFilter.SHOW_TEXT).nextNode();
    getSelection().setBaseAndExtent(text, 0, text, 4);
    return getSelection().toString();
}"""


@pytest.fixture
async def page():
    async with browsing() as page:
        yield page


def three_days(folder):
    """The feed changes every two hours. One sample of Sunday spikes, and on Monday the daemon is down for 4 h."""
    unit = write_unit(folder, using("gaussian-process"), IN_DOLLARS, *SLOW_UNIT, extra=WEB)
    subject = Accounted(plant_for(unit), state_dir=folder / "first")
    subject.service.abandon()
    shutil.rmtree(subject.state_dir)
    subject.clock = SteppedClock(SATURDAY)
    subject.service = subject._start(subject.dcs.config)
    for hour in range(72):
        subject.dcs.process.disturbances["feed"] = (1.0, 0.85, 0.7)[hour // 2 % 3]
        subject.dcs.biases = {"load": lambda true: 6.0} if hour == 30 else {}
        subject.step()
        subject.dcs.biases = {}
        subject.run(HOUR - 60)
        subject.service.flush()
        if hour == 55:
            subject.clock.time += 4 * HOUR
            subject.restart()
    subject.service.close()
    subject.state_dir.rename(folder / "state")
    return unit, subject


async def test_a_move_of_days_ago_is_found_opened_and_sent_on(page, tmp_path):
    unit, past = three_days(tmp_path)
    async with daemon(unit) as service:
        await page.goto(await service.page())
        await expect(page.locator("#period-span")).to_contain_text(" to ")
        await page.fill("#from", "2025-10-25T00:00")
        await page.fill("#to", "2025-10-28T04:00")
        await page.click("#name")
        await page.set_viewport_size(LAPTOP | {"height": 769})  # which has the period drawn again
        await page.click("#dates button")
        await expect(page.locator("#period-span")).to_have_text("2025-10-25 00:00:00 CEST to 2025-10-28 04:00:00 CET")
        await expect(page.locator("#moves b")).to_have_text(str(len(past.moves)))
        await expect(page.locator("#service b")).to_have_text(f"{100 * 72 / 77:.1f} %")
        await expect(page.locator("#days tbody tr")).to_have_count(5)
        load = page.locator("#trends .chart").nth(4)
        await expect(load).to_contain_text("capacity")
        spike, limit = [
            min(map(float, re.findall(r",([\d.]+)", await load.locator(line).get_attribute("d"))))
            for line in (".trace", ".limit")
        ]
        assert spike < limit - 20
        assert (await load.locator(".trace").get_attribute("d")).count("M") == 2
        assert (await page.locator("#objective-chart .trace").get_attribute("d")).count("M") == 2
        days = [await load.locator("text", has_text=f"{day} Oct").get_attribute("x") for day in (26, 27, 28)]
        assert (float(days[1]) - float(days[0])) / (float(days[2]) - float(days[1])) == pytest.approx(
            25 / 24, abs=0.005
        )
        await look_on_both(page, "three-days")

        while await (older := page.locator("#moves-pager a", has_text="Older")).count():
            newest = await page.locator("#iterations tbody tr").first.inner_text()
            await older.click()
            await expect(page.locator("#iterations tbody tr").first).not_to_have_text(newest, use_inner_text=True)
        assert "moves=" in page.url
        await page.locator("#iterations tbody tr").last.locator("a").first.click()
        await expect(page.locator("#move-title")).to_contain_text(
            re.compile(r"Move 1, .* at 2025-10-25 00:\d\d:00\sCEST")
        )
        await expect(page.locator("#move-fate b")).to_have_text("applied")
        await expect(page.locator("#move-found b")).to_have_text(re.compile(r"^\+\d+.* ± "))
        await expect(page.locator("#move-body tbody tr").first).to_contain_text(
            f"x2.00{past.moves[0].setpoints['x']:.2f}"
        )
        await expect(page.locator("#move-body")).to_contain_text("≤ 14.00")
        await look_on_both(page, "one-move", full_page=False)

        async with browsing("America/Chicago") as colleague:
            await colleague.goto(page.url)
            await expect(colleague.locator("#move-title")).to_contain_text(re.compile(r"2025-10-24 17:\d\d:00\sGMT-5"))
            await colleague.click("#move-trends")
            await expect(colleague.locator("#move")).to_be_hidden()
            await expect(colleague.locator("#period-span")).to_contain_text(re.compile("^2025-10-24 .* to 2025-10-24 "))

            await expect(colleague.locator("#past")).to_be_in_viewport()

        await page.keyboard.press("Escape")
        await load.scroll_into_view_if_needed()
        box, mean = await load.bounding_box(), await page.inner_text("#mean-benefit b")
        await page.mouse.move(box["x"] + float(days[0]) - 5, box["y"] + 50)
        await expect(load.locator(".cursor")).to_contain_text(re.compile(r"2025-10-25 2\d.*CEST1\d\.\d+, capacity 14"))
        await look(page, "hover", full_page=False)
        await page.mouse.down()
        await page.mouse.move(box["x"] + float(days[0]) + 35, box["y"] + 50)
        await page.mouse.up()
        await expect(page.locator("#period-span")).to_have_text(
            re.compile(r"^2025-10-25 2.*CEST to 2025-10-26 0.*CET$")
        )
        await expect(page.locator("#mean-benefit b")).not_to_have_text(mean)
        await page.select_option("#zone", "UTC")
        await expect(page.locator("#period-span")).to_have_text(re.compile(r"UTC to .*UTC$"))
        span = await page.text_content("#period-span")
        await page.reload()
        await expect(page.locator("#period-span")).to_have_text(span)
        await look(page, "zoomed", full_page=False)

        await page.goto(f"{await service.page()}#move=999999&from=2025-10-26&to=2025-10-25")
        await expect(page.locator("#move-body")).to_contain_text("This journal has no such move")
        await expect(page.locator("#period-trouble")).to_contain_text("The period ends before it begins")
        await page.goto(f"{await service.page()}#from=nonsense&period=abc&moves=x&signals=zzz")
        await expect(page.locator("#period-trouble")).to_be_empty()


async def test_an_analysers_age_resets_and_grows_when_it_stops_and_selected_text_stays(page, tmp_path):
    unit, dcs, _ = setting(tmp_path, using("gaussian-process"), slow(every="3000s", delay="300s"), extra=WEB)

    async def age():
        count, size = re.search(r"sampled ([\d.]+) (\w+) ago", await page.inner_text("#outputs")).groups()
        return float(count) * {"s": 1, "min": 60, "h": HOUR, "d": 24 * HOUR}[size]

    async def until(condition):
        for _ in range(600):
            if condition(await age()):
                return
            await page.wait_for_timeout(100)
        raise AssertionError("The age stands still.")

    async with AsyncExitStack() as server:
        point_at(unit, await server.enter_async_context(serving(dcs)))
        async with daemon(unit, *CLOSED) as service:
            await page.goto(await service.page())
            await expect(page.locator("#outputs")).to_contain_text("Its last result was sampled")
            await until(lambda now: now > 1800)
            await until(lambda now: now < 1800)
            await page.select_option("#period", "3600")
            await page.reload()
            await expect(page.locator("#period")).to_have_value("3600")
            await expect(page.locator("#iterations")).to_contain_text("applied")
            for part in (
                "#outputs tbody tr:last-child",
                "#iterations tbody tr:last-child .prose",
                "#events tbody tr:last-child .prose",
            ):
                text = await page.evaluate(SELECT, part)
                for _ in range(3):
                    await expect(page.locator("#updated")).not_to_have_text(await page.inner_text("#updated"))
                assert await page.evaluate("getSelection().toString()") == text != "", part

            dcs.spoil = lambda name, value: (12.0 if name == "load" else value, "Good")
            await until(lambda now: now > 3 * HOUR)
            await expect(page.locator("#alarms")).to_contain_text("none has come for")
            await page.set_viewport_size(PHONE)
            await look(page, "analyser-stopped-phone")
            await server.aclose()
            await expect(page.locator("#banner")).to_have_text("◆ No link to the plant")
            await expect(page.locator("#benefit b")).to_have_text("–")
            then = await age()
            await until(lambda now: now > then + HOUR)
