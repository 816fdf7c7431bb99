"""Failures in a row, which end closed loop."""

import math

from rto_service.config.schema import UnitConfig

LONGEST_HOLD = 32  # times min_wait + window


class FailureCounter:
    """Counts failures in a row, of each kind, and says when closed loop may resume."""

    def __init__(self) -> None:
        self._runs: dict[str, int] = {}
        self._hold_until = -math.inf

    def count(self, config: UnitConfig, what: str, time: float, *, failed: bool) -> str | None:
        """Returns the reason to shed, once there are enough. Only a success ends a run, so re-arming gives one try."""
        run = self._runs[what] = self._runs.get(what, 0) + 1 if failed else 0
        if (beyond := run - config.safety.max_failures) < 0:
            return None
        if _needs_closed_loop(what):  # the tries are spaced ever wider
            self._hold_until = time + config.steady_state.cycle * min(4 * 2 ** min(beyond, 10), LONGEST_HOLD)
        return f"the {what} failed {run} times in a row"

    def passed(self, time: float) -> bool:
        """Whether closed loop may resume where there is no operator to ask."""
        return time >= self._hold_until and not any(
            run for what, run in self._runs.items() if not _needs_closed_loop(what)
        )


def _needs_closed_loop(what: str) -> bool:
    """Whether only another write of a setpoint can show that the failure has passed."""
    return what == "write" or what.startswith("refresh")
