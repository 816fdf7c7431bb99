"""`Service`: the public form of the deciding service."""

import math
import os
import statistics
import time as system_time
from collections import deque
from collections.abc import Mapping
from itertools import pairwise
from pathlib import Path
from typing import Self

from rto_service.config.schema import UnitConfig
from rto_service.errors import RtoError
from rto_service.records import Event, Iteration, Mode
from rto_service.service.dict_link import DictLink, with_tags
from rto_service.service.ports import Listener
from rto_service.service.stepped import SteppedClock, SteppedLoop
from rto_service.supervisor.actions import Action
from rto_service.text import suggest

LATEST_TIME = 1e11  # seconds: the year 5138. A larger number is in other units, and has no date in the journal
FLUSH_PERIOD = 1.0  # seconds of the computer's time after which the samples go to the journal, though nothing happens
INTERVALS = 9  # the sample period is the median of so many, so that a gap does not change it
OTHER_PERIOD = 1.25  # the factor by which all of them must be off to change it, which begins a new window


class _News(Listener):
    """Notes that something has happened which a reader of the journal should see at once."""

    any = False

    def acted(self, action: Action) -> None:
        self.any |= isinstance(action, Event)

    def iterated(self, iteration: Iteration, row: int | None, *, quiet: bool) -> None:
        self.any |= not quiet


class Service:
    """The whole deciding service, without OPC UA and without a clock. Call `step` with each sample.

    `mode` is the most that the handshake may grant. With a `state_dir` it keeps the daemon's journal there, and goes
    on from what that holds.
    """

    def __init__(
        self, config: UnitConfig, mode: str = "advisory", state_dir: str | os.PathLike[str] | None = None
    ) -> None:
        if not isinstance(config, UnitConfig):
            raise TypeError(f"config is {type(config).__name__}. Give what load_config returns.")
        if mode not in list(Mode):
            raise ValueError(f"mode {mode!r} is not known. {suggest(str(mode), list(Mode))}")
        self._file, self._config = config, with_tags(config)
        self._clock, self._link, self._news = SteppedClock(), DictLink(self._config), _News()
        directory = None if state_dir is None else Path(state_dir)
        self._stepped = SteppedLoop(self._config, Mode(mode), directory, self._link, self._clock, self._news)
        self._ended_at = self._stepped.ended_at
        self._times = deque[float](maxlen=INTERVALS + 1)
        self._given_prices: set[str] = set()
        self._flushed, self._closed = -math.inf, False

    @property
    def status(self) -> str:
        """What it is doing or waiting for, as on the page."""
        return self._stepped.loop.supervisor.status

    def step(self, time: float, values: Mapping[str, float]) -> dict[str, float]:
        """Take one sample of all tags, at `time` in plant seconds. Returns the values to write now."""
        self._check(time, values)
        self._clock.time = float(time)
        self._times.append(self._clock.time)
        self._fit_to(values)
        stepped = self._stepped
        stepped.sample(self._link.sample(self._clock.time, values))
        if stepped.request:
            stepped.solved(stepped.solve(stepped.request))
        if self._news.any or system_time.monotonic() - self._flushed > FLUSH_PERIOD:
            stepped.flush()
            self._news.any, self._flushed = False, system_time.monotonic()
        return self._link.take_writes()

    def close(self) -> dict[str, float]:
        """Store everything, and free the state directory. Returns the last value to write: a status of off."""
        if not self._closed:
            self._closed = True
            self._stepped.close()
        return self._link.take_writes()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def _check(self, time: float, values: Mapping[str, float]) -> None:
        if self._closed:
            raise RtoError("This Service is closed. Make a new one on the same state_dir to go on.")
        if not isinstance(values, Mapping):
            raise TypeError(f"values is {type(values).__name__}. Give a mapping from the unit file's names to numbers.")
        if not abs(time) < LATEST_TIME:
            raise ValueError(f"time is {time}. Give the plant's time in seconds.")
        if time < (last := self._times[-1] if self._times else self._ended_at):
            raise ValueError(
                f"time has gone back from {last} to {time}. It must grow, also across a restart on the same state_dir."
            )

    def _fit_to(self, values: Mapping[str, float]) -> None:
        """The caller's habits settle what the unit file leaves open: the sample period, and which prices are tags."""
        period = old_period = self._config.link.sample_period
        if not (self._file.opcua and "sample_period" in self._file.opcua.model_fields_set):
            period = _pace(sorted(set(self._times)), period)
        given = self._given_prices | (self._file.fixed_prices.keys() & values.keys())
        if period != old_period or given != self._given_prices:
            self._config, self._given_prices = with_tags(self._file, period, given), given
            self._link.tags_from(self._config)
            self._stepped.retag(self._config)


def _pace(times: list[float], period: float) -> float:
    """The sample period for calls at these times. Once it is known, uneven calls do not change it."""
    gaps = [later - earlier for earlier, later in pairwise(times)] or [period]
    usual = statistics.median(gaps)
    shortest, longest = (min(gaps), max(gaps)) if len(times) > INTERVALS else (usual, usual)
    is_off = shortest >= OTHER_PERIOD * period or longest <= period / OTHER_PERIOD
    return usual if is_off or len(times) <= 2 else period
