"""Which tags are bad, for how long, and which inputs the operator or the loops have taken."""

from collections.abc import Mapping

from rto_service.config.schema import Reading, UnitConfig
from rto_service.config.tags import REQUEST, NumberType
from rto_service.records import Level, Mode, Sample
from rto_service.supervisor.alarms import Alarms
from rto_service.supervisor.guard import Freedom, freedom
from rto_service.text import duration


class Health:
    def __init__(self, config: UnitConfig, readings: Mapping[str, Reading], alarms: Alarms) -> None:
        self._config = config
        self._alarms = alarms
        window = config.steady_state.window
        self._grace = dict.fromkeys([*config.inputs, REQUEST], window)
        self._grace |= {
            name: window if spec.grace is None else spec.grace for name, spec in readings.items() if spec.critical
        }
        self._bad_since: dict[str, float] = {}

    def interrupt(self) -> None:
        """Without a link nothing is known of any tag."""
        self._bad_since.clear()
        self._alarms.forget("bad-tag")

    def lost_tag(self, sample: Sample) -> str | None:
        """Keep the alarms on bad tags. Returns what is wrong with a critical tag whose grace has run out."""
        self._bad_since = {name: self._bad_since.get(name, sample.time) for name in sample.faults}
        lost = None
        for name, fault in sample.faults.items():
            bad_for = sample.time - self._bad_since[name]
            expired = name in self._grace and bad_for >= self._grace[name]
            self._alarms.set("bad-tag", name, Level.ALARM if expired else Level.WARNING, f"{name} {fault}.")
            if expired:
                lost = f"the critical tag {name} has been bad for {duration(bad_for)}"
        for name in self._alarms.subjects("bad-tag"):
            if name not in sample.faults:
                self._alarms.clear("bad-tag", name, f"{name} is good again.")
        return lost

    def freedoms(self, sample: Sample, mode: Mode, types: Mapping[str, NumberType]) -> dict[str, Freedom]:
        found = {name: freedom(name, spec, sample, mode, types.get(name)) for name, spec in self._config.inputs.items()}
        for name, free in found.items():
            if not free.held:
                self._alarms.clear("input-held", name, f"{name} may be moved again.")
            elif name in sample.values:
                self._alarms.set("input-held", name, Level.WARNING, f"{name} is left alone: {free.held}.")
        return found
