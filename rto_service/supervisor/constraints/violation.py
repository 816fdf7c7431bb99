"""One limit's excess over the last window of samples. No move ever restarts it."""

import math
import statistics
from collections import deque
from collections.abc import Mapping
from copy import copy
from typing import NamedTuple

import numpy as np

from rto_service.config.constraints import Constraint
from rto_service.config.schema import UnitConfig
from rto_service.supervisor.steady_state.signal_set import RESOLUTION
from rto_service.supervisor.steady_state.statistics import MAD_TO_SD, Signals, grouped, median

SIGNIFICANT = 3.0  # standard errors of a window's mean
JUDGEMENTS = 10  # of the mean, in each window
RECENT = 0.25  # of a window: a clear violation is known by then, which leaves as long again to act
STRAYS = 0.2  # share of the recent samples that may disagree
BEYOND_NOISE = 4.0  # standard deviations of one sample: even slow noise does not stay out there for a quarter window
# A slight excess is the estimator's to mend. It is a quarter of the range that the margin has been seen to cover,
# but between 2 % and 5 % of the limit itself, unless that is zero.
SLIGHT_OF_RANGE, SLIGHT_OF_LIMIT = 0.25, (0.02, 0.05)
FEWEST = 2  # samples in a quarter: one alone may be a spike
LATEST = 3  # samples: the fewest whose median ignores a spike
OF_A_MEDIAN = 1.25  # its standard error, over that of a mean
SCATTER_MEMORY = 0.1  # weight of the latest steady window
MOST_GROWTH = 25.0  # of the variance, by one window: an upset in its last samples must not pass for noise


class Average(NamedTuple):
    """The mean of an excess over some samples, with its standard error."""

    mean: float
    error: float


class ViolationFilter:
    """Tells one limit's violation from noise, by its excess over the last window of samples."""

    def __init__(self, config: UnitConfig, rule: Constraint, extent: tuple[float, float]) -> None:
        self.config, self._rule = config, rule
        self.extent = extent  # the lowest and highest steady excess so far, and zero
        self.level = 0.0  # the excess that nearly all recent samples reach, if it is positive
        self.average = Average(0.0, 0.0)
        self.violated_since: float | None = None
        self._times, self._excesses = deque[float](), deque[float]()
        self._variance, self._windows = 0.0, 0  # of one sample, and in how many steady windows it was seen
        self._judged = self._now = -math.inf
        self._values: Mapping[str, float] = {}  # of the latest sample that had the excess

    @property
    def clear(self) -> bool:
        """Whether the limit is broken beyond all doubt."""
        return self.level > 0 and self.level > self.allowance

    @property
    def noise(self) -> float:
        """The standard deviation of one sample."""
        return max(self._roughness(), math.sqrt(self._variance), self._stated_noise())

    @property
    def allowance(self) -> float:
        """What noise and a slight excess may account for."""
        return max(BEYOND_NOISE * self.noise, self._slight()) if self._times else math.inf

    @property
    def recent(self) -> Average | None:
        """The median of the last quarter of a window. None if the limit's tags have not been read in that time.

        An analyser's latest result stands for itself.
        """
        quarter = self._quarter(0)
        if quarter and not self._rule.names.isdisjoint(self.config.slow_outputs):
            return Average(self._excesses[-1], quarter.error)
        return quarter

    @property
    def latest(self) -> float:
        """The excess now, as nearly as one spike allows. The `level` trails a rise by most of a quarter window."""
        return statistics.median(list(self._excesses)[-LATEST:])

    @property
    def is_rising(self) -> bool:
        recent = self.recent
        return self._drift() > 1 or bool(recent and self._excesses[-1] > recent.mean + BEYOND_NOISE * self.noise)

    @property
    def is_falling(self) -> bool:
        return self._drift() < -1

    @property
    def is_past_its_peak(self) -> bool:
        """Whether the last sample is far below another of the last quarter window. This shows before `is_falling`."""
        since = self._now - RECENT * self.config.steady_state.window
        recent = [excess for time, excess in zip(self._times, self._excesses, strict=True) if time >= since]
        return bool(recent) and max(recent) - recent[-1] > BEYOND_NOISE * self.noise

    def at(self, time: float) -> float | None:
        """The excess of the latest sample, if that is from this time."""
        return self._excesses[-1] if self._times and self._times[-1] == time else None

    def frozen(self) -> "ViolationFilter":
        """A copy that later samples leave as it is."""
        other = copy(self)
        other._times, other._excesses = self._times.copy(), self._excesses.copy()
        return other

    def forget(self) -> None:
        self._times.clear()
        self._excesses.clear()
        self.level, self.average, self.violated_since = 0.0, Average(0.0, 0.0), None

    def add(self, time: float, units: list[Mapping[str, float]]) -> None:
        """Of twin `units`, the worse counts. A limit whose tags are bad stays as it was."""
        excesses, self._now = [self.config.evaluate(self._rule, values) for values in units], time
        if not math.isfinite(sum(excesses)) or (self._times and time <= self._times[-1]):
            return
        window = self.config.steady_state.window
        self._values = units[0]
        self._times.append(time)
        self._excesses.append(max(excesses))
        while time - self._times[0] >= window:
            self._times.popleft()
            self._excesses.popleft()
        if self.level > 0 or self._excesses[-1] > 0:
            self._judge_recent(time)
        if time - self._judged >= window / JUDGEMENTS and time - self._times[0] >= window / 2:
            self._judged = time
            self._judge_mean(time)

    def settled(self) -> None:
        """The window is steady, so its scatter is the usual one. Slow noise also shows as the error of its mean."""
        if len(self._excesses) > 2:
            signal = self._signal()
            variance, mean = float(signal.values.var() + signal.standard_error[0] ** 2), float(signal.mean[0])
            if self._windows:
                variance = min(
                    variance, MOST_GROWTH * max(self._variance, self._roughness() ** 2, self._stated_noise() ** 2)
                )
            self._windows += 1
            self._variance += max(SCATTER_MEMORY, 1 / self._windows) * (variance - self._variance)
            self.extent = min(self.extent[0], mean), max(self.extent[1], mean)

    def _signal(self) -> Signals:
        return next(grouped(np.array(self._times), np.array([self._excesses])))

    def _judge_recent(self, time: float) -> None:
        span = RECENT * self.config.steady_state.window
        count = max(sum(time - then < span for then in self._times), 2)  # one sample alone may be a spike
        if len(self._times) < count or time - self._times[0] < span / 2:
            return
        self.level = max(sorted(list(self._excesses)[-count:])[int(STRAYS * count)], 0.0)

    def _judge_mean(self, time: float) -> None:
        """A violation begins when the mean is significant. Moves within the window widen its error, and must not
        end it, so it lasts until the mean is no more than the noise between samples could explain.
        """
        count = len(self._excesses)
        if (mean := sum(self._excesses) / count) <= 0:
            self.average, self.violated_since = Average(mean, 0.0), None
            return
        signal = self._signal()
        least_error = max(self._roughness() / math.sqrt(count), self._stated_noise())
        self.average = Average(float(signal.mean[0]), max(float(signal.standard_error[0]), least_error))
        if self.average.mean <= SIGNIFICANT * least_error:
            self.violated_since = None
        elif self.violated_since is None and (self.level or self.average.mean > SIGNIFICANT * self.average.error):
            self.violated_since = time

    def _quarter(self, back: int) -> Average | None:
        """Noise that is slower than the samples does not average out in so short a time."""
        span = max(RECENT * self.config.steady_state.window, FEWEST * self.config.link.sample_period)
        samples = zip(self._times, self._excesses, strict=True)
        if len(chosen := [excess for time, excess in samples if (self._now - time) // span == back]) < FEWEST:
            return None
        roughness = self._roughness()
        slow_noise = math.sqrt(max(self._variance - roughness**2, 0.0))
        error = max(OF_A_MEDIAN * roughness / math.sqrt(len(chosen)), slow_noise, self._stated_noise())
        return Average(statistics.median(chosen), error)

    def _drift(self) -> float:
        """From the quarter before to the last, in units of what is significant."""
        now, before = self._quarter(0), self._quarter(1)
        if now is None or before is None:
            return 0.0
        return (now.mean - before.mean) / max(SIGNIFICANT * math.hypot(now.error, before.error), 1e-300)

    def _roughness(self) -> float:
        """The noise of one sample, from the changes between neighbours. A step or a spike does not inflate it."""
        changes = np.abs(np.diff(self._excesses))
        return MAD_TO_SD * float(median(changes)) / math.sqrt(2) if len(changes) else 0.0

    def _stated_noise(self) -> float:
        """What the unit file's `noise`, or else the tags' resolution, does to the excess."""
        config, values, effects = self.config, self._values, []
        here = config.evaluate(self._rule, values)
        for name in self._rule.names:
            spec = config.outputs.get(name) or config.disturbances.get(name)
            if name in values:
                error = max((spec and spec.noise) or 0.0, RESOLUTION * abs(values[name]))
                effects.append(config.evaluate(self._rule, {**values, name: values[name] + error}) - here)
        return math.hypot(*filter(math.isfinite, effects))

    def _slight(self) -> float:
        """The size of a limit is its excess with all that the plant gives or is given at zero: 14 for `load <= 14`."""
        varying = self._rule.names & self.config.outputs.keys() or self._rule.names & self.config.inputs.keys()
        size = abs(self.config.evaluate(self._rule, {**self._values, **dict.fromkeys(varying, 0.0)}))
        by_range = SLIGHT_OF_RANGE * (self.extent[1] - self.extent[0])
        least, most = (share * size for share in SLIGHT_OF_LIMIT)
        return min(max(by_range, least), most) if 0 < size < math.inf else by_range
