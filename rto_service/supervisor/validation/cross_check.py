"""A second opinion on a stop that only a disturbance's meter speaks for. A unit that has lost its feed shows that."""

import math
from collections.abc import Collection

from rto_service.config.schema import UnitConfig
from rto_service.records import Record, Sample
from rto_service.supervisor.steady_state.signal_set import RESOLUTION
from rto_service.supervisor.steady_state.verdict import Verdict

USUAL = 4.0  # standard deviations of a sample
STRAYS = 0.2  # share of the samples that may lie farther out, since slow noise is underrated


class CrossCheckState(Record):
    """What the outputs read when the unit was last observed, and whether they have gone on like that."""

    means: dict[str, float] = {}
    noise: dict[str, float] = {}  # of one sample
    refuted: bool = False


class CrossCheck:
    """Refutes a guessed stop if every live output has stayed alive, and where it was, for a whole cycle of it."""

    def __init__(self, config: UnitConfig, known: CrossCheckState) -> None:
        self.config, self.state = config, known
        self._since = math.inf
        self._samples = self._strays = 0
        self._first: dict[str, float] = {}
        self._alive: set[str] = set()

    def believe(self, verdict: Verdict, samples: float) -> None:
        live = (self.config.outputs.keys() - self.config.slow_outputs.keys()) & verdict.means.keys()
        noise = {name: verdict.errors.get(name, 0.0) * math.sqrt(samples) for name in sorted(live)}
        self.state = CrossCheckState(means={name: verdict.means[name] for name in noise}, noise=noise)

    def look(self, raw: Sample, fallen: Collection[str]) -> None:
        """An output that is later among the `fallen`, even by half, ends the refutation: the unit may have tripped."""
        state = self.state
        if not (fallen and state.means and self.config.outputs.keys().isdisjoint(fallen)):
            self._since = math.inf
            self.state = state.model_copy(update={"refuted": False}) if state.refuted else state
            return
        if self._since == math.inf:
            self._since, self._samples, self._strays, self._first, self._alive = raw.time, 0, 0, raw.values, set()
        self._samples += 1
        self._strays += not all(self._is_usual(name, raw.values.get(name, math.nan)) for name in state.means)
        self._alive |= {name for name in state.means if raw.values.get(name) != self._first.get(name)}
        if raw.time - self._since >= self.config.steady_state.cycle:
            self._since = math.inf
            frozen = [name for name in state.means.keys() - self._alive if state.noise[name] > self._grain(name)]
            if self._strays <= STRAYS * self._samples and not frozen:
                self.state = state.model_copy(update={"refuted": True})

    def _is_usual(self, name: str, value: float) -> bool:
        return abs(value - self.state.means[name]) <= USUAL * max(self.state.noise[name], self._grain(name))

    def _grain(self, name: str) -> float:
        return RESOLUTION * abs(self.state.means[name])
