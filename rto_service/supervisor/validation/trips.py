"""Recognising a stopped unit that no condition describes: its measurements fall toward zero together."""

import math
from collections import deque
from collections.abc import Collection, Mapping

import numpy as np

from rto_service.arrays import Array, Mask
from rto_service.config.schema import UnitConfig
from rto_service.records import Record, Sample
from rto_service.supervisor.steady_state.verdict import Verdict
from rto_service.supervisor.validation.block import SampleBlock
from rto_service.supervisor.validation.cross_check import CrossCheck, CrossCheckState

# Shares of a measurement's level at the last observation
FALLEN = 0.2  # well below any turndown or loss of activity that a running unit survives
GONE = 0.03  # a measurement that has no other to bear it out must be all but zero
KNOWN_TO_RUN = 0.5  # of the lowest level at which the unit has been seen running: a reading above this has not fallen
RETURN = 1.5  # times either, so that noise does not end a collapse

CONFIRMING = 3  # samples in a row: fewer may be spikes
OUT_OF_NOISE = 4.0  # standard deviations of a sample, which a reading of zero stays within
CLEAR_OF_ZERO = 20  # standard errors. A level that is nearer comes and goes by itself
SWING = 2.0  # a level that changes by this factor from one observation to the next has a zero that means nothing


class TripState(Record):
    """What a new `TripDetector` could not find out while the unit stands still."""

    levels: dict[str, float] = {}  # zero for a measurement that is not watched
    lowest: dict[str, float] = {}  # the least size of those levels so far
    fallen: list[str] = []
    accepted: list[str] = []  # those that an operator has said may be zero
    cross_check: CrossCheckState = CrossCheckState()


class TripDetector:
    """Guesses that the unit has stopped when its measurements fall toward zero."""

    def __init__(self, config: UnitConfig, known: TripState) -> None:
        self.config = config
        self._names = list(config.measurements)
        self._nominal = {name: spec.nominal for name, spec in config.disturbances.items()}
        self._levels = self._row(self._nominal | known.levels)  # NaN until the first sample
        self._lowest = np.abs(self._row({name: size for name, size in self._nominal.items() if size} | known.lowest))
        self._last_means = self._row({})
        self._noise = np.zeros(len(self._names))  # of one sample
        self._fallen: Mask = np.isin(self._names, known.fallen)
        self._accepted = set(known.accepted)
        self._run = CONFIRMING if known.fallen else 0
        self.cross_check = CrossCheck(config, known.cross_check)
        self._moved = True  # since the levels were taken
        self._low_rows = deque[Array]()  # the latest samples since then in which only lone witnesses had fallen

    @property
    def known(self) -> TripState:
        return TripState(
            levels=self._named(self._levels),
            lowest=self._named(self._lowest),
            fallen=self.fallen * self.confirmed,
            accepted=sorted(self._accepted),
            cross_check=self.cross_check.state,
        )

    @property
    def fallen(self) -> list[str]:
        return [self._names[index] for index in np.flatnonzero(self._fallen)]

    @property
    def confirmed(self) -> bool:
        return self._run >= CONFIRMING

    def moved(self) -> None:
        self._moved = True

    def accept(self) -> None:
        """The unit runs like this now."""
        self._accepted.update(self.fallen)
        self._levels[self._fallen], self._run = 0.0, 0
        self._fallen = np.zeros_like(self._fallen)

    def excuse(self, names: Collection[str]) -> None:
        """These are rightly at zero. They are watched again from the first observation that has them."""
        if names:
            excused = np.isin(self._names, list(names))
            self._levels[excused], self._fallen[excused] = 0.0, False

    def believe(self, verdict: Verdict, samples: float) -> None:
        """Take the means of a window of `samples` as the levels of the running unit."""
        self.cross_check.believe(verdict, samples)
        means, errors = np.nan_to_num(self._row(verdict.means)), np.nan_to_num(self._row(verdict.errors))
        before, self._last_means = self._last_means, means
        swung = (means * before < 0) | (
            np.maximum(abs(means), abs(before)) > SWING * np.minimum(abs(means), abs(before))
        )
        unusual = np.abs(means) < np.abs(self._row(self._nominal)) / SWING  # such as an outdoor temperature in winter
        swung &= ~np.isin(self._names, list(self._nominal))
        watched = (np.abs(means) > CLEAR_OF_ZERO * errors) & ~swung & ~unusual
        self._levels, self._noise, self._moved = np.where(watched, means, 0.0), errors * math.sqrt(samples), False
        self._low_rows.clear()
        for index in self._limited_at_zero(self.config.fixed_prices | verdict.means):
            self._levels[index] = 0.0
        self._lowest = np.fmin(self._lowest, np.where(self._levels == 0, np.nan, np.abs(self._levels)))

    def look(self, raw: Sample) -> bool:
        """Whether this sample shows a collapse. A fallen tag that goes bad has not returned.

        A reading that has been far too high falls a long way when it comes right, but only to where it has been before.
        """
        row = self._row(raw.values)
        np.copyto(self._levels, row, where=np.isnan(self._levels))
        watched = np.abs(self._levels) > 0
        shares = np.divide(row, self._levels, out=np.full(len(row), np.inf), where=watched)
        shares[np.isnan(shares) & self._fallen] = 0.0
        ease = RETURN if self.confirmed else 1.0
        # A profit goes through zero in a trip. But so may any output with an arbitrary zero, after a move.
        low = (np.abs(shares) if self._moved else shares) < FALLEN * ease
        low &= ~(row * np.sign(self._levels) > np.maximum(KNOWN_TO_RUN * self._lowest, OUT_OF_NOISE * self._noise))
        if low.any() and low.sum() < max(2, watched.sum() / 2):
            low = self._lone_witnesses(low, shares / ease, raw, few=watched.sum() <= 2)
            low = self._unless_clear_of_zero(low, row) if low.any() else low
        self._fallen, self._run = low, self._run + 1 if low.any() else 0
        sunk = low | (shares < KNOWN_TO_RUN) if self._run else low
        self.cross_check.look(raw, [self._names[index] for index in np.flatnonzero(sunk)])
        return bool(self._run)

    def spares(self, block: SampleBlock) -> bool:
        """Whether no measurement comes near to having fallen."""
        levels = self._levels
        return not self._run and bool((block.of(self._names) * levels >= FALLEN * levels**2).all())

    def _lone_witnesses(self, low: Mask, shares: Array, raw: Sample, *, few: bool) -> Mask:
        """Too few have fallen to speak for the unit, but a feed does that alone, and so does its only output."""
        config, witnesses = self.config, np.zeros_like(low)
        for index in np.flatnonzero(low).tolist():
            name, noise = self._names[index], 3 * self._noise[index] / abs(self._levels[index])
            if name in self._accepted or abs(shares[index]) > max(GONE, noise):
                continue
            if name in config.disturbances:
                witnesses[index] = not config.conditions  # a user who gives conditions has said which feeds matter
            else:
                witnesses[index] = few and (self._fallen[index] or not self._moved or self._is_a_loss(index, raw))
        return witnesses

    def _unless_clear_of_zero(self, low: Mask, row: Array) -> Mask:
        """A noisy sample may pass for zero where their mean does not. Such a witness has only found a lower level.

        It is judged by the last window of a whole cycle of them, when the tail of a trip has died away.
        """
        timing, period = self.config.steady_state, self.config.link.sample_period
        self._low_rows.append(row)
        if len(self._low_rows) * period < timing.cycle:
            return low
        rows = np.array(self._low_rows)[-math.ceil(timing.window / period) :]
        self._low_rows.clear()
        allowed = GONE * np.abs(self._levels) + OUT_OF_NOISE * self._noise / math.sqrt(len(rows))
        clear = low & (np.abs(rows.mean(axis=0)) > allowed)
        self._levels[clear] = 0.0
        return np.asarray(low & ~clear)

    def _is_a_loss(self, index: int, raw: Sample) -> bool:
        """A move may well bring a cost down to zero, but it is not meant to do that to a product."""
        objective, now = self.config.objective, self.config.fixed_prices | raw.values
        before = now | {self._names[index]: float(self._levels[index])}
        costs = [objective.sign * self.config.evaluate(objective.expression, values) for values in (before, now)]
        return costs[1] > costs[0]

    def _limited_at_zero(self, values: Mapping[str, float]) -> list[int]:
        """The outputs of limits such as `g <= 0`, which the optimiser may drive to zero on purpose."""
        config, found = self.config, set[str]()
        for rule in config.constraints.values():
            outputs = dict.fromkeys(rule.names & config.outputs.keys(), 0.0)
            if abs(config.evaluate(rule, {**values, **outputs})) <= FALLEN * abs(config.evaluate(rule, values)):
                found |= outputs.keys()
        return [index for index, name in enumerate(self._names) if name in found]

    def _row(self, values: Mapping[str, float]) -> Array:
        return np.array([values.get(name, math.nan) for name in self._names])

    def _named(self, row: Array) -> dict[str, float]:
        return {name: value for name, value in zip(self._names, row.tolist(), strict=True) if not math.isnan(value)}
