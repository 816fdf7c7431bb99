"""Srinivasan, François and Bonvin: Table 1, on the dynamic CSTR, without noise and with the paper's gains."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from plant_sims.papers import Case, Row
from plant_sims.plant import Plant
from plant_sims.plants.cstr.plant import SPECIES, mismatched, reactor, twins
from plant_sims.process import Process
from plant_sims.truth import Truth
from rto_service.config.settings import Safety
from rto_service.optimizer import Optimizer
from rto_service.optimizer.estimators import estimator_class

DELTA = 0.4 / 50  # the paper's 0.4 L/h, as a share of the range
BAND = 0.01  # converged: the normalised cost stays this close to its final value
RIPPLE = 600  # hours: the common period of the sine waves, over which their effect is averaged out

# The paper's gains, and how many hours are run. One step of finite differences takes three waits of 50 h.
METHODS: dict[str, tuple[dict[str, Any], int]] = {
    "finite-difference": ({"law": "gradient", "gain": 0.003 * 150, "step": DELTA, "modifier_filter": 1.0}, 6000),
    "extremum-seeking": (
        {"time_constant": "1000h", "amplitude": DELTA, "periods": ["150h", "200h"], "filter_time": "200h"},
        12000,
    ),
    "multi-unit": ({"time_constant": "50h", "offset": DELTA}, 2400),
    "parameter-estimation": ({"time_constant": "10h", "fit_time": "1h"}, 400),
    "neighboring-extremal": ({"time_constant": "1h"}, 400),
    "self-optimizing": ({"time_constant": "1h"}, 400),
}
TABLE = {
    "finite-difference": "0.22 %, 1200 h; 0.07 %, 1200 h",
    "extremum-seeking": "0.44 %, 3000 h; 0.33 %, 4000 h",
    "multi-unit": "0.03 %, 150 h; 0.05 %, 150 h",
    "parameter-estimation": "0.001 %, 75 h; 6.82 %, 75 h",
    "neighboring-extremal": "0.50 %, 45 h; 4.89 %, 50 h",
    "self-optimizing": "0.84 %, 45 h; 17.39 %, 60 h",
}


def _plant(method: str, mismatch: bool, measured: str) -> Plant:
    """The paper has no rate limit, so the inputs may take a whole max_step in an hour."""
    plant = twins(2.5 if mismatch else 2.0) if method == "multi-unit" else mismatched() if mismatch else reactor()
    config = plant.using(method, **METHODS[method][0]).config
    fitted = {name for name in SPECIES if name[-1] in measured}
    outputs = {name: spec.model_copy(update={"fit": name in fitted}) for name, spec in config.outputs.items()}
    return replace(plant, config=config.model_copy(update={"outputs": outputs, "safety": Safety(ramp_time=3600.0)}))


def converge(method: str, mismatch: bool, measured: str = "ABCD") -> tuple[float, float]:
    """The loss in per cent over the last tenth of the run, and the hours to converge."""
    plant, hours = _plant(method, mismatch, measured), METHODS[method][1]
    config, truth, process = plant.config, Truth(plant), Process(plant)
    period = config.link.sample_period if estimator_class(method).continuous else config.steady_state.cycle
    optimizer, costs = Optimizer(config), []
    for _ in range(round(hours * 3600 / period)):
        process.advance(period)
        outputs = {name: process.outputs[name] for name in config.outputs}
        costs.append(truth.functions(process.setpoints, outputs)[0] / truth.optimum().objective)
        optimizer.observe(process.setpoints, outputs, elapsed=period)
        process.setpoints.update(optimizer.propose().inputs)
    final = float(np.mean(costs[-len(costs) // 10 :]))
    span = round(RIPPLE * 3600 / period) if method == "extremum-seeking" else 1
    outside = np.flatnonzero(np.abs(np.convolve(costs, np.ones(span) / span, "valid") - final) > BAND)
    return 100 * (1 - final), (int(outside[-1]) + 1 + span // 2) * period / 3600


def unadapted() -> list[float]:
    return [
        100 * Truth(plant).loss(plant.start) / Truth(plant).optimum().objective for plant in (reactor(), mismatched())
    ]


def _unadapted() -> list[Row]:
    ours = "; ".join(f"{loss:.2f} %" for loss in unadapted())
    return [Row("no adaptation: loss without mismatch; with it", "19.06 %; 26.35 %", ours)]


def _row(method: str, measured: str) -> list[Row]:
    results = [converge(method, mismatch, measured) for mismatch in (False, True)]
    ours = "; ".join(f"{max(loss, 0):.2f} %, {hours:.0f} h" for loss, hours in results)
    return [Row(method + f", measuring {', '.join(measured)}" * bool(measured), TABLE[method], ours)]


def cases() -> Iterator[Case]:
    yield _unadapted
    for index, method in enumerate(METHODS):
        for measured in ("ABCD", "AB", "BC") if index >= 3 else ("",):
            yield partial(_row, method, measured)
