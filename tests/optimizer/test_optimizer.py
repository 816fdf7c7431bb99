import json
import math

import numpy as np
import pytest
from rigs.small_unit import MODEL, START, experiments, steady, under, using, write_unit

from rto_service import ConfigError, Optimizer, load_config

OPTIMUM = {"x": 6.1, "z": 158.0}


def optimizer(folder, *edits, **options):
    return Optimizer(load_config(write_unit(folder, *edits, **options)))


def test_constraint_adaptation_ends_on_the_plants_constraint(tmp_path):
    last = experiments(optimizer(tmp_path, using("constraint-adaptation"), ("14.0", "11.0")), 25)[-1]
    assert steady(last.inputs)["load"] == pytest.approx(11.0, abs=2e-3)
    assert last.constraints["capacity"].shadow_price > 0
    assert "Limited by capacity" in last.reason


@pytest.mark.parametrize("name", ["finite-difference", "dual"])
@pytest.mark.slow
def test_slope_modifiers_lead_to_the_plants_optimum(tmp_path, name):
    proposals = experiments(optimizer(tmp_path, using(name), extra="noise_interval = 0.02"), 70)
    best = max(proposals[-6:], key=lambda proposal: steady(proposal.inputs)["profit"])
    assert best.inputs == pytest.approx(OPTIMUM, rel=0.02)
    assert best.constraint_modifiers["capacity"].slopes == pytest.approx({"x": 0.1, "z": 0.0}, abs=1e-3)
    assert best.constraints["capacity"].shadow_price == pytest.approx(0.8, abs=0.25)


def test_the_input_filter_applies_a_share_of_the_step(tmp_path):
    start = {"x": 4.0, "z": 140.0}
    (proposal,) = experiments(
        optimizer(tmp_path, using("constraint-adaptation"), extra="input_filter = 0.25"), 1, start
    )
    assert proposal.inputs == pytest.approx({"x": 4.25, "z": 142.5}, rel=1e-3)


def test_the_modifier_filter_applies_a_share_of_the_update(tmp_path):
    subject = optimizer(tmp_path, using("constraint-adaptation"), extra="modifier_filter = 0.25")
    for load in (8.8, 12.8):  # the model says 7.8
        subject.observe(START, {"profit": 0.0, "load": load})
        proposal = subject.propose()
    assert proposal.constraint_modifiers["capacity"].value == pytest.approx(2.0)
    assert subject.propose().inputs == proposal.inputs


def test_an_infeasible_problem_gives_the_least_violating_move(tmp_path):
    (proposal,) = experiments(optimizer(tmp_path, using("constraint-adaptation"), ("14.0", "1.0")), 1, OPTIMUM)
    assert proposal.outcome == "infeasible"
    assert proposal.inputs == pytest.approx({"x": 4.1, "z": 133.0}, rel=1e-4)
    assert "infeasible" in proposal.reason and "capacity" in proposal.reason


@pytest.mark.parametrize(
    ("body", "outcome", "text"),
    [
        ("raise RuntimeError('flash failed')", "model-failed", "RuntimeError: flash failed (model.py, line 3)"),
        ("raise SystemExit", "model-failed", "SystemExit"),
        ("return {'profit': float('nan'), 'load': 1}", "model-failed", "profit = nan"),
        ("return {'profit': 1}", "model-failed", "returned no load"),
        ("return 3", "model-failed", "instead of a mapping"),
        ("threading.Event().wait()", "timed-out", "did not return within 1 s"),
    ],
)
def test_a_failing_model_gives_no_move_and_a_reason(tmp_path, body, outcome, text):
    model = f"import threading\ndef steady_state(**values):\n    {body}\n"
    (proposal,) = experiments(optimizer(tmp_path, under("model", "timeout = 1"), model=model), 1)
    assert (proposal.inputs, proposal.outcome) == (START, outcome)
    assert text in proposal.reason


def test_a_model_that_fails_farther_out_still_gives_a_move_to_its_edge(tmp_path):
    model = MODEL.replace("    return", "    assert x < 3.5\n    return")
    (proposal,) = experiments(optimizer(tmp_path, using("constraint-adaptation"), model=model), 1)
    assert proposal.inputs == pytest.approx({"x": 3.45, "z": 145.0}, abs=0.01) and "holds x back" in proposal.reason


@pytest.mark.parametrize("name", ["gaussian-process", "dual", "finite-difference", "two-step"])
@pytest.mark.parametrize("domain", ["x < 4.5", "x + 0.02 * z < 7.8", "(x - 3) ** 2 + (z / 10 - 13) ** 2 < 9"])
@pytest.mark.mostly_slow
def test_it_keeps_out_of_where_the_model_fails_and_goes_on(tmp_path, name, domain):
    model = MODEL.replace("    return", f"    assert {domain}\n    return")
    proposals = experiments(optimizer(tmp_path, using(name), model=model), 30, noise=0.02)
    assert all(eval(domain, dict(one.inputs)) and not one.outcome.failed for one in proposals)
    assert max(steady(one.inputs)["profit"] for one in proposals[-5:]) > 94.5


def test_from_where_the_model_fails_it_steps_back_to_what_it_knows(tmp_path):
    model = MODEL.replace("    return", "    assert x < 4.5\n    return")
    experiments(subject := optimizer(tmp_path, using("gaussian-process"), model=model), 4)
    proposals = experiments(subject, 3, start={"x": 7.0, "z": 140.0})
    assert [round(one.inputs["x"], 1) for one in proposals][:2] == [5.0, 4.4] and "model fails here" in proposals[
        0
    ].reason
    assert not any(one.outcome.failed for one in proposals)


def test_a_model_that_cannot_be_loaded_is_a_mistake_in_the_unit_file(tmp_path):
    with pytest.raises(ConfigError, match=r"has no function steady_state\. Did you mean steadystate"):
        optimizer(tmp_path, model="def steadystate(): pass")


def test_probes_keep_to_the_predicted_constraints_at_a_vertex(tmp_path):
    limits = 'capacity = "load <= limit"', 'above = "x + z / 10 <= 20"\nbelow = "z / 10 - x <= 10"'
    start = {"x": 5.0, "z": 150.0}
    probes = experiments(optimizer(tmp_path, using("finite-difference"), limits), 2, start)
    steps = np.array([[probe.inputs["x"] - 5, probe.inputs["z"] / 10 - 15] for probe in probes])
    assert [probe.purpose for probe in probes] == ["learning", "learning"]
    assert np.all(steps @ [[1, -1], [1, 1]] <= 1e-4)
    assert np.linalg.cond(steps) < 10


@pytest.mark.parametrize(
    ("inputs", "outputs", "text"),
    [
        (START, {"profit": math.nan, "load": 1}, "profit is nan"),
        (START, {"profit": 1}, "No value is given for the output load"),
        ({"X": 1, "z": 120}, {"profit": 1, "load": 1}, "Did you mean x"),
    ],
)
def test_a_bad_observation_is_refused_and_changes_nothing(tmp_path, inputs, outputs, text):
    subject = optimizer(tmp_path)
    experiments(subject, 2)
    before = json.dumps(subject.snapshot())
    with pytest.raises(ValueError, match=text):
        subject.observe(inputs, outputs)
    assert json.dumps(subject.snapshot()) == before


def test_a_changed_unit_file_keeps_the_observations_that_apply(tmp_path):
    first = optimizer(tmp_path)
    proposals = experiments(first, 6)
    wider = optimizer(tmp_path, ("max = 10.0", "max = 20.0"), using("finite-difference"))
    wider.restore(first.snapshot())
    points = wider.snapshot()["memory"]["points"]
    assert [20 * point["u"][0] for point in points[1:]] == pytest.approx([p.inputs["x"] for p in proposals[:-1]])


def test_an_edit_of_the_unit_file_keeps_what_is_known_of_an_abrupt_change(tmp_path):
    def fouled(inputs):
        return steady(inputs) | {"load": steady(inputs)["load"] + 2}

    before = optimizer(tmp_path, using("gaussian-process"))
    resting = experiments(before, 12, noise=0.02)[-1].inputs
    proposals = experiments(before, 4, start=resting, plant=fouled, noise=0.02)
    assert any("changed abruptly" in proposal.reason for proposal in proposals)
    after = optimizer(tmp_path, using("gaussian-process"), ("max = 200.0", "max = 210.0"))
    after.restore(json.loads(json.dumps(before.snapshot())))
    assert after.snapshot()["memory"]["changes"] == before.snapshot()["memory"]["changes"] == [12]
    assert 13.8 < fouled(experiments(after, 1, start=proposals[-1].inputs, plant=fouled)[0].inputs)["load"] < 14.01


def test_observations_outlast_a_time_in_which_the_model_fails_where_they_were_made(tmp_path):
    before = optimizer(tmp_path, using("gaussian-process"))
    resting = experiments(before, 6)[-1].inputs
    failing = optimizer(
        tmp_path, using("gaussian-process"), model=MODEL.replace("    return", "    assert x > 5\n    return")
    )
    failing.restore(before.snapshot())
    assert not experiments(failing, 2, start=resting)[-1].outcome.failed
    assert [point["index"] for point in failing.snapshot()["memory"]["points"]] == list(range(8))


@pytest.mark.parametrize("name", ["gaussian-process", "finite-difference"])
def test_a_proposal_gives_the_learnt_slopes_of_each_limit(tmp_path, name):
    forecast = experiments(optimizer(tmp_path, using(name)), 15, noise=0.02)[-1].constraints["capacity"]
    assert forecast.slopes == pytest.approx({"x": 1.0, "z": 0.05}, rel=0.06)  # the model has 0.9 for x
    assert all(
        abs(forecast.slopes["x"] - 1) < 3 * error < 0.2 for key, error in forecast.slope_errors.items() if key == "x"
    )


@pytest.mark.parametrize(("upset", "purpose"), [([], "recheck"), (["load"], "feasibility")])
def test_an_upset_that_was_seen_to_come_needs_no_second_look(tmp_path, upset, purpose):
    subject = optimizer(tmp_path, using("gaussian-process"))
    resting = experiments(subject, 12, noise=0.02)[-1].inputs
    subject.observe(resting, steady(resting) | {"load": steady(resting)["load"] + 2}, upset=upset)
    proposal = subject.propose()
    assert proposal.purpose == purpose and (steady(proposal.inputs)["load"] < 12.2) == bool(upset)
