"""The ways of running a plant in time that a study sets side by side. Those that learn use the same estimator."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from plant_sims.dcs.control import Dcs
from plant_sims.lock_step import LockStep
from plant_sims.study.model_alone import ModelAlone
from plant_sims.study.score import Run, Scorer, Yardstick
from rto_service.optimizer import Optimizer
from rto_service.records import Iteration
from rto_service.service.ports import Listener

SERVICE, WITHOUT_TRIMS, MODEL_ALONE = "this service", "without trims", "model alone"
AVERAGING_TIMES = 1, 2, 4  # windows


class _Scoring(Listener):
    """A listener that hands each observation of the service to the scorer."""

    def __init__(self, scorer: Scorer) -> None:
        self._scorer = scorer

    def iterated(self, iteration: Iteration, row: int | None, *, quiet: bool) -> None:
        self._scorer.observed(iteration.observation)


def supervised(yardstick: Yardstick, seed: int, detector: str | None = None, *, trim: bool = True) -> Run:
    """The real supervisor, detector and optimiser, in lock-step. It trims if the unit file and `trim` both say so."""
    plant = yardstick.plant if trim else yardstick.plant.trimming(False)
    if detector:
        timing = plant.config.steady_state.model_copy(update={"detector": detector})
        plant = replace(plant, config=plant.config.model_copy(update={"steady_state": timing}))
    scorer = Scorer(yardstick, (dcs := Dcs(plant, seed=seed)).process)
    service = LockStep(dcs, _Scoring(scorer))
    for _ in range(yardstick.stride * len(yardstick.times)):
        service.tick()
        service.sample()
        scorer.sampled(service.clock.time)
    return scorer.result()


def fixed_time(yardstick: Yardstick, seed: int, windows: int) -> Run:
    """Wait min_wait after each move and take plain means, steady or not. The noise is left to the estimator."""
    config = yardstick.plant.config
    timing, period, names = config.steady_state, config.link.sample_period, list(config.measurements)
    dcs, optimizer = Dcs(yardstick.plant, seed=seed), Optimizer(config)
    scorer, setpoints = Scorer(yardstick, dcs.process), dcs.process.setpoints
    opens, rows = timing.wait, list[list[float]]()
    for time in (period * np.arange(1, yardstick.stride * len(yardstick.times) + 1)).tolist():
        dcs.advance(time)
        if time > opens:
            rows.append([dcs.values[name] for name in names])
        if len(rows) * period >= windows * timing.window:
            means, rows = dict(zip(names, np.mean(rows, axis=0).tolist(), strict=True)), []
            outputs, disturbances = ({name: means[name] for name in of} for of in (config.outputs, config.disturbances))
            optimizer.observe(setpoints, outputs, disturbances, prices=yardstick.plant.prices)
            if (wished := optimizer.propose().inputs) != setpoints:
                setpoints.update(wished)
                opens = time + timing.wait
        scorer.sampled(time)
    return scorer.result()


def model_alone(yardstick: Yardstick, seed: int) -> Run:
    """The uncorrected model's optimum for the measured disturbances, at the service's pace."""
    plant, period = yardstick.plant, yardstick.plant.config.link.sample_period
    dcs, table = Dcs(plant, seed=seed), ModelAlone(plant.config, plant.start)
    scorer = Scorer(yardstick, dcs.process)
    for time in (period * np.arange(1, yardstick.stride * len(yardstick.times) + 1)).tolist():
        dcs.advance(time)
        dcs.process.setpoints.update(table.step(time, dcs.values))
        scorer.sampled(time)
    return scorer.result()


RIVALS: dict[str, Callable[[Yardstick, int], Run]] = {
    SERVICE: supervised,
    WITHOUT_TRIMS: partial(supervised, trim=False),
    "drift-spread detector": partial(supervised, detector="drift-spread", trim=False),
    **{f"fixed time, {count} × window": partial(fixed_time, windows=count) for count in AVERAGING_TIMES},
    MODEL_ALONE: model_alone,
}
