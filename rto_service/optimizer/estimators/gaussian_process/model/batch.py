"""Evaluating many fitted components at once.

Most places that are asked for differ from the first in one or two inputs, as slopes are taken by differences. A
component with few variables of its own then sees few different places, and is evaluated only at those.
"""

from typing import NamedTuple

import numpy as np

from rto_service.arrays import Array, Indexes
from rto_service.optimizer.estimators.gaussian_process.model.fitting import Component, Data
from rto_service.optimizer.estimators.gaussian_process.model.kernels import COUPLINGS, SHAPES, Kernels


class View(NamedTuple):
    """Places as each component sees them."""

    places: Array  # in all variables
    own: Array  # the different ones, in its own variables. For each shape, unless all shapes see the same
    model: Array  # components by those
    back: Indexes | None  # components by places: which of those each place is


class Evaluation(NamedTuple):
    means: Array  # components by places
    variances: Array
    view: View
    explained: Array  # components by places by data. Unless they are coupled, only the different places


def likeness(data: Data, component: Component) -> tuple[int, int, int]:
    """Components that agree in this can share a batch."""
    own = data.own[component.output]
    return int(own[: data.inputs].sum()), int(own.sum()), component.hypothesis.coupling


class Batch:
    def __init__(self, data: Data, components: list[Component]) -> None:
        inputs, _, coupling = likeness(data, components[0])
        self._kernels, self._all = Kernels(inputs), Kernels(data.inputs)
        self._coupling = COUPLINGS[coupling] if coupling else None
        self._outputs = np.array([component.output for component in components])
        self._shapes = np.array([component.hypothesis.choice[0] for component in components])
        self._gains = np.array([SHAPES[shape].gain for shape in self._shapes])[:, None]
        self._shape_of: Indexes | slice = slice(None)
        self._variables: Indexes | None = None  # components by their own variables
        if data.own[self._outputs].all():  # dense outputs of one shape share its kernel
            self._shapes, self._shape_of = np.unique(self._shapes, return_inverse=True)
        else:
            self._variables = np.array([np.flatnonzero(own) for own in data.own[self._outputs]])
        self._amplitudes = np.array([component.amplitude for component in components])[:, None]
        self._weights = np.array([component.mean_weights for component in components])[:, :, None]
        self._roots = np.array([component.root for component in components])
        self._data = View(data.places, self._own(data.places), data.model.T[self._outputs], None)

    def means(self, places: Array, model: Array) -> Array:
        view = self._view(places, model)
        return self._means(view, self._kernel(view, self._data))

    def evaluate(self, places: Array, model: Array) -> Evaluation:
        view = self._view(places, model)
        rows = self._kernel(view, self._data)
        prior = self._kernels.at(view.own, self._shapes)[self._shape_of] + self._gains * view.model**2
        explained = rows @ self._roots
        if self._coupling:
            explained = _at_all(view, explained) + self._coupled(view, self._data) @ self._roots
            prior = _at_all(view, prior) + self._all.coupled(places[:1], places[:1], self._coupling)
        variances = np.maximum(self._amplitudes * prior - np.einsum("cmn,cmn->cm", explained, explained), 0.0)
        return Evaluation(
            self._means(view, rows), variances if self._coupling else _at_all(view, variances), view, explained
        )

    def interpolated(self, evaluation: Evaluation, rows: Indexes, series: Array) -> Array:
        """What these components would expect of other `series` than the gaps: components by places by series.

        The series come multiplied by each component's root, and divided by its amplitude.
        """
        found, back = evaluation.explained[rows] @ series, evaluation.view.back
        return np.asarray(found if self._coupling or back is None else found[np.arange(len(rows))[:, None], back[rows]])

    def covariances(self, first: Evaluation, second: Evaluation, shares: Array) -> tuple[Indexes, Array]:
        """The outputs that it has a part in, and that part: outputs by first by second."""
        outputs, leaders = np.unique(self._outputs, return_index=True)
        mixing = (self._outputs == outputs[:, None]) * shares

        def mixed(matrices: Array, *, different: bool) -> Array:
            """An output's components see the same places, so they are mixed before being spread over all."""
            found = np.tensordot(mixing, matrices, 1)
            if not different or first.view.back is None or second.view.back is None:
                return found
            rows, columns = first.view.back[leaders, :, None], second.view.back[leaders, None, :]
            return np.asarray(found[np.arange(len(outputs))[:, None, None], rows, columns])

        prior = self._amplitudes[:, :, None] * self._kernel(first.view, second.view)
        explained = first.explained @ second.explained.transpose(0, 2, 1)
        if not self._coupling:
            return outputs, mixed(prior - explained, different=True)
        coupled = (mixing @ self._amplitudes)[:, :, None] * self._coupled(first.view, second.view)
        return outputs, mixed(prior, different=True) + coupled - mixed(explained, different=False)

    def _own(self, places: Array) -> Array:
        return places if self._variables is None else places[:, self._variables].transpose(1, 0, 2)

    def _view(self, places: Array, model: Array) -> View:
        own, model = self._own(places), model.T[self._outputs]
        if self._variables is None:
            return View(places, own, model, None)
        different = (own != own[:, :1]).any(axis=2)
        back = np.cumsum(different, axis=1) * different
        chosen, components = np.zeros((len(own), back.max() + 1), dtype=np.intp), np.arange(len(own))[:, None]
        chosen[components, back] = np.arange(len(places)) * different
        return View(places, own[components, chosen], model[components, chosen], back)

    def _kernel(self, first: View, second: View) -> Array:
        """Without the coupling."""
        shapes = self._kernels.between(first.own, second.own, self._shapes)[self._shape_of]
        return np.asarray(shapes + self._gains[:, :, None] * (first.model[:, :, None] * second.model[:, None, :]))

    def _coupled(self, first: View, second: View) -> Array:
        assert self._coupling
        return self._all.coupled(first.places, second.places, self._coupling)

    def _means(self, view: View, rows: Array) -> Array:
        means = _at_all(view, (rows @ self._weights)[:, :, 0])
        return means + self._weights[:, :, 0] @ self._coupled(view, self._data).T if self._coupling else means


def _at_all(view: View, values: Array) -> Array:
    """From components by different places, to components by all places."""
    return values if view.back is None else values[np.arange(len(values))[:, None], view.back]
