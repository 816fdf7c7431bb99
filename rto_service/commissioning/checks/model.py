"""The model over the whole box, and beside the plant."""

import time
from collections.abc import Mapping
from itertools import compress, product

import numpy as np

from rto_service.arrays import Array
from rto_service.commissioning.checks.findings import Findings
from rto_service.errors import ModelError, ModelTimeout
from rto_service.optimizer.adaptation.situation import Point, Situation, Terrain
from rto_service.optimizer.adaptation.solve import Programme
from rto_service.optimizer.adaptation.survey import Survey, design
from rto_service.optimizer.problem.problem import Problem
from rto_service.optimizer.problem.scaling import Box
from rto_service.optimizer.problem.terms import Terms
from rto_service.records import Outcome
from rto_service.text import aligned, assignments, duration, listing, number

CORNERS_UP_TO = 4  # inputs
ITERATION_CALLS = 8  # for each input: a generous figure for the default estimator


def _situation(problem: Problem, u: Array, prices: Mapping[str, float]) -> Situation:
    """As if the plant were the model."""
    size, y = len(u), problem.model.outputs(u, problem.nominal_disturbances)
    point = Point(u=u, y=y, errors=0 * y, disturbances=problem.nominal_disturbances, index=0, elapsed=1.0)
    whole, values = Box(np.zeros(size), np.ones(size)), np.array([prices[name] for name in problem.config.prices])
    terms, rng = Terms.of(problem.config, problem.config.line_up_rules), np.random.default_rng(0)
    return Situation(problem, point, Terrain(), values, whole, terms, np.ones(size), 1.0, 1.0, rng)


def check_model(problem: Problem, present: Mapping[str, float], findings: Findings) -> None:
    """`present` holds the good values of the plant's tags, if it was reached."""
    if problem.model.absent:
        findings.facts.append("There is no model, so the service will learn from the plant alone.")
        _check_expressions(problem, findings)
        return
    config, size = problem.config, len(problem.config.inputs)
    points = design(size, 8 + 4 * size)
    points = np.vstack([points, list(product((0.0, 1.0), repeat=size))]) if size <= CORNERS_UP_TO else points
    working, outputs, failures, started = [], [], [], time.perf_counter()
    for u in points:
        try:
            outputs.append(problem.model.outputs(u, problem.nominal_disturbances))
            working.append(u)
        except ModelError as error:
            failures.append(error)
            if isinstance(error, ModelTimeout):
                break
    tried = len(working) + len(failures)
    per_call = (time.perf_counter() - started) / tried
    findings.facts.append(
        f"The model was run at {tried} points of the box, and takes {number(1000 * per_call, 2)} ms a call."
    )
    if failures:
        findings.problems.append(
            f"The model fails at {len(failures)} of {tried} points. It {failures[0]}. Mend it, or narrow the ranges."
        )
    if flaw := problem.model.flaw:
        findings.warnings.append(f"The FMU's description breaks the standard, and is used all the same: {flaw}.")
    if (
        config.model
        and config.model.fmu
        and len(outputs) > 1
        and (still := list(compress(config.outputs, np.ptp(outputs, axis=0) == 0)))
    ):
        findings.warnings.append(f"In the FMU, {listing(still)} responds to no input. Check model.fmu_names.")
    if (needed := per_call * (ITERATION_CALLS * size + size**2)) > config.adaptation.timeout:
        findings.warnings.append(f"An iteration may take {duration(needed)}. Raise adaptation.timeout.")
    prices = {name: present.get(name, spec.value) for name, spec in config.prices.items()}
    try:
        _compare(problem, present, findings)
        if unknown := [name for name, value in prices.items() if value is None]:
            findings.facts.append(f"The model's optimum cannot be worked out without a value for {listing(unknown)}.")
        elif working and not any(isinstance(failure, ModelTimeout) for failure in failures):
            _survey(
                _situation(problem, working[0], {name: value or 0.0 for name, value in prices.items()}),
                working,
                findings,
            )
    except ModelError as error:
        findings.problems += [] if failures else [f"The model {error}. Mend it, or the expression."]


def _check_expressions(problem: Problem, findings: Findings) -> None:
    """What can be told without outputs: an expression that is never defined, or a limit on inputs that is never met."""
    config, rng = problem.config, np.random.default_rng(0)
    u = np.clip(rng.uniform(-0.3, 1.3, (2000, len(config.inputs))), 0, 1)
    prices = np.array([1.0 if spec.value is None else spec.value for spec in config.prices.values()])
    values = problem.functions(
        u, 10 ** rng.uniform(-3, 6, (len(u), len(config.outputs))), problem.nominal_disturbances, prices
    )
    for index, (label, rule) in enumerate(zip(problem.labels, problem.expressions, strict=True)):
        if not np.isfinite(values[:, index]).any():
            findings.problems.append(f"{label} has no finite value anywhere. Check its expression.")
        elif index and rule.names <= config.inputs.keys() and not _can_hold(values[:, index], equal=rule.equality):
            findings.warnings.append(f"No point was found within the ranges that meets {label}. Check its limit.")


def _can_hold(excesses: Array, *, equal: bool) -> bool:
    return bool((excesses <= 0).any() and (not equal or (excesses >= 0).any()))


def _structure(problem: Problem) -> list[str]:
    config = problem.config
    variables = np.array([*config.inputs, *config.disturbances], dtype=object)
    own = [
        f"{name} on {' and '.join(variables[row])}"
        for name, row in zip(config.outputs, problem.structure, strict=True)
        if not row.all()
    ]
    return [f"These outputs are believed to depend on a few variables only: {listing(own, 6)}."] if own else []


def _survey(situation: Situation, working: list[Array], findings: Findings) -> None:
    problem, survey = situation.problem, Survey(situation)
    effects = np.max([np.abs(survey.surface.slopes(u)) / survey.spread[:, None] for u in working[:4]], axis=(0, 1))
    if idle := [name for name, effect in zip(problem.config.inputs, effects, strict=True) if effect < 1e-7]:
        findings.warnings.append(
            f"In the model, {listing(idle, 50)} has no effect on the objective or a constraint. Add its effect, "
            "unless it is to be learnt."
        )
    findings.facts += _structure(problem)
    best = Programme(survey.surface, situation.limits, survey.spread, situation.terms).solve(working[:3])
    config, where = problem.config, assignments(problem.scaling.named(best.u), 50)
    if best.outcome is Outcome.OPTIMAL:
        limiting = [name for name, price in zip(config.constraints, best.shadow_prices, strict=True) if price]
        value = f"{number(config.objective.sign * best.cost, 6)} {config.objective.unit}".strip()
        findings.facts.append(
            f"The model's own optimum is {value}, at {where}"
            + f", limited by {listing(limiting)}" * bool(limiting)
            + "."
        )
    elif best.outcome is Outcome.INFEASIBLE:
        findings.warnings.append(
            f"In the model, no point meets every constraint. The nearest is {where}. Check the limits."
        )
    else:
        findings.warnings.append("The model's own optimum could not be found. Check that the model is smooth.")


def _compare(problem: Problem, present: Mapping[str, float], findings: Findings) -> None:
    config = problem.config
    if not present.keys() >= {*config.inputs, *config.disturbances}:
        return
    predicted = problem.model.outputs(
        problem.scaling.scaled(present), np.array([present[name] for name in config.disturbances])
    )
    rows = [
        (name, number(present[name], 5), number(value, 5), number(present[name] - value, 3), config.outputs[name].unit)
        for name, value in zip(config.outputs, predicted, strict=True)
        if name in present
    ]
    findings.facts.append("Plant against model now, from one sample that need not be steady:")
    findings.facts += [f"  {line}" for line in aligned([("Output", "Plant", "Model", "Gap", ""), *rows])]
