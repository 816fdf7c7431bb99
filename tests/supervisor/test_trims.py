"""Trims between the iterations, through the whole service in lock-step."""

import inspect
import math
import textwrap
from dataclasses import replace

import numpy as np
import pytest
from rigs.boilers import LOADS, boilers
from rigs.lock_step import Rig, rig, spoil, wishing
from rigs.small_unit import COMPANIONS, MODEL, plant_for, slow, steady, under, using, write_unit

from plant_sims.plant import Dynamics
from plant_sims.process import Cliff
from rto_service import ConfigError, load_config
from rto_service.journal.reader import Reader
from rto_service.optimizer.estimators.gaussian_process.decision.constraint_status import ConstraintStatus
from rto_service.optimizer.problem.scaling import Box
from rto_service.records import Mode, MoveKind
from rto_service.supervisor.actions import MoveRequest
from rto_service.supervisor.dynamics.deadband import Deadband
from rto_service.supervisor.dynamics.response import Noise
from rto_service.supervisor.trims.bias import BiasFilter
from rto_service.supervisor.trims.course import Course
from rto_service.supervisor.trims.damping import Damping
from rto_service.supervisor.trims.law import Standing, TrimLaw
from rto_service.supervisor.trims.misses import Misses
from rto_service.supervisor.trims.plane import Plane
from rto_service.supervisor.trims.prediction import Prediction, Predictor
from rto_service.supervisor.trims.watch import TrimWatch

CYCLE = 400
TRIM = "trim = true\n"
METERED_DEMAND = (
    '[prices.demand]\nnode = "nsu=urn:test;s=DEMAND"\nvalue',
    '[disturbances.demand]\nnode = "nsu=urn:test;s=DEMAND"\nnominal',
)


def small(folder, *edits, extra=TRIM, plant=None, **options):
    return rig(folder, using("gaussian-process"), *edits, extra=extra, plant=plant, **options)


def trims(subject):
    return [move for move in subject.moves if move.errand is MoveKind.TRIM]


def loads_under_a_drift(subject, cycles, size=0.3, period=12 * CYCLE):
    start, loads = subject.time, []
    while subject.time < start + cycles * CYCLE:
        subject.dcs.process.upsets["load"] = size * math.sin(2 * math.pi * (subject.time - start) / period)
        subject.step()
        loads.append(subject.dcs.process.outputs["load"])
    return np.array(loads)


@pytest.mark.slow
def test_trims_ride_a_drifting_limit_nearer_than_moves_can(tmp_path):
    found = {}
    for extra in (TRIM, ""):
        subject = small(tmp_path, extra=extra)
        loads = loads_under_a_drift(subject, 48)
        found[extra] = 14 - loads[len(loads) // 2 :]
        assert bool(trims(subject)) == bool(extra)
    assert (found[TRIM] < 0).mean() <= 0.01 and found[TRIM].mean() < 0.4 * found[""].mean()


@pytest.mark.slow
def test_a_large_smooth_swing_that_trims_cancel_does_not_shrink_the_learnt_gains(tmp_path):
    subject = small(tmp_path)
    loads_under_a_drift(subject, 72, size=1.5, period=36 * CYCLE)
    late = [one for one in subject.iterations if one.time - subject.iterations[0].time >= 24 * CYCLE]
    gains = np.array([model.gains[1] for one in late if (model := one.proposal.local_model)])
    assert np.abs(gains / [10, 5] - 1).max() < 0.15


def sluggish(lag):
    names = "profit", "load"

    def settled(values):
        return [steady(values)[name] for name in names]

    def rates(states, values):
        return [(end - state) / lag for end, state in zip(settled(values), states, strict=True)]

    return {"dynamics": Dynamics(settled, rates, lambda states, _: dict(zip(names, states, strict=True)), step=10.0)}


@pytest.mark.slow
def test_trims_overshoot_so_that_a_sluggish_plant_rides_a_drifting_limit_closely(tmp_path):
    """Trims that only set the right steady state trail the drift by the whole lag, and must back off for that."""
    lag, period, size = CYCLE / 2, 12 * CYCLE, 0.3
    room = 14 - loads_under_a_drift(small(tmp_path, plant=sluggish(lag)), 48, size, period)[24 * CYCLE // 10 :]
    trailed_by = size * 2 * math.pi * lag / period
    assert (room < 0).mean() <= 0.01 and room.mean() < trailed_by


def local_model(folder):
    """The plane that trims go by once the plant has reached its limit, and the rig."""
    subject = small(folder)
    subject.run(8 * CYCLE)
    model = subject.iterations[-1].proposal.local_model
    return Plane(subject.config, model.model_copy(update={"bends": [0.0, 0.0], "allowances": [0.0]})), subject


def load_aimed_at(plane, now, live=1):
    return now + plane.gains[1] @ (target_for(plane, now, live).u - plane.aim)


def target_for(plane, now, live=1, back_off=0.09, noise=0.0):
    """With its band, that back-off makes a room of 0.1. A quarter of a step shows in time."""
    ones = np.ones(2)
    outputs, misses = np.array([plane.model.outputs[0], now]), back_off / plane.model.caution * ones
    courses = dict.fromkeys(("modelled", "unshifted", "settled", "soon", "trailing"), outputs)
    prediction = Prediction(
        **courses,
        **dict.fromkeys(("foreseen", "steps_by_then"), np.zeros((0, 2))),
        acted=ones / 4,
        live=live * ones,
        misses=misses,
        kicks=misses,
        noise=noise * ones,
        delays=ones,
        trailing_disturbances=np.ones(1),
        disturbance_misses=np.zeros(1),
    )
    given = plane.model.prices | {"feed": 1.0}
    return TrimLaw(plane).target(plane.aim, prediction, given, Box(0 * ones, ones), (), {}, 0.0)


@pytest.mark.parametrize("noise", [0.0, 1.0], ids=["a quiet meter", "a noisy one"])
def test_the_band_in_which_no_trim_is_made_does_not_eat_into_the_back_off(tmp_path, noise):
    plane = local_model(tmp_path)[0]
    assert target_for(plane, 13.901, back_off=0.1, noise=noise).cause == "capacity"


@pytest.mark.parametrize(
    ("now", "live", "aim"),
    [(14.0, 1, 13.6), (14.0, 0, 13.6), (13.7, 1, 14.0), (13.7, 0, 13.9)],
    ids=["back, live", "back, by analyser", "forward, live", "forward, by analyser"],
)
def test_trims_overshoot_toward_a_limit_only_as_far_as_is_safe_if_they_stop(tmp_path, now, live, aim):
    assert load_aimed_at(local_model(tmp_path)[0], now, live) == pytest.approx(aim, abs=0.01)


@pytest.mark.parametrize("planned", [13.95, 14.2], ids=["little room", "given up"])
def test_trims_do_not_spend_the_risk_that_a_plan_took_on_its_doubt(tmp_path, planned):
    plane = local_model(tmp_path)[0]
    plan = {"outputs": [plane.model.outputs[0], planned], "biases": [0.0, 0.0], "allowances": [2.0]}
    plane = Plane(plane.config, plane.model.model_copy(update=plan))
    assert load_aimed_at(plane, planned) == pytest.approx(planned, abs=0.01)


def test_trims_and_moves_together_stay_within_max_step_a_cycle(tmp_path):
    subject, path = small(tmp_path), []
    while subject.time < 12 * CYCLE:
        subject.dcs.process.upsets["load"] = 3 * math.sin(max(subject.time - 6 * CYCLE, 0) / 500)
        subject.step()
        path.append(list(subject.dcs.process.setpoints.values()))
    cycles = np.lib.stride_tricks.sliding_window_view(path, CYCLE // 10 - 1, axis=0)
    assert len(subject.moves) > len(trims(subject)) > 20
    assert (np.ptp(cycles, axis=2).max(axis=0) <= np.array([2.0, 25.0]) * 1.001).all()


@pytest.mark.slow
def test_trims_do_not_restart_the_wait(tmp_path):
    subject = small(tmp_path)
    loads_under_a_drift(subject, 14)
    assert len(trims(subject)) > 30 and len(subject.observations) >= 10


def test_an_input_that_trims_are_moving_is_not_taken_for_a_loop_that_falls_short(tmp_path):
    subject = small(tmp_path)
    loads_under_a_drift(subject, 8)
    trimmed = [one for one in subject.observations if one.setpoints != one.inputs]
    assert trimmed and not any(one.unrest.trimming.ranges for one in trimmed)


@pytest.mark.slow
def test_trims_cease_on_a_quiet_plant(tmp_path):
    subject = small(tmp_path)
    subject.run(40 * CYCLE)  # until then it is still refining its optimum
    moves = len(subject.moves)
    subject.run(20 * CYCLE)
    assert subject.supervisor.trimmer.is_trimming and len(subject.moves) - moves <= 1
    assert subject.dcs.process.outputs["load"] == pytest.approx(13.99, abs=0.01)


@pytest.mark.slow
def test_a_limit_whose_slopes_fall_into_doubt_keeps_its_room_under_trims(tmp_path, monkeypatch):
    subject = small(tmp_path)
    loads_under_a_drift(subject, 12)
    monkeypatch.setattr(ConstraintStatus, "_cornered", lambda status: np.array([True]))
    assert (loads_under_a_drift(subject, 24) > 14).mean() <= 0.01


def test_no_trim_goes_by_slopes_that_are_only_guessed(tmp_path):
    subject = small(tmp_path, ('[model]\npython = "model.py:steady_state"', ""), ("value = 14.0", "value = 8.5"))
    loads_under_a_drift(subject, 2.5, size=0.1)
    assert "No trims follow until the slopes of capacity" in subject.iterations[0].proposal.reason
    assert subject.moves and not trims(subject)


def test_there_are_no_trims_in_advisory_mode(tmp_path):
    subject = small(tmp_path, mode=Mode.ADVISORY)
    loads_under_a_drift(subject, 4)
    assert subject.observations and not subject.moves and not subject.supervisor.trimmer.is_trimming


@pytest.mark.slow
def test_trims_leave_a_held_input_alone_and_keep_to_the_resolution_of_another(tmp_path):
    subject = small(tmp_path, COMPANIONS, under("inputs.z", "resolution = 0.5"))
    loads_under_a_drift(subject, 8)
    subject.dcs.values["x.enabled"] = 0.0
    subject.step()
    subject.moves.clear()
    loads_under_a_drift(subject, 8)
    assert trims(subject) and all(move.setpoints.keys() == {"z"} for move in subject.moves)
    assert all(move.setpoints["z"] % 0.5 == 0 for move in subject.moves)


@pytest.mark.slow
def test_a_bad_reading_stops_the_trims(tmp_path):
    subject = small(tmp_path)
    loads_under_a_drift(subject, 8)
    assert trims(subject)
    spoil(subject, "load", status="BadSensorFailure")
    subject.moves.clear()
    loads_under_a_drift(subject, 2)
    assert not subject.moves


def test_trims_that_make_a_limit_worse_are_stopped_with_a_warning_which_outlasts_a_restart(tmp_path):
    plants = [steady]
    subject = small(tmp_path, plant={"steady": lambda values: plants[-1](values)})
    subject.run(10 * CYCLE)
    x, z = subject.dcs.process.setpoints.values()

    def reversed_gains(values):
        return steady(values) | {"load": x + 0.05 * z - (values["x"] - x) - 0.05 * (values["z"] - z)}

    plants.append(reversed_gains)
    subject.dcs.process.upsets["load"] = 0.15
    subject.run(2 * CYCLE, until=lambda: subject.texts("trims"))
    assert "Trims are stopped for 13 min" in subject.texts("trims") and not subject.supervisor.trimmer.is_trimming
    subject.restart()
    subject.moves.clear()
    subject.run(CYCLE)
    assert not trims(subject)


def trim_by(subject, **changes):
    """A trim of the test's choosing."""
    scan = subject.supervisor.scan
    setpoints = {name: scan.values[name] + change for name, change in changes.items()}
    request = MoveRequest(setpoints=setpoints, reason="", errand=MoveKind.TRIM)
    subject.perform([subject.supervisor._mover.write(request, scan)])
    assert subject.moves[-1].errand is MoveKind.TRIM


def test_what_trims_did_against_a_violation_is_no_part_of_its_cliff(tmp_path):
    subject = small(tmp_path, extra="", solve=wishing(x=4.0))
    subject.dcs.process.cliff = Cliff("x", 3.0, 1, "load", 20.0)
    subject.run(2 * CYCLE, until=lambda: subject.moves)
    subject.run(20)
    trim_by(subject, z=-5.0)
    subject.run(CYCLE / 2)
    assert subject.texts("cliff") == "A move broke capacity, so x goes above 2 only in small steps."


def test_a_violation_that_further_trims_can_mend_is_no_reason_to_take_trims_back(tmp_path):
    subject = small(tmp_path, extra="")
    subject.run(12 * CYCLE)
    trim_by(subject, x=0.5, z=6.0)
    subject.run(CYCLE / 3)
    assert subject.texts("violation") and not any(move.errand is MoveKind.TAKE_BACK for move in subject.moves)


def test_trims_are_journalled_apart_from_the_moves(tmp_path):
    subject = small(tmp_path)
    loads_under_a_drift(subject, 8)
    subject.restart()
    with Reader(subject.state_dir) as journal:
        assert len(list(journal.trims())) == len(trims(subject)) > 0


@pytest.mark.slow
def test_an_analyser_corrects_the_prediction_that_the_trims_go_by(tmp_path):
    subject = small(tmp_path, slow(every="100s", delay="60s"))
    subject.run(10 * CYCLE)
    subject.moves.clear()
    subject.dcs.process.upsets["load"] = 0.15
    subject.run(CYCLE)
    assert "Trim for capacity." in [move.reason for move in subject.moves]
    assert subject.dcs.process.outputs["load"] < 14.05


def test_a_reading_soon_after_a_move_along_a_limit_is_doubted_though_the_effects_cancel_in_the_end(tmp_path):
    plane, subject = local_model(tmp_path)
    course = Course(plane, subject.supervisor.front_end.scheduler.window.responses, plane.aim, plane.planned_for)
    (by_x, by_z), kick, doubts = plane.gains[1], 0.3, []
    for _ in range(40):
        course.add(plane.aim - 0.2 * np.array([1, -by_x / by_z]), plane.planned_for, np.zeros(2), np.zeros(2))
        doubts.append(course.doubt(slice(-1, None), np.full(2, kick)))
    assert doubts[2][1] > kick / 2 and doubts[-1][1] < kick / 100
    assert course.doubt(slice(1, 4), np.full(2, kick))[0] == course.doubt(slice(1, 4), np.zeros(2))[0]  # the profit


def test_a_reading_is_no_surer_for_being_taken_just_as_the_answer_of_the_trims_passes_zero(tmp_path):
    plane, subject = local_model(tmp_path)
    course = Course(plane, subject.supervisor.front_end.scheduler.window.responses, plane.aim, plane.planned_for)
    for answer in 0.1 * np.sin(np.linspace(0, 2 * np.pi, 101)):
        course.add(plane.aim, plane.planned_for, np.array([answer, 0.0]), np.zeros(2))
    at_its_peak, at_zero = (course.doubt(slice(row, row + 1), np.zeros(2))[1] for row in (26, 101))
    assert at_zero > 0.6 * at_its_peak > 0


def test_the_doubt_of_a_feedforward_adds_up_along_a_ramp_and_ends_with_it(tmp_path):
    plane, subject = local_model(tmp_path)
    course = Course(plane, subject.supervisor.front_end.scheduler.window.responses, plane.aim, plane.planned_for)
    errors = []
    for change in np.minimum(np.arange(1, 16), 12) * 0.01:
        course.add(plane.aim, plane.planned_for + change, np.zeros(2), np.zeros(2))
        errors.append(course.feedforward_error()[0])
    effect = abs(plane.by_disturbances(plane.planned_for + 0.12)[0])
    assert np.linalg.norm(errors) == pytest.approx(0.1 * effect, rel=0.15) and errors[-1] == 0 < effect


@pytest.mark.parametrize("seed", range(5))
def test_the_bias_follows_a_step_that_is_lost_in_the_noise_of_one_block_within_a_few_windows(seed):
    bias = BiasFilter(Noise(1.0, 0.0, 100.0, smooth=False), 10.0, 0.0, 0.0, 0.1, Misses(0.2, 0.2, 12.0))
    residuals, found = np.random.default_rng(seed).normal(size=348) + (np.arange(348) >= 300), []
    for block, residual in enumerate(residuals.tolist(), 1):
        bias.update(block, residual, lag=10.0)
        found.append(bias.forecast(block + 2, lag=10.0)[0])
    assert np.std(found[:300]) < 0.15 and found[-1] > 0.65


def standing(excess, bias):
    return {"capacity": Standing(equality=False, excess=excess, bias=bias, tolerance=0.1, delay=20.0, to_gain=0.0)}


@pytest.mark.parametrize(
    ("later", "blamed"),
    [(standing(0.5, 0.5), True), (standing(0.9, 0.5), False)],
    ids=["by itself", "with a disturbance that does twice what its gain says"],
)
def test_trims_are_blamed_only_for_a_growing_miss_that_nothing_else_explains(tmp_path, later, blamed):
    watch = TrimWatch(load_config(write_unit(tmp_path)))
    assert watch.complaint(standing(0.2, 0.0), 0.0) is None
    watch.pushed({"capacity": 0.2})
    assert bool(watch.complaint(later, 30.0)) == blamed


def test_a_new_local_model_does_not_change_the_bias_that_trims_are_judged_by(tmp_path):
    plane, subject = local_model(tmp_path)
    front_end = subject.supervisor.front_end
    predictor = Predictor(plane, front_end.scheduler.window.responses, front_end.forecast, {})
    before = predictor.predict(plane.aim, plane.planned_for)
    higher = plane.model.model_copy(update={"outputs": np.add(plane.model.outputs, 0.5).tolist()})
    predictor.go_on_with(Plane(plane.config, higher))
    after = predictor.predict(plane.aim, plane.planned_for)
    assert after.modelled == pytest.approx(before.modelled + 0.5)
    assert after.settled - after.unshifted == pytest.approx(before.settled - before.unshifted)


def with_a_lab(folder, extra=TRIM):
    """The load goes with the feed, and is known only from a result every third cycle."""
    model = MODEL.replace("0.9 * x", "0.9 * x + 4 * (feed - 1)")
    unit = write_unit(folder, using("gaussian-process"), slow(every="1200s", delay="300s"), extra=extra, model=model)
    return Rig(plant_for(unit, steady=lambda v: steady(v) | {"load": steady(v)["load"] + 5 * (v["feed"] - 1)}))


def room_under_a_swinging_feed(subject, cycles):
    room = []
    while subject.time < cycles * CYCLE:
        subject.dcs.process.disturbances["feed"] = 1 + 0.1 * math.sin(subject.time / (1.7 * CYCLE))
        subject.step()
        room.append(14 - subject.dcs.process.outputs["load"])
    return np.array(room)


def test_no_trim_is_made_on_the_first_few_lab_results(tmp_path):
    room_under_a_swinging_feed(subject := with_a_lab(tmp_path), 14)
    assert subject.moves and not trims(subject)
    assert "No trims follow until the slopes of capacity" in subject.iterations[-1].proposal.reason


@pytest.mark.slow
def test_trims_follow_the_feed_between_lab_results_and_so_run_nearer_to_the_limit(tmp_path):
    trimmed, plain = (room_under_a_swinging_feed(with_a_lab(tmp_path, extra), 60) for extra in (TRIM, ""))
    late = slice(len(plain) // 2, None)
    assert (trimmed < 0).mean() <= 0.02 and trimmed[late].mean() < 0.7 * plain[late].mean()


def test_another_estimator_refuses_trims(tmp_path):
    with pytest.raises(ConfigError, match="Use gaussian-process, or remove trim"):
        load_config(write_unit(tmp_path, extra=TRIM))


def metered(folder, trim):
    plant = boilers(folder, METERED_DEMAND, extra="[adaptation]\n" + TRIM * trim)
    return Rig(replace(plant, noise=plant.noise | {"demand": 0.1}))


@pytest.mark.slow
def test_a_total_follows_a_smooth_demand_which_is_not_taken_for_a_slow_plant(tmp_path):
    subject, misses = metered(tmp_path, trim=True), []
    while subject.time < 50 * CYCLE:
        demand = 150 + 40 * math.sin(2 * math.pi * subject.time / (40 * CYCLE))
        subject.dcs.process.disturbances["demand"] = demand
        subject.step()
        misses.append(sum(subject.dcs.process.setpoints[name] for name in LOADS) / demand - 1)
    assert np.sqrt(np.mean(np.square(misses[3 * CYCLE // 10 :]))) < 0.007 and not subject.texts("settling")


@pytest.mark.slow
def test_a_ramp_of_the_demand_that_trims_follow_does_not_stop_the_iterations(tmp_path):
    subject = metered(tmp_path, trim=True)
    subject.run(10 * CYCLE)
    before = len(subject.iterations)
    while subject.time < 20 * CYCLE:
        subject.dcs.process.disturbances["demand"] += 10 * 10 / CYCLE
        subject.step()
    assert len(subject.iterations) - before >= 7


def test_a_deadband_follows_a_ramp_that_is_slow_beside_the_noise_once_it_has_begun_to():
    deadband, readings = Deadband(["demand"]), 0.3 * np.arange(200)
    lags = [reading - deadband.value("demand", reading, noise=1.0) for reading in readings.tolist()]
    assert max(lags[:20]) > 3 and max(lags[20:]) <= 1


@pytest.mark.slow
@pytest.mark.parametrize("trim", [False, True])
def test_the_noise_of_a_constant_demand_moves_nothing(tmp_path, trim):
    subject = metered(tmp_path, trim)
    subject.run(25 * CYCLE)
    moves = len(subject.moves)
    subject.run(25 * CYCLE)
    assert len(subject.moves) - moves <= 3
    assert sum(subject.dcs.process.setpoints.values()) == pytest.approx(150, abs=0.4)


# The better of two hills along x is the right one at a high feed, and the left one at a low feed.
TWO_HILLS = """
import inspect
import math
import textwrap

def steady_state(x, z, feed, gain):
    left, right = (math.exp(-((x - top) ** 2) / 3) for top in (3, 7))
    hills = (10 - 20 * (feed - 1)) * left + (10 + 20 * (feed - 1)) * right
    return {"profit": 80 + hills - 0.001 * (z - 120) ** 2, "load": 9 + x / 10 + RIDGE * math.exp(-((x - 5) ** 2))}
"""


@pytest.mark.parametrize(("ridge", "crosses"), [(0, True), (8, False)], ids=["a clear way", "a limit in the way"])
@pytest.mark.mostly_slow
def test_trims_cross_to_a_better_hill_without_waiting_for_steady_state(tmp_path, ridge, crosses):
    model, plant = TWO_HILLS.replace("RIDGE", str(ridge)), {}
    exec(model, plant)
    unit = write_unit(tmp_path, using("gaussian-process"), extra=TRIM, model=model)
    subject = Rig(plant_for(unit, steady=lambda values: plant["steady_state"](**values, gain=1.0)))
    process = subject.dcs.process
    process.disturbances["feed"] = 0.9
    subject.run(6 * CYCLE)
    assert process.setpoints["x"] == pytest.approx(3, abs=0.2)
    loads, iterations_when_it_left = [], None
    iterations = len(subject.iterations) + 1
    subject.run(CYCLE, until=lambda: len(subject.iterations) == iterations)
    for step in range(3 * CYCLE // 10):  # the feed ramps and rocks, so that no window is steady
        process.disturbances["feed"] = min(0.9 + step / 100, 1.2) + 0.05 * math.sin(step / 4)
        subject.step()
        loads.append(process.outputs["load"])
        if process.setpoints["x"] > 4.5:
            iterations_when_it_left = iterations_when_it_left or len(subject.iterations)
    assert (process.setpoints["x"] > 6) == crosses and max(loads) < 14
    assert iterations_when_it_left == (iterations if crosses else None)
    assert any(trim.reason == "Trim for a better hill." for trim in trims(subject)) == crosses


@pytest.mark.slow
def test_trims_that_follow_a_rocking_disturbance_are_not_damped_as_if_they_hunted(tmp_path):
    def ridge(x, z, feed, gain=1.0):
        return {"profit": 100 - (x - 5 * feed) ** 2 - 0.001 * (z - 120) ** 2, "load": 9 + x / 10}

    model = textwrap.dedent(inspect.getsource(ridge)).replace("ridge", "steady_state")
    unit = write_unit(tmp_path, using("gaussian-process"), extra=TRIM, model=model)
    subject, followed = Rig(plant_for(unit, steady=lambda values: ridge(**values))), []
    subject.run(8 * CYCLE)
    for step in range(4 * CYCLE // 10):
        subject.dcs.process.disturbances["feed"] = 1 + 0.16 * math.sin(step / 3.5)
        subject.step()
        followed.append(subject.dcs.process.setpoints["x"])
    swings = np.ptp(np.reshape(followed, (4, -1)), axis=1)
    assert swings[1:].mean() > 0.85 * 2 * 5 * 0.16


def test_feedback_that_goes_to_and_fro_is_damped_and_a_single_turn_is_not():
    hunting, turning = Damping(CYCLE), Damping(CYCLE)
    for block in range(8):
        hunting.trimmed(np.array([0.2 * (-1) ** block]), 30.0 * block)
        turning.trimmed(np.array([0.2 if block < 4 else -0.2]), 30.0 * block)
    assert hunting.share == pytest.approx(turning.share / 2, rel=0.05)


@pytest.mark.parametrize("swing", [0.0, 0.1], ids=["a noisy meter", "a swing"])
@pytest.mark.mostly_slow
def test_a_limit_that_names_a_disturbance_is_backed_off_for_what_trims_miss_of_it(tmp_path, swing):
    noise = {"profit": 0.02, "load": 0.002, "feed": 0.001}
    subject, room = small(tmp_path, ("load <= limit", "x <= 5 * feed"), plant={"noise": noise}), []
    while subject.time < 20 * CYCLE:
        feed = subject.dcs.process.disturbances["feed"] = 1 + swing * math.sin(subject.time / (2 * CYCLE))
        subject.step()
        room.append(5 * feed - subject.dcs.process.setpoints["x"])
    late = np.array(room[len(room) // 3 :])
    assert (late < 0).mean() <= 0.01 and late.mean() < 0.1
