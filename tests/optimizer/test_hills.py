"""A corrected model with more than one hill."""

import math

import pytest
from rigs.small_unit import START, using, write_unit

from rto_service import Optimizer, load_config
from rto_service.records import Purpose

# The start lies on the lower of two hills along x. A ridge of load may lie between them, as far as z = reach.
MODEL = """
import math

def steady_state(x, z, feed, gain):
    hills = 10 * math.exp(-((x - 2) ** 2) / 3) + (10 + {extra} * feed) * math.exp(-((x - 8) ** 2) / 3)
    ridge = {ridge} * math.exp(-((x - 5) ** 2) / 2) / (1 + math.exp((z - {reach}) / 8))
    return {{"profit": 80 + hills - 0.001 * (z - 120) ** 2, "load": 10 + ridge}}
"""


def run(folder, count=20, extra=8, ridge=0, reach=1000, limits=None):
    model = MODEL.format(extra=extra, ridge=ridge, reach=reach)
    optimizer, plant = Optimizer(load_config(write_unit(folder, using("gaussian-process"), model=model))), {}
    exec(model, plant)
    inputs, proposals, loads = dict(START), [], []
    for _ in range(count):
        outputs = plant["steady_state"](**inputs, feed=1.0, gain=1.0)
        optimizer.observe(inputs, outputs | {"profit": outputs["profit"] + 0.3 * math.sin(inputs["x"])})
        proposals.append(optimizer.propose(limits=limits))
        inputs = proposals[-1].inputs
        loads.append(outputs["load"])
    return proposals, max(loads)


def test_it_crosses_to_the_better_hill_and_says_so(tmp_path):
    proposals, _ = run(tmp_path)
    first = next(one for one in proposals if "better hill" in one.reason)
    assert (
        first.expected_gain < 0
        and first.purpose is Purpose.LEARNING
        and "Its top, at x = 7.98, z = 120" in first.reason
    )
    assert proposals[-1].inputs["x"] == pytest.approx(8, abs=0.1) and proposals[-1].purpose is Purpose.REST


@pytest.mark.mostly_slow
@pytest.mark.parametrize(
    "why_not",
    [{"extra": 0.1}, {"ridge": 8}, {"limits": {"x": (0, 5.5)}}],
    ids=["too little gain", "a limit bars the way", "the operator's limit"],
)
def test_it_stays_on_its_hill(tmp_path, why_not):
    proposals, load = run(tmp_path, **why_not)
    assert max(one.inputs["x"] for one in proposals) < 4.5 and load <= 14
    assert not any("better hill" in one.reason for one in proposals)


def test_it_goes_round_a_limit_that_lies_in_the_way(tmp_path):
    proposals, load = run(tmp_path, 30, ridge=8, reach=125)
    assert proposals[-1].inputs["x"] == pytest.approx(8, abs=0.1) and load <= 14
