"""A load that is flat on weekdays and flat at the weekend. Every steady window misses the change in between."""

import numpy as np
import pytest
from rigs.small_unit import START, steady, using, write_unit

from rto_service import Service, load_config
from rto_service.journal.reader import Reader
from rto_service.supervisor.dynamics.patterns import DAY, WEEK

HOUR = 3600.0
NOISE = 0.02  # of one reading of the load
SLOW_UNIT = (
    using("gaussian-process"),
    ('sample_period = "10s"', 'sample_period = "1h"'),
    ('stale_after = "10min"', 'stale_after = "2d"'),
    ('window = "200s"', 'window = "12h"'),
    ('min_wait = "200s"', 'min_wait = "36h"'),
)
MODEL = """
def steady_state(x, z, feed, gain):
    return {"profit": 100 - 1.2 * (x - 5) ** 2 - 0.012 * (z - 150) ** 2, "load": 0.9 * x + 0.05 * z + 20 * (feed - 1)}
"""
SMALL_STEPS = ("max_step = 2.0", "max_step = 0.7"), ("max = 200.0", "max = 200.0\nmax_step = 7.0")


def run(folder, weeks, *edits, extra="", tagged=True):
    """The true load in each hour, and the iterations. The weekend takes 2 off the load, and the limit is 12."""
    path = write_unit(folder, *SLOW_UNIT, ("value = 14.0", "value = 12.0"), *edits, extra=extra, model=MODEL)
    setpoints, loads, rng = dict(START), [], np.random.default_rng(0)
    with Service(load_config(path), "closed-loop", folder / "state") as service:
        for time in np.arange(0.0, weeks * WEEK, HOUR):
            feed, outputs = 1 - 0.1 * (time % WEEK >= 5 * DAY), steady(setpoints)
            loads.append(outputs["load"] + 20 * (feed - 1))
            readings = {"profit": outputs["profit"], "load": loads[-1], "feed": feed if tagged else 1.0}
            noise = dict(zip(readings, rng.normal(size=3) * [0.05, NOISE, 0.001], strict=True))
            setpoints |= service.step(time, setpoints | {name: readings[name] + noise[name] for name in readings})
    with Reader(folder / "state") as journal:
        return np.array(loads), list(journal.iterations())


def test_without_trims_no_move_at_the_weekend_uses_up_the_room_that_monday_needs(tmp_path):
    loads = run(tmp_path, 8)[0][-4 * 168 :]
    assert loads.max() == pytest.approx(12.0, abs=NOISE)


@pytest.mark.slow
def test_trims_make_room_for_monday_while_their_pace_allows_it(tmp_path):
    """One max_step takes off only half of what Monday adds."""
    loads = run(tmp_path, 10, *SMALL_STEPS, extra="trim = true\n")[0][-4 * 168 :]
    assert loads.max() == pytest.approx(12.0, abs=NOISE)


@pytest.mark.slow
def test_without_a_tag_the_weekend_is_neither_a_slope_nor_an_abrupt_change(tmp_path):
    loads, iterations = run(tmp_path, 12, tagged=False)
    late = iterations[len(iterations) // 3 :]
    assert (loads[-8 * 168 :] > 12).mean() <= 0.01
    assert min(one["errors"]["load"] for one in late) > 0.4
    assert not any("abruptly" in one["proposal"]["reason"] for one in late)
