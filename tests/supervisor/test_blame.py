"""Which violations are laid to the move before them, row by row as the manual has it."""

import pytest

from rto_service.config.settings import SteadyState
from rto_service.supervisor.constraints.violation import Average
from rto_service.supervisor.dynamics.settling import Settling
from rto_service.supervisor.recovery.blame import Evidence, can_explain, is_an_upset
from rto_service.supervisor.recovery.move_record import Baseline

SETTLING = Settling(SteadyState(window=1200, min_wait=2400), times=[], lags=[400])
RAISED, UNSURE, LOWERED = Average(1.0, 0.1), Average(0.1, 0.1), Average(-1.0, 0.1)
AT_ONCE, SOON, LATE, AFTER_THE_WAIT = 30, 300, 1000, 2500
ONE_STEP, FIVE_STEPS, HOPELESS = 1.0, 5.0, 20.0


def evidence(expected, onset, excess, *, rising=False):
    """Each step can lower the excess by one, and there is room for ten."""
    baseline = Baseline(rule="y <= 0", excess=-1.0, error=0.01, noise=0.02, accepted=-1.0, rising=rising)
    return Evidence(baseline, excess, expected, False, onset, onset, lambda steps: min(steps, 10))


@pytest.mark.parametrize(
    ("expected", "onset", "excess", "blamed"),
    [
        (RAISED, LATE, ONE_STEP, True),
        (RAISED, AFTER_THE_WAIT, HOPELESS, False),
        (UNSURE, SOON, ONE_STEP, True),
        (UNSURE, LATE, ONE_STEP, False),
        (UNSURE, LATE, FIVE_STEPS, True),
        (LOWERED, AT_ONCE, ONE_STEP, True),
        (LOWERED, SOON, ONE_STEP, False),
        (LOWERED, SOON, FIVE_STEPS, True),
        (LOWERED, LATE, FIVE_STEPS, False),
        (LOWERED, LATE, HOPELESS, True),
    ],
)
def test_the_later_the_rise_the_less_hope_there_must_be_in_going_on(expected, onset, excess, blamed):
    assert can_explain(evidence(expected, onset, excess), SETTLING) is blamed


@pytest.mark.parametrize(("expected", "blamed"), [(RAISED, True), (UNSURE, False), (LOWERED, False)])
def test_a_rise_that_was_under_way_is_laid_only_to_a_move_that_surely_added_to_it(expected, blamed):
    assert can_explain(evidence(expected, AT_ONCE, HOPELESS, rising=True), SETTLING) is blamed


@pytest.mark.parametrize(
    ("expected", "onset", "upset"),
    [
        (LOWERED, AT_ONCE, False),
        (LOWERED, SOON, True),
        (UNSURE, SOON, False),
        (UNSURE, LATE, True),
        (RAISED, LATE, False),
    ],
)
def test_a_rise_that_is_none_of_the_moves_doing_is_an_upset(expected, onset, upset):
    assert is_an_upset(evidence(expected, onset, ONE_STEP), SETTLING) is upset


@pytest.mark.parametrize(
    ("expected", "onset", "excess", "blamed"),
    [
        (UNSURE, SOON, HOPELESS, True),
        (None, SOON, HOPELESS, False),
        (RAISED, SOON, FIVE_STEPS, False),
        (RAISED, LATE, HOPELESS, False),
        (LOWERED, AT_ONCE, HOPELESS, True),
    ],
)
def test_after_a_disturbance_a_move_is_taken_back_only_as_the_last_hope(expected, onset, excess, blamed):
    assert can_explain(evidence(expected, onset, excess)._replace(disturbed=True), SETTLING) is blamed


@pytest.mark.parametrize(("excess", "blamed"), [(0.5, False), (1.5, True)])
def test_less_will_do_for_a_move_toward_a_known_cliff(excess, blamed):
    assert can_explain(evidence(LOWERED, LATE, excess)._replace(past_an_edge=True), SETTLING) is blamed
