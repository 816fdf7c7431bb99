"""Fitting one output under each of its hypotheses, averaged over amplitudes and noise levels.

One eigendecomposition for each hypothesis gives every amplitude and noise level at almost no further cost.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rto_service.arrays import Array, Mask
from rto_service.optimizer.estimators.gaussian_process.model.hyperparameters import Hyperparameters
from rto_service.optimizer.estimators.gaussian_process.model.kernels import (
    COUPLINGS,
    DRIFTS,
    OFFSET,
    SHAPES,
    Kernels,
)
from rto_service.optimizer.estimators.gaussian_process.model.noise import Noise, independent, log_prior, wandering
from rto_service.optimizer.estimators.gaussian_process.model.tail import tail_covariance, unsettled
from rto_service.optimizer.estimators.gaussian_process.model.wander import Suspicion, Wander

AMPLITUDES = np.geomspace(0.004, 32.0, 27)  # from a model that is all but exact to one that says nothing
TYPICAL_AMPLITUDE, AMPLITUDE_DOUBT = 0.5, 1.0  # the prior's median, and its standard deviation in the logarithm
TYPICAL_SHIFT = 1.0  # of an output by an upset: as much as the inputs can do to it
# A model that is right along the path so far may still be wrong across it. Until every direction has been tried over
# this distance, the amplitude stays above a floor.
TRIED, UNTRIED_AMPLITUDE = 0.03, 0.2


@dataclass(frozen=True)
class Data:
    """Points along the first axis, outputs along the second. Outputs are in units of their spread."""

    places: Array
    inputs: int  # how many of a place's variables are inputs
    own: Mask  # outputs by variables
    model: Array  # less its mean
    gaps: Array  # plant minus model; NaN where a point says nothing of an output
    errors: Array  # the parts that no two points share; NaN where not given
    doubts: Array  # of the results that were carried over to a steady state
    counts: Array
    ages: Array
    jumps: Array  # how many abrupt changes of each output have come since
    upsets: Array  # how many of those were upsets
    times: Array  # in windows
    spans: Array
    tail_time: float = 1.0  # the time constant of a tail, in windows

    @cached_property
    def unsettled(self) -> Array:
        return unsettled(self.places, self.times, self.tail_time)

    @cached_property
    def offsets(self) -> Array:
        """The latest gap of each output, about which its regression is centred."""
        latest = len(self.gaps) - 1 - np.argmax(np.isfinite(self.gaps[::-1]), axis=0)
        return np.asarray(np.nan_to_num(self.gaps[latest, np.arange(self.gaps.shape[1])]))


class Component(NamedTuple):
    """One output under one hypothesis. Points that say nothing of it have zero weight."""

    output: int
    hypothesis: Hyperparameters  # with the wander's size as it was fitted
    evidence: float  # the logarithm, without the prior of the coupling
    amplitude: float  # squared
    noise: float  # variance of a new observation
    mean_weights: Array
    root: Array  # the data explain the square of a kernel row times this


class Fitter:
    """Keeps the kernel matrices that several outputs or hypotheses share."""

    def __init__(self, data: Data) -> None:
        self._data = data
        self._couplings: dict[int, Array] = {}
        self._basis: tuple[bytes, ...] | None = None  # the variables and changes that the next three rest on
        self._shapes: dict[int, Array] = {}
        self._drift = self._jumps = np.zeros(0)

    def fit(self, output: int, hypotheses: list[Hyperparameters], prior: Suspicion) -> list[Component]:
        data = self._data
        rows = np.isfinite(data.gaps[:, output])
        gaps, shifts = _spliced(data.gaps[rows, output] - data.offsets[output], data.upsets[rows, output])
        amplitudes = self._amplitudes(output, rows)
        noises = {
            wander: self._noise(output, rows, wander, prior)
            for wander in {hypothesis.wander for hypothesis in hypotheses}
        }
        found = []
        for hypothesis in hypotheses:
            kernel = self._kernel(output, hypothesis)
            part = _component(
                output,
                hypothesis,
                kernel if rows.all() else kernel[np.ix_(rows, rows)],
                gaps,
                noises[hypothesis.wander],
                amplitudes,
                shifts,
            )
            found.append(_spread_over(rows, part))
        return found

    def _kernel(self, output: int, hypothesis: Hyperparameters) -> Array:
        data, (shape, drift) = self._data, hypothesis.choice
        own, model = data.own[output], data.model[:, output]
        jumps, upsets = data.jumps[:, output], data.upsets[:, output]
        places, kernels = data.places[:, own], Kernels(int(own[: data.inputs].sum()))
        if (basis := (own.tobytes(), jumps.tobytes(), upsets.tobytes())) != self._basis:
            self._basis, self._shapes = basis, {}
            self._drift, self._jumps = kernels.ageing(places, data.ages, jumps, upsets)
        if shape not in self._shapes:
            self._shapes[shape] = kernels.between(places, places, np.array([shape]))[0]
        kernel = (
            self._shapes[shape]
            + (SHAPES[shape].gain * np.outer(model, model) + self._jumps)
            + DRIFTS[drift].rate * self._drift
        )
        if hypothesis.tail:
            kernel += tail_covariance(data.unsettled[:, own], data.unsettled[:, own], kernels)
        return np.asarray(kernel + self._coupling(hypothesis.coupling) if hypothesis.coupling else kernel)

    def _coupling(self, kind: int) -> Array:
        if kind not in self._couplings:
            places = self._data.places
            self._couplings[kind] = Kernels(self._data.inputs).coupled(places, places, COUPLINGS[kind])
        return self._couplings[kind]

    def _amplitudes(self, output: int, rows: Mask) -> Array:
        data = self._data
        path = data.places[rows, : data.inputs][:, data.own[output, : data.inputs]]
        extents = np.linalg.svd(path - path.mean(axis=0), compute_uv=False) if path.size else np.zeros(0)
        all_tried = np.sum(extents > TRIED) == path.shape[1]
        return AMPLITUDES[(0.0 if all_tried else UNTRIED_AMPLITUDE) <= AMPLITUDES]

    def _noise(self, output: int, rows: Mask, wander: Wander | None, prior: Suspicion) -> Noise:
        data = self._data
        errors, doubts, counts = data.errors[rows, output], data.doubts[rows, output], data.counts[rows]
        if wander is None or not rows.any():
            return independent(errors, doubts, counts)
        return wandering(errors, doubts, counts, data.times[rows], data.spans[rows], wander, prior)


def _spliced(gaps: Array, upsets: Array) -> tuple[Array, int]:
    """The gaps with the step at each upset taken out, and how many there were.

    An upset may be far larger than the model's error. Left in, it would pass for that error, and blur every slope.
    """
    at_an_upset = np.diff(upsets) < 0
    steps = np.where(at_an_upset, np.diff(gaps), 0.0)
    return gaps + np.append(np.cumsum(steps[::-1])[::-1], 0.0)[: len(gaps)], int(at_an_upset.sum())


def _diagonalised(kernel: Array, whitening: Array) -> tuple[Array, Array, float]:
    """The kernel's strengths along axes in which the noise is white, and the logarithm of that change of volume."""
    if whitening.ndim == 1:
        strengths, axes = np.linalg.eigh(kernel * np.outer(whitening, whitening))
        axes, scales = axes * whitening[:, None], whitening
    else:
        strengths, axes = np.linalg.eigh(whitening @ kernel @ whitening.T)
        axes, scales = whitening.T @ axes, np.diag(whitening)
    return np.maximum(strengths, 0.0), axes, float(np.log(scales / np.sqrt(2 * np.pi)).sum())


def _component(
    output: int, hypothesis: Hyperparameters, kernel: Array, gaps: Array, noise: Noise, amplitudes: Array, shifts: int
) -> Component:
    """The gaps have the covariance amplitude² × kernel + level² × noise. Arrays are amplitudes by levels by axes."""
    strengths, axes, volume = _diagonalised(kernel, noise.whitening)
    projected, squared = gaps @ axes, amplitudes[:, None, None] ** 2
    variances = squared * strengths + noise.levels[:, None] ** 2
    likelihoods = -0.5 * np.sum(projected**2 / variances + np.log(variances), axis=2)
    # The offset's prior grows with the amplitude but is meant to say nothing: one logarithm gives that back.
    amplitude_priors = log_prior(amplitudes, TYPICAL_AMPLITUDE, AMPLITUDE_DOUBT) + np.log(amplitudes)
    amplitude_priors += shifts * np.log(OFFSET * amplitudes / TYPICAL_SHIFT)  # likewise for each new offset
    posteriors = likelihoods + (amplitude_priors[:, None] + noise.log_priors)

    odds = np.exp(posteriors - posteriors.max())
    shares = odds[:, :, None] / odds.sum()
    # Averaging the logarithm keeps the prior's long tail from making every variance huge.
    amplitude = float(np.exp(np.sum(shares * np.log(squared))))
    level = float(np.exp(np.sum(shares[:, :, 0] * np.log(noise.levels**2))))
    return Component(
        output,
        hypothesis._replace(wander=noise.wander and noise.wander._replace(size=noise.wander.size * level**0.5)),
        float(posteriors.max() + np.log(odds.sum() * hypothesis.prior) + volume),
        amplitude,
        level * (noise.independent + noise.shared),
        mean_weights=axes @ (np.sum(shares * squared / variances, axis=(0, 1)) * projected),
        root=axes * amplitude / np.sqrt(amplitude * strengths + level),
    )


def _spread_over(rows: Mask, component: Component) -> Component:
    if rows.all():
        return component
    weights, root = np.zeros(len(rows)), np.zeros((len(rows), len(rows)))
    weights[rows], root[np.ix_(rows, rows)] = component.mean_weights, component.root
    return component._replace(mean_weights=weights, root=root)
