"""Totals, targets, ranks, switches and idle machines, through `Optimizer`."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from rigs.boilers import BEST, FUELS, LOADS, MACHINE, START, boilers, fuel, limit, write_boilers
from rigs.small_unit import experiments, steady, using, write_unit

from rto_service import ConfigError, Optimizer, load_config
from rto_service.optimizer.estimators import ESTIMATORS, estimator_class
from rto_service.optimizer.problem.totals import Totals

HONOURING = "gaussian-process", "constraint-adaptation", "two-step"
STEAM = 'steam = "s1 + s2 + s3 == demand"\n'


def run(optimizer, count, inputs=START, demand=150.0, limits=None, **options):
    rng, proposals = np.random.default_rng(0), []
    for _ in range(count):
        outputs = {name: value + 0.01 * rng.normal() for name, value in fuel(inputs).items()}
        optimizer.observe(inputs, outputs, errors=dict.fromkeys(FUELS, 0.01), prices={"demand": demand}, **options)
        proposals.append(optimizer.propose(limits=limits))
        inputs = proposals[-1].inputs
    return proposals


def totals(proposals):
    return [sum(proposal.inputs.values()) for proposal in proposals]


def optimizer_for(folder, *edits, extra=""):
    return Optimizer(load_config(write_boilers(folder, *edits, extra=extra)))


def test_the_load_is_shared_at_equal_marginal_cost_and_then_it_rests(tmp_path):
    proposals = run(optimizer_for(tmp_path), 20)
    assert totals(proposals) == pytest.approx([150] * 20, abs=1e-9)
    assert proposals[-1].inputs == pytest.approx(BEST, abs=1.5)
    assert proposals[-1].purpose == "rest"
    assert proposals[-1].constraints["steam"].shadow_price == pytest.approx(-(1 + 0.008 * BEST["s1"]), abs=0.02)


@pytest.mark.parametrize("estimator", HONOURING)
def test_a_total_holds_through_a_filter_a_held_input_and_a_new_demand(tmp_path, estimator):
    extra = f'[parameters.k]\nvalue = 0.004\n[adaptation]\nestimator = "{estimator}"\ninput_filter = 0.4\n'
    optimizer, inputs = optimizer_for(tmp_path, ("0.004 * s2", "k * s2"), extra=extra), START
    for demand, held in ((150.0, None), (171.3, None), (158.0, "s2"), (158.001, "s2")):
        proposals = run(optimizer, 3, inputs, demand, held and {held: (inputs[held], inputs[held])})
        assert totals(proposals) == pytest.approx([demand] * 3, abs=1e-9)
        assert not held or proposals[-1].inputs[held] == inputs[held]
        assert {proposal.outcome for proposal in proposals} == {"optimal"}
        inputs = proposals[-1].inputs


@pytest.mark.parametrize("estimator", sorted(ESTIMATORS.keys() - HONOURING))
def test_an_estimator_that_would_break_an_equality_refuses_the_file(tmp_path, estimator):
    with pytest.raises(ConfigError, match=r"would break the equality steam\. Use gaussian-process"):
        load_config(write_boilers(tmp_path, extra=f'[adaptation]\nestimator = "{estimator}"\n'))
    assert not estimator_class(estimator).equalities


def test_a_demand_out_of_reach_is_approached_and_the_shortfall_is_named(tmp_path):
    first, *_, last = run(optimizer_for(tmp_path), 4, demand=320.0)
    assert first.inputs == pytest.approx(dict.fromkeys(LOADS, 72.5))
    assert last.inputs == dict.fromkeys(LOADS, 100.0)
    assert (last.outcome, last.given_up) == ("infeasible", {"steam": pytest.approx(20)})
    assert "Given up: steam (rank 1) by 20." in last.reason


def test_a_curved_total_holds_too(tmp_path):
    proposals = run(optimizer_for(tmp_path, ("s1 + s2 + s3 ==", "s1 * s2 / 50 + s3 + 50 ==")), 6)
    assert [p.inputs["s1"] * p.inputs["s2"] / 50 + p.inputs["s3"] for p in proposals] == pytest.approx(
        [100] * 6, abs=1e-8
    )
    assert proposals[-1].inputs != pytest.approx(START, abs=5)


def test_totals_are_met_wherever_the_ranges_allow(tmp_path):
    config = load_config(write_boilers(tmp_path))

    @given(st.lists(st.tuples(*[st.floats(10, 100)] * 3), min_size=3, max_size=3), st.floats(0, 350))
    def holds(numbers, demand):
        ranges = {name: (min(ends), max(ends)) for name, (_, *ends) in zip(LOADS, numbers, strict=True)}
        wishes = {name: wish for name, (wish, *_) in zip(LOADS, numbers, strict=True)}
        found = Totals.exactly(config, ["steam"]).met(wishes | {"demand": demand}, ranges)
        assert all(low <= found[name] <= high for name, (low, high) in ranges.items())
        assert sum(found.values()) == pytest.approx(np.clip(demand, *np.sum(list(ranges.values()), axis=0)), abs=1e-8)

    holds()


@pytest.mark.parametrize(
    ("estimator", "model"), [("gaussian-process", True), ("gaussian-process", False), ("constraint-adaptation", True)]
)
@pytest.mark.mostly_slow
def test_a_target_is_held_without_offset(tmp_path, estimator, model):
    edits = [using(estimator), ("load <= limit", "load == 12")]
    edits += [] if model else [('[model]\npython = "model.py:steady_state"\n', "")]
    proposals = experiments(Optimizer(load_config(write_unit(tmp_path, *edits))), 30, noise=0.02)
    assert np.mean([steady(proposal.inputs)["load"] for proposal in proposals[-10:]]) == pytest.approx(12, abs=0.003)
    if estimator == "gaussian-process":
        assert proposals[-1].inputs == pytest.approx({"x": 4.5, "z": 150}, rel=0.06)


def test_a_target_does_not_push_past_a_limit_of_its_own_rank(tmp_path):
    edits = using("gaussian-process"), ('capacity = "load <= limit"', 'aim = "load == 17"\ncap = "load <= limit"')
    proposals = experiments(Optimizer(load_config(write_unit(tmp_path, *edits))), 20, noise=0.02)
    loads = [steady(proposal.inputs)["load"] for proposal in proposals]
    assert max(loads) < 14.01 and loads[-1] > 13.9
    assert proposals[-1].given_up == {"aim": pytest.approx(3, abs=0.1)}


@pytest.mark.parametrize("estimator", ["gaussian-process", "constraint-adaptation", "dual"])
@pytest.mark.parametrize(("ranks", "load", "lost"), [((1, 2), 11, "least"), ((3, 2), 13, "most")])
@pytest.mark.mostly_slow
def test_conflicting_limits_are_given_up_in_order_of_rank(tmp_path, estimator, ranks, load, lost):
    extra = limit("most", "load <= 11", f"rank = {ranks[0]}") + limit("least", "load >= 13", f"rank = {ranks[1]}")
    proposals = experiments(Optimizer(load_config(write_unit(tmp_path, using(estimator), extra=extra))), 25, noise=0.02)
    assert steady(proposals[-1].inputs)["load"] == pytest.approx(load, abs=0.03)
    assert proposals[-1].given_up == {lost: pytest.approx(2, abs=0.05)}
    assert f"Given up: {lost} (rank {max(ranks)}) by 2" in proposals[-1].reason
    if estimator == "gaussian-process":
        cheapest = {11: {"x": 3.7, "z": 146}, 13: {"x": 5.3, "z": 154}}[load]
        assert proposals[-1].inputs == pytest.approx(cheapest, rel=0.05)
        assert proposals[-1].inputs == proposals[-4].inputs


@pytest.mark.mostly_slow
@pytest.mark.parametrize(("rank", "lost"), [(1, "stack"), (2, "steam")])
def test_a_total_yields_to_a_limit_only_if_it_is_ranked_below_it(tmp_path, rank, lost):
    extra = limit("stack", "f1 + f2 + f3 <= 170") + limit("steam", "s1 + s2 + s3 == demand", f"rank = {rank}")
    last = run(optimizer_for(tmp_path, (STEAM, ""), extra=extra), 15)[-1]
    assert list(last.given_up) == [lost]
    if lost == "steam":
        assert 169.5 < sum(fuel(last.inputs).values()) < 170.01
        assert sum(last.inputs.values()) + last.given_up["steam"] == pytest.approx(150)
    else:
        assert sum(last.inputs.values()) == pytest.approx(150, abs=1e-9)


@pytest.mark.mostly_slow
@pytest.mark.parametrize("estimator", ["gaussian-process", "dual", "finite-difference", "quasiconvex"])
def test_a_limit_that_is_switched_off_is_passed_and_obeyed_again_afterwards(tmp_path, estimator):
    optimizer = Optimizer(load_config(write_unit(tmp_path, using(estimator), ("14.0", "10.0"))))
    inputs, loads = {"x": 2.0, "z": 120.0}, []
    for off in [["capacity"]] * 18 + [[]] * 12:
        optimizer.observe(inputs, steady(inputs), switched_off=off)
        optimizer.restore(json.loads(json.dumps(optimizer.snapshot())))
        inputs = optimizer.propose().inputs
        loads.append(steady(inputs)["load"])
    assert loads[17] > 11.5 and loads[-1] < 10.05


@pytest.mark.mostly_slow
@pytest.mark.parametrize("declared", [True, False])
def test_an_idle_machine_drops_out_and_returns_with_what_was_known(tmp_path, declared):
    """Without [machines], a load of zero that is held says the same."""
    optimizer = optimizer_for(tmp_path, extra=limit("ratio", "f3 / s3 <= 2") + MACHINE if declared else "")
    known = run(optimizer, 15)[-1].inputs
    how = {"out_of_service": ["B3"]} if declared else {"limits": {"s3": (0.0, 0.0)}}
    without = run(optimizer, 25, known | {"s3": 0.0}, **how)
    assert totals(without) == pytest.approx([150] * 25, abs=1e-9)
    assert without[-1].inputs == pytest.approx({"s1": 50, "s2": 100, "s3": 0}, abs=1)
    assert "recheck" not in {proposal.purpose for proposal in without}
    optimizer.restore(json.loads(json.dumps(optimizer.snapshot())))
    back = run(optimizer, 1, {"s1": 45.0, "s2": 75.0, "s3": 30.0})[0]
    assert back.inputs == pytest.approx(BEST, abs=2.5)


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        (limit("a", "s1 != 3"), r"constraints.a.rule must compare with <=, >= or =="),
        (limit("a", "s4 <= 3"), r"constraints.a.rule uses s4, which is not defined"),
        (limit("a", "s1 <= 3", "rnak = 2"), r"constraints.a.rnak is not a known key. Did you mean rank\?"),
        (limit("a", "s1 <= 3", "rank = 0"), r"constraints.a.rank \(0\) must be at least 1"),
        (limit("a", "s1 <= 3", "enabled_when = [2]"), r"constraints.a.enabled_when has no tag"),
        ("[constraints.a]\nrank = 1\n", r"constraints.a.rule is missing"),
        ("a = 3\n", r"constraints.a must be text"),
        ('a = "demand == 3"\n', r"constraints.a has no input or output in it"),
        (MACHINE.replace('"f3"', '"f4"'), r"machines.B3.members names f4, which is not an input"),
        (MACHINE + '[machines.B]\nrunning = "on3"\nmembers = ["s3"]\n', r"names s3, which belongs to B3"),
        (MACHINE.replace("on3 ==", "on =="), r"machines.B3.running uses on, which is not defined"),
        (MACHINE + '[adaptation]\nestimator = "constraint-adaptation"\n', r"cannot leave a machine out"),
        ('[outputs.f4]\ndepends_on = ["f1"]\n', r"outputs.f4.depends_on names f1, which is not an input"),
    ],
)
def test_mistakes_in_the_new_tables_are_named(tmp_path, extra, message):
    with pytest.raises(ConfigError, match=message):
        load_config(write_boilers(tmp_path, extra=extra))


def test_unknown_switches_and_machines_are_refused(tmp_path):
    optimizer = Optimizer(boilers(tmp_path, extra=MACHINE).config)
    with pytest.raises(ValueError, match=r"The constraint stem is not in the unit file. Did you mean steam\?"):
        run(optimizer, 1, switched_off=["stem"])
    with pytest.raises(ValueError, match="The machine B2 is not in the unit file"):
        run(optimizer, 1, out_of_service=["B2"])
