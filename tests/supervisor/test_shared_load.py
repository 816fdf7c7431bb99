"""Totals, ranks, switches and machines, through the supervisor against the simulated DCS."""

import pytest
from rigs.boilers import BEST, MACHINE, START, boilers, limit
from rigs.lock_step import Rig, rig, spoil, wishing
from rigs.small_unit import HOUR, using

from plant_sims.process import Cliff
from rto_service import ConfigError
from rto_service.config.tags import switch_of
from rto_service.records import Mode, MoveKind, Outcome

COARSE = "max = 100.0\n", "max = 100.0\nresolution = 0.5\n"
RAMPED = "min = 10.0\n", 'min = 10.0\nramp = "130s"\n'
SWITCH = 'enabled = "nsu=urn:test;s=SWITCH"'


def sums_over(subject, seconds, until=lambda: False):
    """Of the setpoints on the DCS, after every sample."""
    sums, end = [], subject.time + seconds
    while subject.time < end and not until():
        subject.step()
        sums.append(sum(subject.dcs.process.setpoints.values()))
    return sums


def errands(subject):
    return [move.errand for move in subject.moves]


@pytest.mark.parametrize("edits", [[], [COARSE], [RAMPED], [COARSE, RAMPED]], ids=["float", "coarse", "ramp", "both"])
@pytest.mark.mostly_slow
def test_the_setpoints_on_the_dcs_add_up_at_every_sample(tmp_path, edits):
    subject = Rig(boilers(tmp_path, *edits))
    sums = sums_over(subject, 2 * HOUR)
    assert max(abs(total - 150) for total in sums) < 2e-5
    assert subject.dcs.process.setpoints == pytest.approx(BEST, abs=4)
    assert not subject.texts("write") and not subject.texts("ramp")


@pytest.mark.slow
def test_a_demand_between_two_steps_is_met_as_nearly_as_can_be_and_then_it_rests(tmp_path):
    subject = Rig(boilers(tmp_path, COARSE))
    subject.dcs.values["demand"] = 160.1
    assert sums_over(subject, 3 * HOUR)[-1] == 160
    assert subject.iterations[-1].proposal.purpose == "rest"


def test_a_fine_setpoint_takes_up_what_the_coarse_ones_round_away(tmp_path):
    coarse = [(f"[inputs.{name}]", f"[inputs.{name}]\nresolution = 2.0") for name in ("s1", "s2")]
    subject = Rig(boilers(tmp_path, *coarse), solve=wishing(s1=55.3, s2=44.7))
    subject.run(HOUR, until=lambda: subject.results)
    assert subject.dcs.process.setpoints == {"s1": 56, "s2": 44, "s3": 50}
    subject.solve = wishing(s1=57.2, s2=45.2, s3=47.6)
    subject.run(HOUR, until=lambda: len(subject.results) > 1)
    assert sum(subject.dcs.process.setpoints.values()) == pytest.approx(150, abs=1e-5)


def test_a_move_is_taken_back_on_the_total_though_an_input_is_held_and_the_demand_has_moved(tmp_path):
    edit = "[inputs.s3]", '[inputs.s3]\nenabled = "nsu=urn:test;s=S3.ON"'
    subject = Rig(boilers(tmp_path, edit, extra=limit("hot", "f2 <= 120")), solve=wishing(s1=48.0, s2=68.0, s3=40.0))
    subject.dcs.process.cliff = Cliff("s2", 65.0, 1, "f2", 100.0)
    subject.dcs.values["demand"] = 156.0
    subject.run(HOUR, until=lambda: subject.moves)
    subject.dcs.values["s3.enabled"] = 0.0
    subject.run(HOUR, until=lambda: len(subject.results) > 1)
    assert errands(subject) == [MoveKind.PROPOSAL, MoveKind.TAKE_BACK]
    assert subject.dcs.process.setpoints == pytest.approx({"s1": 58, "s2": 58, "s3": 40})


@pytest.mark.slow
def test_nothing_turns_back_for_a_limit_that_was_given_up_for_the_demand(tmp_path):
    subject = Rig(boilers(tmp_path, RAMPED, extra=limit("stack", "f1 + f2 + f3 <= 195", "rank = 2")))
    subject.run(HOUR)
    subject.dcs.values["demand"] = 185.0
    sums = sums_over(subject, 2 * HOUR)
    assert max(abs(total - 185) for total in sums[len(sums) // 4 :]) < 2e-5
    assert set(errands(subject)) == {MoveKind.PROPOSAL} and not subject.texts("ramp")
    assert "Given up: stack (rank 2) by" in subject.texts("given-up")
    assert "stack stays violated" in subject.texts("violation")
    subject.dcs.values["demand"] = 150.0
    subject.run(HOUR)
    assert "stack is no longer given up" in subject.texts("given-up")


@pytest.mark.slow
def test_a_limit_that_is_only_more_than_one_move_away_is_not_given_up_for_the_demand(tmp_path):
    def astray(request):
        """It expects each full step to help, and moves the wrong boilers."""
        seen, way = request.observation, 4.0 * (-1) ** len(subject.observations)
        proposal = wishing(s2=seen.inputs["s2"] + way, s3=seen.inputs["s3"] - way)(request)
        return proposal.model_copy(update={"outcome": Outcome.INFEASIBLE, "given_up": {"hot": seen.outputs["f1"] - 76}})

    steps = "max = 100.0\n", "max = 100.0\nmax_step = 4.0\n"
    subject = Rig(boilers(tmp_path, steps, extra=limit("hot", "f1 <= 70")))
    subject.run(HOUR)
    subject.dcs.process.setpoints.update(s1=80.0, s2=50.0, s3=20.0)
    subject.solve = astray
    subject.run(HOUR)
    assert MoveKind.RELIEF in errands(subject) and subject.dcs.process.outputs["f1"] < 70
    assert sum(subject.dcs.process.setpoints.values()) == pytest.approx(150, abs=2e-5)


def switched(folder):
    edits = using("gaussian-process"), ('capacity = "load <= limit"\n', "")
    return rig(folder, *edits, extra=limit("capacity", "load <= 12", SWITCH))


@pytest.mark.slow
def test_the_operator_switches_a_limit_off_and_on(tmp_path):
    subject = switched(tmp_path)
    subject.dcs.values[switch_of("capacity")] = 0.0
    subject.run(2 * HOUR)
    assert subject.dcs.process.outputs["load"] > 14 and not subject.texts("violation")
    assert "The operator has switched capacity off" in subject.texts("switched-off")
    subject.dcs.values[switch_of("capacity")] = 1.0
    subject.run(HOUR)
    assert 11.8 < subject.dcs.process.outputs["load"] < 12.01
    assert not subject.supervisor.alarms.active


@pytest.mark.slow
def test_a_limit_whose_switch_cannot_be_read_is_on(tmp_path):
    subject = switched(tmp_path)
    spoil(subject, switch_of("capacity"), 0.0, "BadSensorFailure")
    subject.run(2 * HOUR)
    assert 11.8 < subject.dcs.process.outputs["load"] < 12.01
    assert subject.supervisor.mode is Mode.CLOSED_LOOP


def test_a_move_is_dropped_if_a_limit_is_switched_on_during_its_solve(tmp_path):
    subject = switched(tmp_path)
    subject.dcs.values[switch_of("capacity")], subject.paused = 0.0, True
    subject.run(HOUR, until=lambda: subject.pending)
    subject.dcs.values[switch_of("capacity")], subject.paused = 1.0, False
    subject.run(20)
    assert "capacity was switched on meanwhile" in subject.texts("move-dropped") and not subject.moves


@pytest.mark.slow
def test_a_boiler_trips_the_others_take_its_load_and_it_comes_back(tmp_path):
    subject = Rig(boilers(tmp_path, extra=limit("least", "f3 >= 15") + MACHINE))
    subject.run(2 * HOUR)
    setpoints, parked = subject.dcs.process.setpoints, subject.dcs.process.setpoints["s3"]
    subject.dcs.values["on3"] = 0.0
    subject.run(HOUR)
    subject.restart()
    subject.dcs.marks["f3"] = "BadSensorFailure"
    subject.run(HOUR)
    assert setpoints["s1"] + setpoints["s2"] == pytest.approx(150, abs=2e-5) and setpoints["s3"] == parked
    assert subject.observations[-1].out_of_service == ["B3"] and subject.supervisor.mode is Mode.CLOSED_LOOP
    assert not any(subject.texts(kind) for kind in ("violation", "bad-tag", "stopped", "input-held"))

    subject.dcs.values["on3"], moves = 1.0, len(subject.moves)
    subject.dcs.marks.clear()
    subject.run(HOUR, until=lambda: len(subject.results) > moves)
    assert setpoints == pytest.approx(BEST, abs=3) and sum(setpoints.values()) == pytest.approx(150, abs=2e-5)
    assert "B3 is in service again" in subject.texts("out-of-service")


def test_nothing_moves_while_it_is_not_known_whether_a_machine_runs(tmp_path):
    subject = Rig(boilers(tmp_path, extra=MACHINE))
    spoil(subject, "on3", status="BadCommunicationError")
    subject.run(HOUR)
    assert "not known whether B3 is in service" in subject.supervisor.status
    assert subject.dcs.process.setpoints == START


def test_a_limit_that_has_no_value_without_a_machine_is_not_in_force_while_it_is_idle(tmp_path):
    subject = Rig(boilers(tmp_path, extra=limit("ratio", "f2 / s3 <= 9") + limit("sum", "f2 + f3 <= 200") + MACHINE))
    subject.dcs.values["on3"] = 0.0
    subject.run(HOUR)
    assert sum(subject.dcs.process.setpoints[name] for name in ("s1", "s2")) == pytest.approx(150, abs=2e-5)
    assert "B3 is out of service. Not in force meanwhile: ratio." in subject.texts("out-of-service")
    assert subject.supervisor.mode is Mode.CLOSED_LOOP and not subject.texts("violation")


def test_an_objective_that_has_no_value_without_a_machine_is_refused(tmp_path):
    with pytest.raises(ConfigError, match="has no value while B3 is out of service"):
        boilers(tmp_path, ('minimize = "f1 + f2 + f3"', 'minimize = "f1 + f2 + f3 / s3"'), extra=MACHINE)


def test_a_machines_name_is_one_while_it_runs_and_zero_while_it_stands(tmp_path):
    upkeep = 'minimize = "f1 + f2 + f3"', 'minimize = "f1 + f2 + f3 + 1000 * B3"'
    subject = Rig(boilers(tmp_path, upkeep, extra='reserve = "200 + 100 * B3 >= 1.5 * demand"\n' + MACHINE))
    subject.run(HOUR, until=lambda: subject.results)
    subject.dcs.values["on3"] = 0.0
    subject.run(HOUR / 2)
    first, last = subject.iterations[0], subject.iterations[-1]
    assert (first.objective > 1000 > last.objective, first.margins["reserve"], last.margins["reserve"]) == (
        True,
        75,
        -25,
    )
    # No setpoint can mend a reserve, so it must not keep the others from sharing the load.
    assert last.proposal.outcome is Outcome.OPTIMAL and "reserve" not in subject.texts("given-up")


def test_a_variable_keeps_its_meaning_beside_a_machine_of_the_same_name(tmp_path):
    config = boilers(tmp_path, extra=MACHINE.replace("machines.B3", "machines.s3")).config
    assert config.running(["s3"]) == {} and list(config.totals) == ["steam"]
