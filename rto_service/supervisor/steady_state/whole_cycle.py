"""Where noise outweighs what is left of a move's transient, the mean over most of the cycle beats the window's."""

import math
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rto_service.config.settings import SteadyState
from rto_service.supervisor.dynamics.blocks import bridged
from rto_service.supervisor.dynamics.responses import ResponseModels
from rto_service.supervisor.steady_state.verdict import Verdict

PAYS = 0.55  # of the window's error. A longer mean is older, so it must be much better: white noise needs four windows
AGREES = 3.0  # errors of the window's mean, within which the longer mean must lie
LAST_FEW = 4  # lengths, which span a factor of about three
FILLED = 0.8  # the share of its blocks that must have a value


class _Span(NamedTuple):
    """A number of the latest blocks, and the error of each output's mean over them."""

    blocks: int
    errors: dict[str, float]


def scatter_over(scatter: Sequence[tuple[float, float]], seconds: float) -> float:
    """Between the lengths that are known it goes as a power of the length, and beyond them as the last few go.

    There it is taken to fall at least as white noise does, and at most as noise that is given back in full.
    """
    lengths, sizes = np.log(np.maximum(scatter, 1e-300)).T
    power = np.polyfit(lengths[-LAST_FEW:], sizes[-LAST_FEW:], 1)[0] if len(lengths) >= LAST_FEW else 0.0
    beyond = np.clip(power, -1.0, -0.5) * max(math.log(seconds) - lengths[-1], 0.0)
    return math.exp(np.interp(math.log(seconds), lengths, sizes) + beyond)


class WholeCycle:
    """Averages all that the plant has shown since the last move or observation, less the start of the transient."""

    def __init__(self, settings: SteadyState, responses: ResponseModels) -> None:
        self._settings, self._responses, self._record = settings, responses, responses.record
        self._since = self._before = self._moved_at = -math.inf  # places in the record

    def restart(self, time: float, *, moved: bool = False) -> None:
        """No later mean goes back beyond this time."""
        self._since = self._before = self._record.place(time)
        if moved:
            self._moved_at = self._since

    def observed(self, time: float) -> None:
        """No two observations share a block."""
        self._before, self._since = self._since, self._record.place(time)

    def dropped(self) -> None:
        """The last observation led to nothing, so the next may use its blocks again."""
        self._since = self._before

    def still_to_go(self, verdict: Verdict, outputs: Collection[str]) -> tuple[str, float] | None:
        """An output that pays to be averaged for a cycle, and the seconds that this lacks.

        With white noise, several short means are as good as one long one. A wander that is given back, as by an
        inventory, cancels only inside one mean.
        """
        left = self._settings.cycle - (self._record.count + 1 - self._since) * self._record.length
        for name, scatter in self._scatters(verdict.noise.keys() & outputs).items():
            if left > 0 and scatter_over(scatter, self._settings.cycle) <= PAYS * self._of_a_window(name):
                return name, left
        return None

    def instead_of(self, verdict: Verdict, outputs: Collection[str], time: float) -> Verdict:
        """`verdict` has the means of a window, which stand unless the longer ones are much better."""
        record, outputs = self._record, [name for name in outputs if name in verdict.errors]
        if not (span := self._best_span(verdict, outputs, time)):
            return verdict
        names = [name for name in record.columns if name in verdict.means]
        blocks = record.of(names, span.blocks)
        if (np.isfinite(blocks).mean(axis=0) < FILLED).any():
            return verdict
        means = dict(zip(names, np.nanmean(blocks, axis=0).tolist(), strict=True))
        allowed = {name: AGREES * max(verdict.errors[name], self._of_a_window(name)) for name in span.errors}
        if any(abs(means[name] - verdict.means[name]) > allowed[name] for name in allowed):
            return verdict
        spreads = dict(zip(names, np.nanstd(blocks, axis=0).tolist(), strict=True))
        return replace(
            verdict,
            start=time - span.blocks * record.length,
            means=verdict.means | {name: mean for name, mean in means.items() if name in verdict.errors},
            errors=verdict.errors | span.errors,
            noise={name: size for name, size in verdict.noise.items() if name not in span.errors},
            ripple=verdict.ripple | {name: spreads[name] for name in span.errors.keys() & verdict.noise.keys()},
        )

    def _scatters(self, outputs: Collection[str]) -> dict[str, list[tuple[float, float]]]:
        """Of those that have been watched for long enough to show how a window's means scatter."""
        known = {name: one.scatter for name, one in self._responses.known.items() if name in outputs}
        return {name: scatter for name, scatter in known.items() if scatter and scatter[-1][0] >= self._settings.window}

    def _best_span(self, verdict: Verdict, outputs: Collection[str], time: float) -> _Span | None:
        """The one that most improves an output, if that pays and it leaves no other output worse."""
        record, scatters = self._record, self._scatters(outputs)
        if not scatters or len(scatters) < len(outputs):
            return None
        shortest = math.ceil((time - verdict.start) / record.length)
        longest = min(record.count - max(self._since, 0.0), len(record.rows), self._settings.cycle / record.length)
        spans = [
            _Span(blocks, {name: self._error(name, scatter, blocks) for name, scatter in scatters.items()})
            for blocks in range(shortest + 1, math.floor(longest) + 1)
        ]

        # A wander that a window has seen too little of leaves its stated error too small.
        usual = {name: self._of_a_window(name) for name in outputs}
        now = usual | {name: min(usual[name], verdict.errors[name]) for name in outputs if name not in verdict.noise}

        def improvement(span: _Span) -> float:
            return min(error / max(now[name], 1e-300) for name, error in span.errors.items())

        harmless = [one for one in spans if all(one.errors[name] <= usual[name] for name in outputs)]
        best = min(harmless, key=improvement, default=None)
        return best if best and improvement(best) <= PAYS else None

    def _of_a_window(self, name: str) -> float:
        return scatter_over(self._responses.known[name].scatter, self._settings.window)

    def _error(self, name: str, scatter: Sequence[tuple[float, float]], blocks: int) -> float:
        """Its noise, and the mean of what was still to come of the last move. That move is taken to have been as large
        as the output's means show.
        """
        record, delay = self._record, self._responses.behind_inputs(name)
        seconds, noise = blocks * record.length, scatter_over(scatter, blocks * record.length)
        since_the_move = (record.count - self._moved_at) * record.length
        if since_the_move > 2 * self._settings.cycle:
            return noise
        ages = since_the_move - seconds + record.length * (np.arange(blocks) + 0.5)
        to_come = float(np.exp(-np.maximum(ages - delay.dead_time, 0.0) / delay.lag).mean())
        values, moved = record.of([name])[:, 0], round(record.count - self._moved_at)
        before, after = (part[np.isfinite(part)] for part in (values[-moved - blocks : -moved], values[-blocks:]))
        effect = abs(after.mean() - before.mean()) if len(before) and len(after) else np.ptp(bridged(values[:, None]))
        return math.hypot(noise, to_come * effect)
