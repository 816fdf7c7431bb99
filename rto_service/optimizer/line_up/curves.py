"""What each machine adds to the cost and to each constraint, along its load, by the corrected model."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from rto_service.arrays import Array, Mask
from rto_service.optimizer.estimators.gaussian_process.data.learner import Learner
from rto_service.optimizer.estimators.gaussian_process.model.regression import Forecast, Regression
from rto_service.optimizer.line_up.commitment import Table
from rto_service.optimizer.problem.totals import Ranges

LEVELS = 7  # of each unit's load. Straight lines between so many miss a usual curve by about a thousandth
MODEL_ERROR = 0.05, 0.25  # the least and the most share by which a data sheet is taken to miss a machine
NUDGE = 1e-4  # of an output's spread, for the cost's slopes


class Outlook(NamedTuple):
    """The unit at some points, each with its own line-up."""

    u: Array  # points by inputs
    running: Mask  # points by machines
    y: Array  # points by outputs. NaN where the model fails
    forecast: Forecast


class MachineCurves:
    """Varies one unit at a time from the present point. The units are the machines, and then the other inputs."""

    def __init__(
        self,
        learner: Learner,
        regression: Regression,
        now: Mapping[str, float],
        out_of_service: Collection[str],
        untried: Collection[str],
        ranges: Ranges,
        back_offs: Mapping[str, float],
    ) -> None:
        """`now` has the inputs, disturbances and prices. `ranges` are those of the inputs that are in service."""
        self._learner, self._regression, self._now = learner, regression, now
        self._problem = problem = learner.situation.problem
        config, scaling = problem.config, problem.scaling
        self._back_offs = np.array([0.0, *(back_offs.get(name, 0.0) for name in config.constraints)])
        self._disturbances = np.array([now[name] for name in config.disturbances])
        machines, members = list(config.machines), config.members_of(config.machines)
        others = [name for name in config.inputs if name not in members]
        self.names = [*machines, *others]
        self.running: Mask = np.array([name not in out_of_service for name in machines])
        self.untried: Mask = np.array([name in untried for name in machines])
        self._own_inputs, self._own_outputs = (
            np.array([np.isin(list(table), config.machines[name].members) for name in machines])
            for table in (config.inputs, config.outputs)
        )
        self._owners = np.array([np.isin(["", *config.constraints], config.dormant([name])) for name in machines])
        self._zero = scaling.scaled(dict.fromkeys(config.inputs, 0.0))

        idle = config.members_of(out_of_service)
        ends = {name: (spec.min, spec.max) if name in idle else ranges[name] for name, spec in config.inputs.items()}
        low, high = (scaling.scaled({name: both[side] for name, both in ends.items()}) for side in (0, 1))
        self._here = np.where(np.isin(list(config.inputs), list(idle)), 0.5, scaling.scaled(now))
        self._levels = low + np.linspace(0.0, 1.0, LEVELS)[:, None] * (high - low)
        loads = [*map(config.loads_of, machines), *([name] for name in others)]
        self._loads = np.array([np.isin(list(config.inputs), names) for names in loads])
        self._sweeps = self._swept()

    def table(self, values: Mapping[str, float]) -> Table:
        """Under these disturbances and prices. They act through the expressions: the outputs stay as they are now."""
        sweeps, count = self._sweeps, len(self.running)
        functions = self._functions(sweeps, sweeps.y, values) + self._back_offs
        here, swept = functions[0], functions[1:].reshape(len(self.names), 1 + LEVELS, -1)
        without, levels = swept[:, :1], swept[:, 1:]
        effects, base = levels - without, here - (here - without[:, 0]).sum(axis=0)

        # A constraint that concerns one machine alone holds only while that runs.
        owners, owned = self._owners, self._owners.any(axis=0)
        effects[..., owned], base[owned] = 0.0, 0.0
        effects[:count] = np.where((owners & (owners.sum(axis=0) == 1))[:, None], levels[:count], effects[:count])
        return Table(base, np.where(np.isfinite(base), effects, 0.0))

    def guesswork(self) -> Array:
        """For each unit that has never been seen running: by how much the model may well miss its cost.

        That is the share by which the model misses the machines that run now, at the middle of its range.
        """
        sweeps, learner, count = self._sweeps, self._learner, len(self.running)
        gaps = sweeps.forecast.mean[0] * learner.spread
        known = (self.running & ~self.untried) @ self._own_outputs[:, learner.outputs]
        shares = gaps[known] / np.maximum(np.abs(sweeps.y[0, learner.outputs][known]), 1e-300)
        share = np.clip(np.sqrt(np.mean(shares**2)) if shares.size else 0.0, *MODEL_ERROR)
        costs = (self._weights(sweeps) / learner.spread * sweeps.y[:, learner.outputs])[1:]
        middles = costs.reshape(len(self.names), 1 + LEVELS, -1)[:count, 1 + LEVELS // 2]
        own = np.abs(np.nansum(middles * self._own_outputs[:, learner.outputs], axis=1))
        return np.append(share * own * self.untried, np.zeros(len(self.names) - count))

    def saving(self, first: Array, second: Array) -> tuple[float, float]:
        """From one dispatch to another, with its standard deviation. Each has the units' shares of their levels."""
        shares = np.array([first, second])
        mixed = np.einsum("dul,li,ui->di", shares, self._levels, self._loads)
        u = np.where(self._loads.any(axis=0), mixed, self._here)
        both = self._at(u, shares.sum(axis=2)[:, : len(self.running)] > 0.5)
        costs, signed = self._functions(both, both.y, {})[:, 0], self._weights(both) * [[1.0], [-1.0]]
        signed = signed * ~(self.untried @ self._own_outputs[:, self._learner.outputs])
        variance = np.einsum("ao,abo,bo->", signed, self._regression.covariance(both.forecast, both.forecast), signed)
        variance += self.guesswork()[: len(self.running)] ** 2 @ (both.running[0] != both.running[1])
        return float(np.nan_to_num(costs[0] - costs[1])), float(np.sqrt(np.fmax(variance, 0.0)))

    def _swept(self) -> Outlook:
        """The present point. Then for each unit, the point without it and those with it at each level."""
        points, line_ups = [self._here], [self.running]
        for unit, loads in enumerate(self._loads):
            this = np.arange(len(self.running)) == unit
            points += [self._here, *np.where(loads, self._levels, self._here)]
            line_ups += [self.running & ~this, *[self.running | this] * LEVELS]
        return self._at(np.array(points), np.array(line_ups))

    def _at(self, u: Array, running: Mask) -> Outlook:
        learner, model = self._learner, self._problem.model
        u = np.where(~running @ self._own_inputs, self._zero, u)
        modelled = np.tile(learner.scales.middle, (len(u), 1))
        works = np.array([model.works_at(point, self._disturbances) for point in u])
        for row in np.flatnonzero(works & (not model.absent)):
            modelled[row] = model.outputs(u[row], self._disturbances)[learner.outputs]
        places = learner.places(u, self._disturbances)
        forecast = self._regression.forecast(places, (modelled - learner.scales.middle) / learner.spread)
        y = np.zeros((len(u), self._own_outputs.shape[1]))
        y[:, learner.outputs] = np.where(works[:, None], modelled + forecast.mean * learner.spread, np.nan)
        return Outlook(u, running, np.where(~running @ self._own_outputs, 0.0, y), forecast)

    def _functions(self, at: Outlook, y: Array, values: Mapping[str, float]) -> Array:
        problem, config = self._problem, self._problem.config
        given = dict(zip(config.machines, at.running.T * 1.0, strict=True)) | {
            name: np.full(len(y), value) for name, value in {**self._now, **values}.items()
        }
        disturbances, prices = (np.array([given[name] for name in of]) for of in (config.disturbances, problem.given))
        return problem.functions(at.u, y, disturbances, prices)

    def _weights(self, at: Outlook) -> Array:
        """Points by learnt outputs: what one spread of each does to the cost. Nothing, if its machine stands still."""
        learner, costs = self._learner, self._functions(at, at.y, {})[:, 0]
        nudges = NUDGE * learner.spread[:, None] * np.eye(at.y.shape[1])[learner.outputs]
        weights = np.transpose([(self._functions(at, at.y + nudge, {})[:, 0] - costs) / NUDGE for nudge in nudges])
        return np.asarray(weights * ~(~at.running @ self._own_outputs)[:, learner.outputs])
