"""What `Optimizer` makes of results from analysers and the lab."""

import json

import numpy as np
import pytest
from rigs import boilers
from rigs.small_unit import HOUR, START, slow, steady, under, using, write_unit

from rto_service import ConfigError, Optimizer, load_config
from rto_service.records import Observation

GP = using("gaussian-process")


def observing(folder, *edits):
    optimizer = Optimizer(load_config(write_unit(folder, GP, slow(every="2h"), *edits)))

    def observe(inputs, *, load=False, **more):
        optimizer.restore(json.loads(json.dumps(optimizer.snapshot())))
        outputs = steady(inputs) if load else {"profit": steady(inputs)["profit"]}
        optimizer.observe(inputs, outputs, **more)
        return optimizer.propose()

    return optimizer, observe


def test_the_optimizer_waits_for_a_first_result_and_then_learns_from_the_fast_output(tmp_path):
    _, observe = observing(tmp_path, ("14.0", "30.0"))
    waiting = observe(START)
    assert (waiting.inputs, waiting.reason) == (START, "No move: there is no result for load yet.")
    inputs = observe(START, load=True).inputs
    for _ in range(14):
        inputs = observe(inputs).inputs
    assert steady(inputs)["profit"] > 99.8


def test_the_back_off_grows_with_the_age_of_the_last_result(tmp_path):
    held = {"x": (2.0, 2.0), "z": (120.0, 120.0)}
    optimizer, observe = observing(tmp_path)
    observe(START, load=True)
    back_offs = []
    for age in (0.0, 2 * HOUR, 8 * HOUR):
        observe(START, held={"load": {"value": 8.0, "age": age}})
        back_offs.append(optimizer.propose(limits=held).constraints["capacity"].back_off)
    first, second = np.diff(np.square(back_offs))
    assert first > back_offs[0] ** 2 / 2 and second == pytest.approx(3 * first, rel=0.1)  # as a random walk does


def test_a_value_that_is_passed_again_after_a_move_is_no_new_result(tmp_path):
    optimizer, observe = observing(tmp_path)
    moved = observe(START, load=True).inputs
    optimizer.observe(moved, steady(moved) | {"load": steady(START)["load"]})
    optimizer.propose()
    assert sum(point["sampled"] is not None for point in optimizer.snapshot()["memory"]["points"]) == 1


@pytest.mark.parametrize(("error", "news"), [(-3.0, "is set aside until the next one"), (3.0, "and is believed")])
def test_a_gross_surprise_is_believed_only_toward_the_limit_and_a_correction_undoes_it(tmp_path, error, news):
    _, observe = observing(tmp_path)

    def result(sampled, value):
        return observe(
            START, results=[{"output": "load", "value": value, "sampled": sampled, "age": 0, "inputs": START}]
        )

    for sampled in range(5):
        result(sampled, 8.0 + 0.001 * sampled)
    surprised, corrected = result(5, 8.0 + error), result(5, 8.002)
    assert news in surprised.reason
    assert surprised.constraint_modifiers["capacity"].value == pytest.approx(0.2 + max(error, 0), abs=0.05)
    assert corrected.constraint_modifiers["capacity"].value == pytest.approx(0.2, abs=0.01)


@pytest.mark.parametrize("noise", ["", "noise = 0.002"], ids=["unknown noise", "stated noise"])
def test_a_result_that_was_sampled_in_a_transient_counts_for_as_little_as_its_doubt_says(tmp_path, noise):
    _, observe = observing(tmp_path, ("noise = 0.002", noise))
    for sampled, (value, doubt) in enumerate([(8.0, 0.0), (8.002, 0.0), (7.998, 0.0), (8.5, 1.0)]):
        result = {"output": "load", "value": value, "doubt": doubt, "sampled": sampled, "age": 0, "inputs": START}
        proposal = observe(START, results=[result])
    assert proposal.constraint_modifiers["capacity"].value == pytest.approx(0.2, abs=0.02)


def test_results_outlast_a_change_of_the_unit_file(tmp_path):
    optimizer, observe = observing(tmp_path)
    observe(observe(START, load=True).inputs)
    changed, observe = observing(tmp_path, ("max = 10.0", "max = 9.0"))
    changed.restore(optimizer.snapshot())
    assert observe(START).constraint_modifiers["capacity"].value == pytest.approx(0.2, abs=0.01)


def test_an_estimator_that_cannot_wait_refuses_the_file(tmp_path):
    with pytest.raises(ConfigError, match="needs load in every observation, and cannot wait for it"):
        load_config(write_unit(tmp_path, slow()))
    with pytest.raises(ConfigError, match=r"outputs\.load\.delay goes with updates_every"):
        load_config(write_unit(tmp_path, GP, under("outputs.load", 'delay = "1h"')))


LAB_ON_THE_THIRD = (
    ("[outputs.f1]", '[outputs.nox]\nnode = "nsu=urn:test;s=NOX"\nupdates_every = "8h"\n[outputs.f1]'),
    ("[model.equations]", '[model.equations]\nnox = "0.1 * s3"'),
)


@pytest.mark.parametrize(("switched_off", "third_moves"), [([], False), (["stack"], True)])
def test_before_a_first_result_the_demand_is_met_by_what_does_not_rely_on_it(tmp_path, switched_off, third_moves):
    path = boilers.write_boilers(tmp_path, *LAB_ON_THE_THIRD, extra=boilers.limit("stack", "nox <= 9"))
    optimizer = Optimizer(load_config(path))
    optimizer.observe(boilers.START, boilers.fuel(boilers.START), prices={"demand": 160}, switched_off=switched_off)
    proposal = optimizer.propose()
    assert sum(proposal.inputs.values()) == pytest.approx(160) and (proposal.inputs["s3"] != 50) is third_moves
    assert ("s3 must stay, as there is no result for nox yet" in proposal.reason) is not third_moves


def test_a_total_that_cannot_be_followed_before_a_first_result_is_said_to_be_given_up(tmp_path):
    edits = *LAB_ON_THE_THIRD, ("0.1 * s3", "0.03 * (s1 + s2 + s3)")
    optimizer = Optimizer(
        load_config(boilers.write_boilers(tmp_path, *edits, extra=boilers.limit("stack", "nox <= 9")))
    )
    optimizer.observe(boilers.START, boilers.fuel(boilers.START), prices={"demand": 160})
    proposal = optimizer.propose()
    assert (proposal.inputs, proposal.given_up) == (boilers.START, {"steam": pytest.approx(10)})


def lab_result(sampled, value, **more):
    return [{"output": "load", "value": value, "sampled": sampled, "age": 0, "inputs": START, **more}]


def test_a_few_results_earn_less_trust_than_many_that_agree_as_well(tmp_path):
    optimizer, observe = observing(tmp_path)
    growth = []
    for sampled in range(20):
        observe(START, results=lab_result(sampled, 8.0))
        if sampled in (2, 19):
            squares = []
            for age in (0.0, 8 * HOUR):
                observe(START, held={"load": {"value": 8.0, "age": age}})
                proposal = optimizer.propose(limits={"x": (2.0, 2.0), "z": (120.0, 120.0)})
                squares.append(proposal.constraints["capacity"].back_off ** 2)
            growth.append(squares[1] - squares[0])
    assert growth[0] > 3 * growth[1] > 0


def test_a_typing_error_in_the_second_result_is_set_aside_if_the_noise_is_known(tmp_path):
    _, observe = observing(tmp_path)
    observe(START, results=lab_result(0, 8.0))
    proposal = observe(START, results=lab_result(1, 0.8))
    assert "is set aside" in proposal.reason
    assert proposal.constraint_modifiers["capacity"].value == pytest.approx(0.2, abs=0.01)


def test_the_first_of_few_results_is_not_discarded_for_the_many_live_readings_beside_it(tmp_path):
    _, observe = observing(tmp_path)
    observe(START, results=lab_result(0, 13.0))
    reasons = [observe({"x": 2.0 + 0.3 * step, "z": 120.0}).reason for step in range(9)]
    reasons += [observe(START, results=lab_result(sampled, 8.0)).reason for sampled in (1, 2)]
    reasons.append(observe(START).reason)
    assert not any("discarded" in reason for reason in reasons)


def test_an_observation_gets_no_error_for_an_output_that_it_lacks(tmp_path):
    _, observe = observing(tmp_path)
    proposal = observe(START).model_copy(update={"errors": {"profit": 0.1, "load": 0.2}})
    assert Observation(inputs=START, outputs={"profit": 1.0}).as_judged(proposal).errors == {"profit": 0.1}


def test_no_move_would_break_an_unwatched_limit_if_one_input_acted_first_and_overshot(tmp_path):
    _, observe = observing(tmp_path)
    inputs, peaks, reasons = {"x": 4.0, "z": 190.0}, [], []
    for sampled in range(14):
        load = steady(inputs)["load"]
        proposal = observe(inputs, results=lab_result(sampled, load, inputs=inputs))
        pushes = [steady(inputs | {name: value})["load"] - load for name, value in proposal.inputs.items()]
        peaks.append(load + 2 * sum(max(push, 0) for push in pushes))
        inputs = proposal.inputs
        reasons.append(proposal.reason)
    assert max(peaks) < 14.2 and steady(inputs)["profit"] > 99  # a tenth of a push is the model's own error
    assert any("since its transient might break capacity unseen" in reason for reason in reasons)
