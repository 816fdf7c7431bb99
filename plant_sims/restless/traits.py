"""How restless a plant is."""

from collections.abc import Sequence
from dataclasses import dataclass

from rto_service.errors import UsageError
from rto_service.text import suggest


@dataclass(frozen=True)
class Traits:
    """Sizes are shares of the possible gain, unless said otherwise. Times are in windows."""

    daily: float = 0.0  # amplitude of each measured disturbance's daily cycle, as a share of its nominal value
    wander: float = 0.0  # standard deviation of the smooth, unmeasured wander in the objective
    wander_time: float = 3.0  # over which it is correlated
    cycling: float = 0.0  # amplitude of a cycling loop in the objective
    cycle_time: float = 1.5  # its period
    settling: float = 0.0  # for a plant without dynamics of its own: its longest settling time, in min_waits
    rough_tags: bool = False  # filtered, quantised or compressed, each by lot
    weekly: float = 0.0  # by how much each measured disturbance falls at the weekend, as a share of its nominal value
    running_mean: float = 0.0  # the time over which each measurement's tag is a running mean

    def changed(self, texts: Sequence[str]) -> "Traits":
        """Each text is like `wander=0.2`."""
        values = vars(self).copy()
        for text in texts:
            name, _, value = (part.strip() for part in text.partition("="))
            if name not in values:
                raise UsageError(f"--trait {text}: {name} is not a trait. {suggest(name, values)}")
            least, most = LIMITS[name]
            try:
                values[name] = {"true": True, "false": False}[value] if value.isalpha() else float(value)
            except (KeyError, ValueError):
                values[name] = -1.0
            if not least <= values[name] <= most:
                raise UsageError(f"--trait {text} is out of range. Give a number from {least:g} to {most:g}.")
        return Traits(**values)


LIMITS = {
    "daily": (0, 0.5),
    "wander": (0, 10),
    "wander_time": (0.1, 1000),
    "cycling": (0, 10),
    "cycle_time": (0.05, 100),
    "settling": (0, 20),
    "rough_tags": (0, 1),
    "weekly": (0, 0.5),
    "running_mean": (0, 100),
}
CALM = Traits()
TYPICAL = Traits(daily=0.1, wander=0.05, cycling=0.02, settling=1.0, rough_tags=True)
