"""No wait is silent for long: after a few cycles without an iteration there is an alarm, with cause and remedy."""

from collections import defaultdict

from rto_service.config.schema import UnitConfig
from rto_service.records import Level, Mode
from rto_service.supervisor.actions import Wait
from rto_service.supervisor.alarms import Alarms
from rto_service.supervisor.validation.scan import ValidatedScan
from rto_service.text import duration

CYCLES = 4.0  # times min_wait + window: an iteration takes one, and an upset or an operator's move one or two more
UNEXPLAINED = Wait("The window does not fill.", None, "Check that the server answers within opcua.sample_period")


class StallMonitor:
    """Times the waits between iterations, and raises an alarm that names the longest."""

    def __init__(self, config: UnitConfig, alarms: Alarms) -> None:
        self.config, self._alarms = config, alarms
        self.progress = 0  # counts the iterations that came to their proper end
        self.stalled = False
        self._since: float | None = None
        self._time = 0.0
        self._cause = UNEXPLAINED
        self._causes: dict[tuple[str | None, str], Wait] = {}
        self._seconds = defaultdict[tuple[str | None, str], float](float)

    def progressed(self) -> None:
        self.progress += 1
        self.excuse("The service is working again.")

    def excuse(self, text: str) -> None:
        self._since, self._cause, self.stalled = None, UNEXPLAINED, False
        self._causes.clear()
        self._seconds.clear()
        self._alarms.clear("stall", "", text)

    def set_back(self, cause: Wait) -> None:
        """The plain waiting that follows is laid at this door."""
        self._cause = cause

    def sampled(self, scan: ValidatedScan, wait: Wait, mode: Mode) -> None:
        for name in (name for name, step in scan.steps.items() if step.foreign):
            remedy = "Find what else writes it, or raise its tolerance if the changes do not matter"
            self.set_back(Wait(f"Each change of {name} begins the wait anew.", name, remedy))
        if mode is Mode.OFF:
            self.excuse("The service is off, and waits for nothing.")
        else:
            self.waiting(wait, scan.time)

    def waiting(self, wait: Wait, time: float) -> None:
        """The alarm names the cause that has cost the most time."""
        if self._since is None:
            self._since = self._time = time
        cause = self._cause = wait if wait.remedy else self._cause
        self._causes[key := (cause.culprit, cause.remedy)] = cause
        self._seconds[key] += (time - self._time) * (cause is not UNEXPLAINED)
        self._time = time
        if (waited := time - self._since) > CYCLES * self.config.steady_state.cycle:
            worst = self._causes[max(self._seconds, key=self._seconds.__getitem__)]
            text = f"The service has been held up for {duration(waited)}. {worst.text} {worst.remedy}."
            self.stalled = True
            self._alarms.set("stall", "", Level.ALARM, text)
