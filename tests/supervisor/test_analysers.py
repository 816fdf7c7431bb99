"""Results from analysers and the lab, from the tag to what is learnt."""

import pytest
from rigs import boilers
from rigs.lock_step import Rig, rig, wishing
from rigs.small_unit import HOUR, plant_for, slow, steady, using, write_unit

from plant_sims.plant import Dynamics
from plant_sims.process import Cliff
from rto_service import Optimizer
from rto_service.config.tags import clock_of
from rto_service.records import Mode, MoveKind

GP = using("gaussian-process")
CLOCK = 'sampled_at = "nsu=urn:test;s=LAB.TIME"'


def results(subject):
    """As the optimiser is left with them: the last for each sample."""
    return list({result.sampled: result for seen in subject.observations for result in seen.results}.values())


def stepping(request):
    x = request.observation.inputs["x"]
    return wishing(x=x + 1 if x < 7 else x - 2)(request)


def sluggish(lag):
    """The load follows with this time constant, and the profit at once."""
    return Dynamics(
        settled=lambda values: [steady(values)["load"]],
        rates=lambda states, values: [(steady(values)["load"] - states[0]) / lag],
        outputs=lambda states, values: steady(values) | {"load": states[0]},
        step=5.0,
    )


def entered_by_hand(folder, *lines):
    """The test plays the lab. The plant stands at x = 2, and from about 400 s at x = 3."""
    subject = rig(folder, GP, slow(*lines), solve=wishing(x=3.0))
    subject.dcs.analysers["load"].working = False
    subject.run(1000)
    return subject, subject.dcs.analysers["load"]


@pytest.mark.mostly_slow
@pytest.mark.parametrize("lines", [(), (CLOCK,)], ids=["delay", "sampled_at"])
@pytest.mark.parametrize("restarting", [False, True])
def test_each_result_comes_once_with_the_setpoints_of_its_sample(tmp_path, lines, restarting):
    subject = rig(tmp_path, GP, slow(*lines, delay="1500s"), solve=stepping)
    for _ in range(12):
        subject.run(HOUR / 4)
        if restarting:
            subject.restart()
    found = results(subject)  # of eight, the first two were sampled before the service could know when to keep still
    assert len(found) >= 6 and not any("load" in seen.outputs for seen in subject.observations)
    assert [result.value for result in found] == pytest.approx([steady(r.inputs)["load"] for r in found], abs=0.01)
    delivered = [(seen.inputs, result.inputs) for seen in subject.observations for result in seen.results]
    assert len(delivered) == len(found) and sum(now != then for now, then in delivered) >= 2


def test_a_result_that_comes_while_the_service_is_down_is_matched_all_the_same(tmp_path):
    subject = rig(tmp_path, GP, slow(CLOCK), solve=stepping)
    subject.run(1000)
    for _ in range(60):
        subject.tick()
    subject.restart()
    subject.run(900)
    (result,) = results(subject)
    assert result.value == pytest.approx(steady(result.inputs)["load"], abs=0.01)


@pytest.mark.parametrize("lines", [(), (CLOCK,)], ids=["delay", "sampled_at"])
def test_a_correction_takes_the_place_of_the_first_value(tmp_path, lines):
    subject, lab = entered_by_hand(tmp_path, *lines)
    lab.value, subject.dcs.values[clock_of("load")] = 80.0, subject.dcs.wall(380)
    subject.run(300)
    lab.value = 8.0
    subject.run(1200)
    assert [(result.value, result.inputs["x"]) for result in results(subject)] == [(8.0, 2.0)]


def test_a_value_that_is_entered_before_its_time_does_not_spoil_the_result_before(tmp_path):
    subject, lab = entered_by_hand(tmp_path, CLOCK)
    lab.value, subject.dcs.values[clock_of("load")] = 8.001, subject.dcs.wall(300)
    subject.run(1000)
    lab.value = 9.0
    subject.run(30)
    subject.dcs.values[clock_of("load")] = subject.dcs.wall(1500)
    subject.run(1200)
    assert [(result.value, result.inputs["x"]) for result in results(subject)] == [(8.001, 2.0), (9.0, 3.0)]


@pytest.mark.parametrize(("sampled", "warning"), [(430, ""), (-500, ""), (5000, "in the future")])
def test_a_sample_from_an_unsettled_plant_or_an_impossible_time_is_not_used(tmp_path, sampled, warning):
    subject, lab = entered_by_hand(tmp_path, CLOCK)
    lab.value, subject.dcs.values[clock_of("load")] = 8.5, subject.dcs.wall(sampled)
    subject.run(1200)
    assert not results(subject) and warning in subject.texts("misdated")


@pytest.mark.parametrize(("every", "delay", "hours"), [("100s", "100s", 2), ("1200s", "600s", 4)])
@pytest.mark.mostly_slow
def test_the_optimum_on_the_limit_is_reached_without_breaking_it(tmp_path, every, delay, hours):
    subject, highest = rig(tmp_path, GP, slow(every=every, delay=delay)), 0.0
    for _ in range(12 * hours):
        subject.run(300)
        highest = max(highest, subject.dcs.process.outputs["load"])
    assert highest < 14.01 and subject.dcs.process.outputs["profit"] > 99.5
    assert not subject.texts("bad-tag") and not subject.texts("overdue")


def test_it_waits_for_the_tail_of_a_move_that_outlasts_min_wait(tmp_path):
    edits = GP, slow(every="50s", delay="0s")
    subject = Rig(plant_for(write_unit(tmp_path, *edits), dynamics=sluggish(200.0)), solve=stepping)
    subject.run(HOUR)
    assert len(subject.moves) >= 3
    assert max(abs(result.value - steady(result.inputs)["load"]) for result in results(subject)) < 0.02


def test_it_does_not_wait_out_a_tail_once_the_feed_has_left_what_the_move_allowed_for(tmp_path):
    def seconds_to_the_next_observation(feed):
        edits = GP, slow(every="50s", delay="0s")
        subject = Rig(plant_for(write_unit(tmp_path, *edits), dynamics=sluggish(400.0)), solve=stepping)
        subject.run(HOUR, until=lambda: subject.results)
        began, seen, subject.dcs.process.disturbances["feed"] = subject.time, len(subject.observations), feed
        subject.run(HOUR, until=lambda: len(subject.observations) > seen)
        return subject.time - began

    assert seconds_to_the_next_observation(1.1) < 600 < 1000 < seconds_to_the_next_observation(1.0)


def test_an_overdue_result_stops_the_moves_with_an_alarm_until_one_comes(tmp_path):
    subject = rig(tmp_path, GP, slow(every="100s", delay="0s"))
    subject.run(HOUR, until=lambda: subject.results)
    subject.dcs.analysers["load"].working = False
    subject.run(HOUR / 2)
    assert "The result for load is overdue: none has come for" in subject.texts("overdue")
    assert len(subject.moves) == 1 and len(subject.observations) > 3 and subject.supervisor.mode is Mode.CLOSED_LOOP
    subject.dcs.analysers["load"].working = True
    subject.run(600)
    assert len(subject.moves) > 1 and "Results for load are coming again" in subject.texts("overdue")


@pytest.mark.parametrize(("moves_on", "taken_back"), [(False, True), (True, False)])
def test_a_bad_result_is_laid_at_the_door_only_of_a_move_that_came_before_its_sample(tmp_path, moves_on, taken_back):
    subject = rig(tmp_path, GP, slow(), solve=wishing(x=4.0))
    subject.dcs.process.cliff = Cliff("x", 3.5, 1, "load", 10.0)
    subject.run(700)  # the first sample is taken beyond the cliff, and its result is 400 s away
    subject.solve = wishing(x=3.0) if moves_on else subject.solve
    subject.run(550)
    assert "capacity stays violated" in subject.texts("violation")
    assert (MoveKind.TAKE_BACK in [move.errand for move in subject.moves]) is taken_back


RUNNING = '[conditions]\nrunning = "feed >= 0.5"\n'


def stop(subject, seconds):
    subject.dcs.process.running = False
    subject.run(seconds)
    subject.dcs.process.running = True


def test_the_first_result_after_a_stop_is_no_correction_of_the_last_before_it(tmp_path):
    subject = rig(tmp_path, GP, slow(every="2400s", delay="0s"), extra=RUNNING, solve=wishing())
    lab = subject.dcs.analysers["load"]
    lab.working = False
    subject.run(1000)
    lab.value = 8.001
    subject.run(600)
    stop(subject, HOUR)
    subject.run(700)
    lab.value = 9.0
    subject.run(600)
    assert [result.value for result in results(subject)] == [8.001, 9.0]


def test_no_result_is_overdue_because_the_unit_has_stood_still(tmp_path):
    subject = rig(tmp_path, GP, slow(CLOCK, every="300s", delay="0s"), extra=RUNNING, solve=wishing())
    subject.run(1000)
    stop(subject, HOUR)
    subject.restart()
    subject.run(1500)
    assert not subject.texts("overdue") and subject.observations[-1].held["load"].age < 400


def test_analysers_that_take_their_samples_in_turn_do_not_keep_it_waiting_for_ever(tmp_path):
    edits = [(f"[outputs.f{n}]", f'[outputs.f{n}]\nupdates_every = "540s"') for n in "123"]
    subject = Rig(boilers.boilers(tmp_path, *edits), solve=wishing())
    for turn, name in enumerate(boilers.FUELS):
        subject.dcs.analysers[name]._due += 180 * turn
    subject.run(2 * HOUR)
    assert sum(bool(seen.results) for seen in subject.observations) >= 6


def test_it_does_not_wait_for_a_sample_while_a_new_demand_is_far_from_met(tmp_path):
    subject = Rig(boilers.boilers(tmp_path, ("[outputs.f3]", '[outputs.f3]\nupdates_every = "1h"')), solve=wishing())
    subject.run(3 * HOUR, until=lambda: "Waiting for the sample of f3" in subject.supervisor.status)
    seen, subject.dcs.values["demand"] = len(subject.observations), 190.0
    subject.run(20)
    assert len(subject.observations) == seen + 1


@pytest.mark.parametrize(("corrected", "places"), [(900, [3.0]), (430, [])], ids=["to-another-point", "into-a-move"])
def test_a_corrected_time_of_sampling_moves_the_result_and_does_not_count_twice(tmp_path, corrected, places):
    subject, lab = entered_by_hand(tmp_path, CLOCK)
    lab.value, subject.dcs.values[clock_of("load")] = 9.0, subject.dcs.wall(300)
    subject.run(HOUR, until=lambda: results(subject))
    subject.dcs.values[clock_of("load")] = subject.dcs.wall(corrected)
    subject.run(1200)
    optimizer = Optimizer(subject.supervisor.config)
    for seen in subject.observations:
        optimizer.observe(**seen.model_dump())
        optimizer.propose()
    learnt = [point for point in optimizer.snapshot()["memory"]["points"] if point["sampled"] is not None]
    assert [10 * point["u"][0] for point in learnt] == pytest.approx(places)


def test_a_point_becomes_the_good_one_although_small_moves_follow_every_sample(tmp_path):
    def fidgeting(request):
        return wishing(x=3.0 + 0.05 * (len(subject.observations) % 2))(request)

    subject = rig(tmp_path, GP, slow(), solve=fidgeting)
    subject.run(2 * HOUR)
    assert subject.supervisor.state.good_point["x"] == pytest.approx(3.0, abs=0.06)


@pytest.mark.mostly_slow
@pytest.mark.parametrize("lines", [(), (CLOCK,)], ids=["delay", "sampled_at"])
def test_nothing_turns_back_for_a_result_that_was_sampled_during_a_stop(tmp_path, lines):
    subject = rig(tmp_path, GP, slow(*lines, every="2h", delay="1500s"), extra=RUNNING, solve=wishing())
    lab = subject.dcs.analysers["load"]
    lab.working = False
    subject.run(HOUR)
    subject.dcs.process.setpoints["x"] = 3.0
    subject.run(HOUR)
    stop(subject, HOUR)
    subject.run(900)
    lab.value, subject.dcs.values[clock_of("load")] = 30.0, subject.dcs.wall(subject.time - 1500)
    subject.run(HOUR)
    assert "capacity stays violated" in subject.texts("violation")
    assert not subject.moves and not results(subject)


@pytest.mark.slow
def test_a_disturbance_becomes_an_input_while_a_result_is_on_its_way(tmp_path):
    subject = rig(tmp_path, GP, slow())
    subject.run(2 * HOUR, until=lambda: subject.time > HOUR and subject.supervisor.state.watch.casebook.waiting)
    subject.service.close()
    as_input = ("[disturbances.feed]", "[inputs.feed]"), ("nominal = 1.0", "min = 0.9\nmax = 1.1")
    plant = {"start": subject.dcs.process.setpoints | {"feed": 1.0}}
    later = rig(tmp_path, GP, slow(), *as_input, plant=plant, state_dir=subject.state_dir)
    later.run(HOUR)
    assert later.observations[0].results[0].inputs["feed"] == 1 and len(later.iterations) > 3


def test_a_setpoint_that_tracks_its_measurement_in_manual_spoils_no_result(tmp_path):
    subject = rig(tmp_path, GP, slow(every="200s", delay="100s"))
    subject.dcs.set_manual("x", True)
    subject.run(1.5 * HOUR)
    assert subject.texts("overdue") == "" and subject.dcs.process.setpoints["z"] > 150
