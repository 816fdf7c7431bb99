"""Gaussian-process regression of plant minus model: for each output, a mixture of its likeliest hypotheses."""

from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple

import numpy as np

from rto_service.arrays import Array, Mask
from rto_service.optimizer.estimators.gaussian_process.model.batch import Batch, Evaluation, likeness
from rto_service.optimizer.estimators.gaussian_process.model.couplings import may_be_coupled, weighed_by_coupling
from rto_service.optimizer.estimators.gaussian_process.model.fitting import Component, Data, Fitter
from rto_service.optimizer.estimators.gaussian_process.model.hyperparameters import Hyperparameters
from rto_service.optimizer.estimators.gaussian_process.model.kernels import WIDEST, Kernels
from rto_service.optimizer.estimators.gaussian_process.model.lone_coupling import LoneCouplings, Suspense
from rto_service.optimizer.estimators.gaussian_process.model.tail import tail_covariance, unsettled
from rto_service.optimizer.estimators.gaussian_process.model.wander import Suspicion

KEPT = 3  # most hypotheses in an output's mixture: each costs time at every evaluation
LEAST_ODDS = 0.05  # against the best, below which a hypothesis hardly changes the mixture
# The coupled hypothesis spreads its doubt over all inputs, but a real coupling is often one strong one, and the search
# for profit is drawn to just that input. So limits take its standard deviation this many times.
ONE_STRONG = 2.0


class Forecast(NamedTuple):
    """Points by outputs."""

    mean: Array
    variance: Array
    wary: Array  # the variance that limits go by
    parts: list[Evaluation]
    suspenses: list[Suspense]


class _Part(NamedTuple):
    component: Component
    share: float  # in its output's mixture
    feared: bool = False


def _mixture(found: list[Component], *, wary: bool) -> tuple[list[_Part], float]:
    """The hypotheses of one output that count, and the logarithm of their evidence."""
    odds = np.exp([component.evidence - found[0].evidence for component in found])
    kept = odds * (np.arange(len(odds)) < KEPT) * (odds > LEAST_ODDS)
    widest = next((index for index, component in enumerate(found) if component.hypothesis.coupling == WIDEST), None)
    feared = widest if wary else None
    parts = [
        _Part(component, share, index == feared)
        for index, (component, share) in enumerate(zip(found, kept / kept.sum(), strict=True))
        if share or index == feared
    ]
    return parts, found[0].evidence + float(np.log(odds[:KEPT].sum()))


class Regression:
    def __init__(
        self, data: Data, hypotheses: list[list[Hyperparameters]], priors: list[Suspicion], limited: Mask
    ) -> None:
        """`limited` marks the outputs that a limit depends on."""
        self._data, fitter, parts = data, Fitter(data), list[_Part]()
        self.evidence, self.best = np.zeros(len(hypotheses)), list[Hyperparameters]()  # for each output
        fits = [fitter.fit(output, *pair) for output, pair in enumerate(zip(hypotheses, priors, strict=True))]
        for output, found in enumerate(weighed_by_coupling(fits)):
            mixture, self.evidence[output] = _mixture(
                found, wary=bool(limited[output]) and may_be_coupled(fits[output])
            )
            self.best.append(found[0].hypothesis)
            parts += mixture

        parts.sort(key=lambda part: likeness(data, part.component))
        self._components = components = [part.component for part in parts]
        groups = [list(alike) for _, alike in groupby(components, lambda c: likeness(data, c))]
        self._batches = [Batch(data, group) for group in groups]
        self._outputs = np.array([component.output for component in components])
        belongs = self._outputs[:, None] == np.arange(len(hypotheses))
        self._mixing = belongs * np.array([part.share for part in parts])[:, None]
        self._fearing = belongs * np.array([float(part.feared) for part in parts])[:, None]
        self._lone = dict(self._lone_couplings(groups, limited & ~data.own.all(axis=1)))

        self.noise: Array = np.array([component.noise for component in components]) @ self._mixing
        readings = data.counts @ np.isfinite(data.gaps)
        self.freedom: Array = np.maximum(readings - data.own.sum(axis=1), 1.0)  # the degrees that the noise rests on
        sizes = np.array(
            [component.hypothesis.wander.size if component.hypothesis.wander else 0.0 for component in components]
        )
        self.wander: Array = sizes**2 @ self._mixing  # its variance from moment to moment

    def _lone_couplings(self, groups: list[list[Component]], feared: Mask) -> Iterator[tuple[int, LoneCouplings]]:
        """For each batch that holds the best hypothesis of such an output."""
        for number, (batch, group) in enumerate(zip(self._batches, groups, strict=True)):
            concerned = np.array([feared[part.output] and part.hypothesis == self.best[part.output] for part in group])
            if concerned.any():
                yield number, LoneCouplings(self._data, batch, group, concerned)

    def misfits(self) -> Array:
        """Outputs by points: by how many standard deviations the other points fail to predict each."""
        worst = np.zeros(self._data.gaps.T.shape)
        for component, counts in zip(self._components, self._mixing.any(axis=1), strict=True):
            if counts:
                misfit = np.abs(component.mean_weights) / np.maximum(np.linalg.norm(component.root, axis=1), 1e-300)
                worst[component.output] = np.maximum(worst[component.output], misfit)
        return worst

    def mean(self, places: Array, model: Array) -> Array:
        """As in `forecast`, and much cheaper."""
        means = np.vstack([batch.means(places, model) for batch in self._batches])
        return np.asarray(means.T @ self._mixing + self._data.offsets)

    def forecast(self, places: Array, model: Array) -> Forecast:
        """Plant minus model as it is now, without measurement noise."""
        parts = [batch.evaluate(places, model) for batch in self._batches]
        means, variances = np.vstack([part.means for part in parts]), np.vstack([part.variances for part in parts])
        mean = means.T @ self._mixing
        about_the_mean = (variances + (means - mean.T[self._outputs]) ** 2).T
        variance = about_the_mean @ self._mixing
        wary, suspenses = variance.copy(), [couplings.at(parts[number]) for number, couplings in self._lone.items()]
        for couplings, suspense in zip(self._lone.values(), suspenses, strict=True):
            wary[:, couplings.outputs] += suspense.feared.T
            variance[:, couplings.outputs] += np.sum(suspense.effects**2, axis=2).T
        wary = np.maximum(np.maximum(wary, variance), self._heavy_tailed(about_the_mean @ self._fearing))
        return Forecast(mean + self._data.offsets, variance, wary, parts, suspenses)

    def tails(self, place: Array, time: float) -> Array:
        """By how much each output would be off its steady state, in a further observation."""
        if not any(component.hypothesis.tail for component in self._components):
            return np.zeros(len(self.best))
        data, found = self._data, np.zeros(len(self._components))
        left = unsettled(np.vstack([data.places, place]), np.append(data.times, time), data.tail_time)[-1]
        for number, component in enumerate(self._components):
            if component.hypothesis.tail:
                own = data.own[component.output]
                kernels = Kernels(int(own[: data.inputs].sum()))
                found[number] = tail_covariance(left[own], data.unsettled[:, own], kernels) @ component.mean_weights
        return np.asarray(found @ self._mixing)

    def _heavy_tailed(self, variance: Array) -> Array:
        """It is raised where it is large next to the noise, which is where nothing has been tried."""
        return np.asarray(variance + (ONE_STRONG**2 - 1) * variance**2 / (variance + self.noise))

    def covariance(self, first: Forecast, second: Forecast) -> Array:
        """First by second by outputs."""
        total, shares = np.zeros((len(self.best), len(first.mean), len(second.mean))), self._mixing.sum(axis=1)
        for batch, one, other in zip(self._batches, first.parts, second.parts, strict=True):
            own, shares = np.split(shares, [len(one.means)])
            outputs, part = batch.covariances(one, other, own)
            total[outputs] += part
        for couplings, here, there in zip(self._lone.values(), first.suspenses, second.suspenses, strict=True):
            total[couplings.outputs] += here.effects @ there.effects.transpose(0, 2, 1)
        return total.transpose(1, 2, 0)
