"""The DCS's own sequence for starting and stopping one machine, and the ways in which that fails."""

import math
from collections.abc import Callable

from plant_sims.dcs.blocks import RtoMachine
from plant_sims.dcs.signals import signals_for
from plant_sims.plant import Values
from rto_service.config.expressions import Expression
from rto_service.config.schema import UnitConfig
from rto_service.errors import RtoError

RUN_DOWN = 30.0  # seconds from the stop's pulse until the machine stands still


class MachineSequence:
    """One switchable machine. It runs at first."""

    def __init__(self, config: UnitConfig, name: str, others: Values) -> None:
        self.spec, self._block = config.machines[name], RtoMachine(last_command=True)
        self.running = self.available = self.in_auto = True
        self.jammed = False  # it takes its pulses, and nothing happens
        self.changes: list[tuple[float, bool]] = []  # when it started or stopped
        self._turns_at = math.inf
        self._signals = {}
        for running in (True, False):
            self._signals["running", running] = signals_for(config, [(self.spec.running, running)], others)
            rules = [(self.spec.available, running)] if self.spec.available else []
            self._signals["available", running] = signals_for(config, rules, others)
        if not all(self._signals["running", running] for running in (True, False)):
            raise RtoError(f"The simulator cannot switch {name}. Let its `running` condition use a signal.")

    @property
    def signals(self) -> dict[str, float]:
        """Where one word tells both, an available machine shows whether it runs."""
        running, available = self._signals["running", self.running], self._signals["available", self.available]
        return available | running if self.available else running | available

    @property
    def is_turning(self) -> bool:
        return self._turns_at < math.inf

    @property
    def is_asked(self) -> bool:
        """To run."""
        return self._block.last_command

    def command(self, time: float, *, armed: bool, command: bool) -> None:
        start, stop = self._block.scan(
            armed=armed,
            in_auto=self.in_auto,
            command=command,
            available=self.available,
            may_stop=True,
            running=self.running,
        )
        if start or stop:
            self.begin(time, starts=start)

    def begin(self, time: float, *, starts: bool) -> None:
        """As the block's pulse or the operator's button does."""
        takes = (self.spec.start_time or 0.0) if starts else RUN_DOWN
        self._turns_at = math.inf if self.jammed or starts == self.running else time + takes

    def trip(self, time: float) -> None:
        self.changes += [(time, False)] * self.running
        self.running, self.available, self._turns_at = False, False, math.inf

    def take_over(self, time: float, holds: Callable[[Expression], float]) -> None:
        """Someone has written a signal, which switches the machine at once."""
        self.available = not self.spec.available or holds(self.spec.available) == 1
        if (holds(self.spec.running) == 1) != self.running:
            self._turns_at = time
            self.advance(time)

    def advance(self, time: float) -> None:
        if time >= self._turns_at:
            self.running, self._turns_at = not self.running, math.inf
            self.changes.append((time, self.running))
