"""The forecast by which the line-up is planned."""

import math

import numpy as np
import pytest
from rigs.switching import plant

from rto_service.supervisor.line_up.outlook import LoadOutlook

HOUR, DAY = 3600.0, 86400.0


def fed(outlook, demand, start, end):
    rng = np.random.default_rng(0)
    for time in np.arange(start, end, 60.0).tolist():
        outlook.add(time, {"demand": demand(time) + rng.normal()})
    return outlook


def shifts(time):
    return 220.0 if 8 * HOUR <= time % DAY < 16 * HOUR else 120.0


def test_a_step_that_comes_each_day_is_foreseen_even_after_a_restart(tmp_path):
    config, now, spans = plant(tmp_path).config, 2 * DAY + 6 * HOUR, [(0.0, HOUR), (3 * HOUR, 4 * HOUR)]
    first_day = fed(LoadOutlook(config, {}), shifts, 0.0, 6 * HOUR).periods(6 * HOUR, spans)
    assert [one.expected["demand"] for one in first_day] == pytest.approx([120, 120], abs=10)
    known = fed(LoadOutlook(config, {}), shifts, 0.0, now - 2 * HOUR).patterns
    later = fed(LoadOutlook(config, known), shifts, now - 2 * HOUR, now).periods(now, spans)
    assert [one.expected["demand"] for one in later] == pytest.approx([120, 220], abs=15)


def test_a_trend_is_carried_on_and_a_single_wild_reading_is_not(tmp_path):
    outlook = fed(LoadOutlook(plant(tmp_path).config, {}), lambda time: 100 + 30 * time / HOUR, 0.0, 2 * HOUR)
    outlook.add(2 * HOUR, {"demand": 900.0})
    low, high = outlook.periods(2 * HOUR, [(0.0, HOUR / 2)])[0].ranges["demand"]
    assert low == pytest.approx(160, abs=3) and 168 < high < 178


def test_the_doubt_grows_with_what_the_forecasts_have_missed(tmp_path):
    def doubt(demand):
        outlook = fed(LoadOutlook(plant(tmp_path).config, {}), demand, 0.0, 10 * HOUR)
        return outlook.periods(10 * HOUR, [(0.0, HOUR)])[0].doubts["demand"][1]

    assert doubt(lambda time: 150.0) < 5 and doubt(lambda time: 150 + 20 * math.sin(time / 1500)) > 20


def test_a_day_off_shows_within_hours_and_its_evening_step_is_not_expected(tmp_path):
    now = 2 * DAY + 12 * HOUR
    outlook = fed(LoadOutlook(plant(tmp_path).config, {}), lambda time: shifts(time * (time < 2 * DAY)), 0.0, now)
    assert outlook.periods(now, [(5 * HOUR, 6 * HOUR)])[0].expected["demand"] == pytest.approx(120, abs=10)
