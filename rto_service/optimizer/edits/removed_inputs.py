"""An input that is removed stays where it was left. So each observation is carried over to that value."""

from collections.abc import Sequence

import numpy as np

from rto_service.arrays import Array, Mask
from rto_service.optimizer.adaptation.situation import Point
from rto_service.optimizer.estimators.gaussian_process.data.training_set import FIRST_CHOICE
from rto_service.optimizer.estimators.gaussian_process.model.fitting import Data
from rto_service.optimizer.estimators.gaussian_process.model.hyperparameters import Hyperparameters, rivals
from rto_service.optimizer.estimators.gaussian_process.model.noise import TYPICAL_NOISE
from rto_service.optimizer.estimators.gaussian_process.model.regression import Regression
from rto_service.optimizer.estimators.gaussian_process.model.wander import suspicion

SAME = 1e-3  # of its range
DOUBTED = 2.0  # times the correction's standard deviation, since the points share much of that error


def is_elsewhere(point: Point, removed: Mask, last: Point) -> bool:
    return bool(np.any(np.abs(point.u - last.u)[removed] > SAME))


def as_left(points: Sequence[Point], removed: Mask, last: Point, own: Mask, changes: Sequence[int]) -> list[Point]:
    """The correction is fitted to the points alone, since the model no longer has these inputs.

    `own` is outputs by inputs and disturbances, and `changes` are the first points after abrupt changes.
    """
    readings = np.array([point.readings for point in points])
    outputs = own[:, : len(removed)][:, removed].any(axis=1) & (np.isfinite(readings).sum(axis=0) > 1)
    if not (outputs.any() and any(is_elsewhere(point, removed, last) for point in points)):
        return list(points)
    spread = np.maximum(np.nanstd(readings[:, outputs], axis=0), 1e-300)
    data = _data(points, outputs, spread, own, changes)
    prior = suspicion(TYPICAL_NOISE, TYPICAL_NOISE, restless=False)
    hypotheses = [rivals(Hyperparameters(FIRST_CHOICE), len(points), prior, sparse=False)] * len(spread)
    regression = Regression(data, hypotheses, [prior] * len(spread), np.zeros(len(spread), dtype=bool))

    left = data.places.copy()
    left[:, np.flatnonzero(removed)] = last.u[removed] - 0.5
    then, now = (regression.forecast(places, data.model) for places in (data.places, left))
    variances = then.variance + now.variance - 2 * np.einsum("iio->io", regression.covariance(then, now))
    shifts, doubts = np.zeros((2, *readings.shape))
    shifts[:, outputs] = (now.mean - then.mean) * spread
    doubts[:, outputs] = DOUBTED * np.sqrt(np.maximum(variances, 0.0)) * spread
    noise = np.full(len(outputs), np.nan)
    noise[outputs] = np.sqrt(regression.noise) * spread
    return [
        _corrected(point, shift, doubt, noise) if is_elsewhere(point, removed, last) else point
        for point, shift, doubt in zip(points, shifts, doubts, strict=True)
    ]


def _corrected(point: Point, shift: Array, doubt: Array, noise: Array) -> Point:
    def widened(errors: Array) -> Array:
        return np.hypot(np.where(np.isnan(errors), noise, errors), doubt)

    own_noise = None if point.noise is None else widened(point.noise)
    return point.model_copy(update={"y": point.y + shift, "errors": widened(point.errors), "noise": own_noise})


def _data(points: Sequence[Point], outputs: Mask, spread: Array, own: Mask, changes: Sequence[int]) -> Data:
    readings = np.array([point.readings[outputs] for point in points])
    disturbances, indexes = np.array([one.disturbances for one in points]), np.array([one.index for one in points])
    middle = disturbances.mean(axis=0)
    sizes = np.maximum(np.abs(middle), np.ptp(disturbances, axis=0)) + 1e-300
    jumps = np.outer(np.less.outer(indexes, changes).sum(axis=1), np.ones(len(spread)))
    return Data(
        places=np.hstack([[point.u - 0.5 for point in points], (disturbances - middle) / sizes]),
        inputs=len(points[0].u),
        own=own[outputs],
        model=np.zeros_like(readings),
        gaps=(readings - np.nanmean(readings, axis=0)) / spread,
        errors=np.array([point.independent_errors[outputs] for point in points]) / spread,
        doubts=np.outer([point.doubt for point in points], 1 / spread),
        counts=np.array([float(point.count) for point in points]),
        ages=(indexes.max() - indexes).astype(float),
        jumps=jumps,
        upsets=0 * jumps,
        times=indexes.astype(float),
        spans=np.zeros(len(points)),
    )
