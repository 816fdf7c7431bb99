"""Which tags are bad, and for how long."""

from rto_service.config.schema import UnitConfig
from rto_service.config.tags import REQUEST
from rto_service.records import Level
from rto_service.supervisor.alarms import Alarms
from rto_service.supervisor.intake import readings_of
from rto_service.supervisor.watch import Scene
from rto_service.text import duration


class Health:
    def __init__(self, config: UnitConfig, alarms: Alarms) -> None:
        self._alarms = alarms
        window = config.steady_state.window
        self._grace = dict.fromkeys([*config.inputs, REQUEST], window)
        self._grace |= {
            name: window if spec.grace is None else spec.grace
            for name, spec in readings_of(config).items()
            if spec.critical
        }
        self._bad_since: dict[str, float] = {}

    def interrupt(self) -> None:
        """Without a link nothing is known of any tag."""
        self._bad_since.clear()
        self._alarms.forget("bad-tag")

    def lost_tag(self, scene: Scene) -> str | None:
        """Keep the alarms on bad tags. Returns what is wrong with a critical tag whose grace has run out."""
        sample = scene.sample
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
