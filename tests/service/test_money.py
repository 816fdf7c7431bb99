"""What holds the profit back, and what is earned."""

import json
import math

import numpy as np
import pytest
from rigs import grades
from rigs.accounts import CYCLE, NO_LIMIT, Accounted, accounted
from rigs.processes import rto
from rigs.small_unit import COMPANIONS, HOUR, MODEL, START, plant_for, steady, using, write_unit

from plant_sims.process import Cliff
from rto_service.config.settings import Objective

CAPPED = "max = 10.0", "max = 4.5"  # the best x is 6.5, so that costs 4


@pytest.mark.mostly_slow
@pytest.mark.parametrize("estimator", ["gaussian-process", "finite-difference"])
def test_an_input_on_its_bound_is_priced_in_money_everywhere(tmp_path, estimator):
    subject = accounted(tmp_path, NO_LIMIT, CAPPED, estimator=estimator)
    subject.run(14 * CYCLE)
    (found,) = subject.benefit.held_back_by
    eased = 4 - (6.5 - 1.25 * 4.5) ** 2  # by a quarter of its range
    assert (found.name, found.cause, found.eased_to) == ("x", "maximum", pytest.approx(5.625))
    assert abs(found.gain - eased) < 2 * found.uncertainty < eased and 2 < found.shadow_price < 5
    assert f"Held back by x at its maximum: about {found.gain:.2g} $/h." in subject.iterations[-1].proposal.reason
    gains = [sum(one.gain for one in row.benefit.held_back_by) for row in subject.iterations]
    (lost,) = subject.figures()["lost"]
    assert lost["mean"] == pytest.approx(np.mean(gains), rel=0.1) and lost["lost"] == pytest.approx(
        lost["mean"] * 14 * CYCLE / HOUR, rel=0.1
    )
    assert f"x at its maximum: about {found.gain:.2g} $/h" in rto("status", tmp_path / "unit.toml").stdout
    assert rto("report", tmp_path / "unit.toml", "--out", tmp_path / "r.html").returncode == 0
    assert "x at its maximum: about " in (tmp_path / "r.html").read_text()


def operators_limit(dcs):
    dcs.values["x.operator_max"] = dcs.process.setpoints["x"] = 4.5


def switched_off(dcs):
    dcs.values["x.enabled"], dcs.process.setpoints["x"] = 0.0, 4.5


def in_manual(dcs):
    dcs.local.add("x")
    dcs.process.setpoints["x"] = 4.5


def saturated(dcs):
    dcs.process.reach["x"] = 0.0, 4.5


@pytest.mark.mostly_slow
@pytest.mark.parametrize(
    ("event", "cause"),
    [(operators_limit, "operator-limit"), (switched_off, "operator"), (in_manual, "loop"), (saturated, "loop-limit")],
)
def test_a_hold_is_priced_by_what_its_input_would_bring(tmp_path, event, cause):
    subject = accounted(tmp_path, NO_LIMIT, COMPANIONS)
    subject.run(8 * CYCLE)
    assert subject.benefit.held_back_by == []
    event(subject.dcs)
    subject.run(5 * CYCLE)
    (found,) = subject.benefit.held_back_by
    assert (found.cause, found.gain, found.eased_to) == (cause, pytest.approx(4, abs=0.2), pytest.approx(6.5, abs=0.2))


@pytest.mark.slow
def test_a_bound_a_back_off_and_a_cliff_are_ranked(tmp_path):
    noisy = "noise = 0.002", "noise = 0.1"
    subject = accounted(
        tmp_path,
        ("value = 14.0", "value = 11.0"),
        ("min = 100.0", "min = 155.0"),
        noisy,
        plant={"start": {"x": 2.0, "z": 160.0}},
    )
    subject.run(12 * CYCLE)
    found = {one.cause: one for one in subject.benefit.held_back_by}
    assert (found["back-off"].name, found["minimum"].name) == ("capacity", "z")
    assert found["back-off"].shadow_price == pytest.approx(2 * (6.5 - 3.25), rel=0.1)
    assert [one.gain for one in found.values()] == sorted((one.gain for one in found.values()), reverse=True)

    (tmp_path / "cliff").mkdir()
    subject = accounted(tmp_path / "cliff")
    subject.dcs.process.cliff = Cliff("x", 4.9, 1, "load", 10.0)
    subject.run(20 * CYCLE)
    assert subject.figures()["lost"][0]["text"] == "x kept from where it broke a limit"


def test_a_flow_is_not_thought_below_zero(tmp_path):
    falling = {
        "steady": lambda values: steady(values) | {"profit": 100 - 3 * values["x"] - 0.01 * (values["z"] - 160) ** 2}
    }
    subject = accounted(tmp_path, NO_LIMIT, plant=falling)
    subject.run(12 * CYCLE)
    assert subject.dcs.process.setpoints["x"] < 0.01 and subject.benefit.held_back_by == []


def earnings_of(subject, seconds, feed=lambda time: 1.0):
    """The truth, in dollars."""
    true, process = 0.0, subject.dcs.process
    for _ in range(seconds // 10):
        process.disturbances["feed"] = feed(subject.time)
        subject.step()
        true += (process.outputs["profit"] - steady(START | {"feed": process.present["feed"]})["profit"]) * 10 / HOUR
    return true


def test_the_total_counts_all_the_time_under_a_feed_that_keeps_stepping(tmp_path):
    subject = accounted(tmp_path, NO_LIMIT)
    true = earnings_of(subject, 8 * CYCLE)
    true += earnings_of(subject, 6 * CYCLE, lambda time: 1 + 0.1 * (time % 300 > 150) * (-1) ** (time // 300))
    true += earnings_of(subject, 4 * CYCLE)
    figures = subject.figures()
    assert figures["money"] == "$" and figures["hours_counted"] == pytest.approx(2.0, abs=0.1)
    assert abs(figures["earned"] - true) < max(2 * figures["earned_uncertainty"], 0.05 * true) < 0.3 * true


def test_nothing_is_earned_while_the_unit_stands_still(tmp_path):
    subject = accounted(tmp_path, extra='[conditions]\nrunning = "feed > 0.5"\n')
    subject.run(6 * CYCLE)
    subject.dcs.process.disturbances["feed"] = 0.0
    subject.run(10 * CYCLE)
    subject.dcs.process.disturbances["feed"] = 1.0
    subject.run(3 * CYCLE)
    assert 7 * CYCLE < subject.figures()["hours_counted"] * HOUR < 9 * CYCLE


def test_the_earnings_are_given_by_grade_and_by_day(tmp_path):
    subject = Accounted(grades.plant(tmp_path), state_dir=tmp_path / "unit-state")
    subject.clock._epoch += 86400 - subject.clock.when().wall % 86400 - 6 * CYCLE
    for grade in (1, 2):
        subject.dcs.process.disturbances["grade"] = grade
        subject.run(6 * CYCLE)
    figures = subject.figures()
    assert [row["grade"] for row in figures["by_grade"]] == ["heavy", "light"]
    assert sum(row["earned"] for row in figures["by_grade"]) == pytest.approx(figures["earned"])
    days = json.loads(rto("status", tmp_path / "unit.toml", "--json").stdout)["days"]
    assert len(days) == 2 and sum(day["earned"] for day in days) == pytest.approx(figures["earned"])
    assert rto("report", tmp_path / "unit.toml", "--out", tmp_path / "r.html").returncode == 0
    assert all(text in (tmp_path / "r.html").read_text() for text in ("<td>light</td>", f"<td>{days[1]['day']}</td>"))


@pytest.mark.parametrize(
    ("keys", "total"),
    [
        ({"unit": "$/h"}, (3600, "$")),
        ({"unit": "kEUR per Day"}, (86400, "kEUR")),
        ({"unit": "kW"}, (3600, "kW·h")),
        ({"unit": "$/t"}, (3600, "$/t·h")),
        ({"unit": "$", "per": "8h"}, (28800, "$")),
    ],
)
def test_the_unit_of_a_total(keys, total):
    assert Objective(**keys).total == total


def test_a_hold_far_from_the_optimum_is_priced_by_the_model_itself_and_not_by_its_stand_in(tmp_path):
    def curved(values):
        return steady(values) | {
            "profit": 60 * math.log(values["x"] + 1) - 8 * values["x"] - 0.01 * (values["z"] - 160) ** 2
        }

    model = MODEL.replace("100 - 1.2 * (x - 5 * gain * feed) ** 2", '55 * __import__("math").log(x + 1) - 8 * x')
    unit = write_unit(tmp_path, using("gaussian-process"), NO_LIMIT, COMPANIONS, model=model)
    (subject := Accounted(plant_for(unit, steady=curved))).run(10 * CYCLE)
    subject.dcs.values["x.enabled"], subject.dcs.process.setpoints["x"] = 0.0, 2.0
    subject.run(4 * CYCLE)
    (found,) = subject.benefit.held_back_by
    assert (found.gain, found.eased_to) == pytest.approx((60 * math.log(7.5 / 3) - 36, 6.5), rel=0.03)
