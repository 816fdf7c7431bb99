"""The alarms on what was read: a unit or a machine that has stopped, and tags and meters that are bad."""

from rto_service.config.schema import UnitConfig
from rto_service.config.tags import REQUEST
from rto_service.optimizer.reconciliation.wording import accusation
from rto_service.records import Level, Reconciliation
from rto_service.supervisor.alarms import Alarms
from rto_service.supervisor.analysers.tracker import AnalyserTracker, patience
from rto_service.supervisor.validation.equipment import Lineup
from rto_service.supervisor.validation.running import Cause, Halt
from rto_service.supervisor.validation.scan import ValidatedScan
from rto_service.supervisor.validation.tags import readings_of
from rto_service.text import duration, listing


class HealthMonitor:
    """Keeps the alarms on tags, analysers, meters and stops, and times the grace of critical tags."""

    def __init__(self, config: UnitConfig, alarms: Alarms) -> None:
        self._alarms = alarms
        self._stop_told = self._restart_told = self._doubt_told = False
        self._bad_since: dict[str, float] = {}
        self.reconfigure(config)

    def reconfigure(self, config: UnitConfig) -> None:
        self._config = config
        window = config.steady_state.window
        self._grace = dict.fromkeys([*config.inputs, REQUEST], window)
        self._grace |= {
            name: window if spec.grace is None else spec.grace
            for name, spec in readings_of(config).items()
            if spec.critical
        }
        self._grace |= {
            name: patience(spec) for name, spec in config.slow_outputs.items() if spec.critical and spec.grace is None
        }
        self._readings = readings_of(config).keys()
        self._wait = duration(config.steady_state.wait)

    def interrupt(self) -> None:
        """Without a link nothing is known of any tag."""
        self._bad_since.clear()
        self._alarms.forget("bad-tag")

    def note_halt(self, halt: Halt | None) -> None:
        """One event when the unit stops, one when it restarts, and one when the wait after that is over."""
        if halt is None or halt.cause is Cause.GRADE:
            halt = None
            self._alarms.clear(
                "stopped", "", "The unit has run for one wait since it stopped, and the service goes on."
            )
        elif halt.down:
            text = f"{halt.wait.text} Nothing is moved or learnt until it has run again for {self._wait}."
            if not halt.is_stop:
                text = f"{halt.wait.text} Nothing is learnt meanwhile, and only a broken limit gets a move."
            if halt.cause is Cause.COLLAPSE:  # nobody has told the service of this stop, so someone must look
                news = not (halt.is_stop or self._doubt_told)
                self._alarms.set("stopped", "", Level.ALARM, f"{text} {halt.wait.remedy}.", again=news)
            else:
                self._alarms.set("stopped", "", Level.WARNING, text)
        elif halt.cause is Cause.RESTART and self._stop_told:
            text = f"The unit is running again. Nothing is moved or learnt for {self._wait}, while it settles."
            self._alarms.set("stopped", "", Level.WARNING, text, again=not self._restart_told)
            self._restart_told = True
        self._doubt_told = halt is not None and halt.down and not halt.is_stop
        self._restart_told &= halt is not None
        self._stop_told = halt is not None and (halt.down or self._stop_told)

    def note_lineup(self, lineup: Lineup) -> None:
        """They stand on the page for as long as they last, since a forgotten switch is a danger."""
        dormant = sorted(lineup.ignored.difference(lineup.switched_off, self._config.line_up_rules))
        meanwhile = f" Not in force meanwhile: {listing(dormant)}." if dormant else ""
        idle = {name: f"{name} is out of service.{meanwhile}" for name in lineup.out_of_service}
        self._alarms.keep_only("out-of-service", Level.INFO, idle, "{} is in service again.")
        off = {name: f"The operator has switched {name} off." for name in lineup.switched_off}
        self._alarms.keep_only("switched-off", Level.WARNING, off, "{} is switched on again.")

    def note_results(self, analysers: AnalyserTracker) -> None:
        overdue = {
            name: f"The result for {name} is overdue: {why}. Moves that rely on it are stopped."
            for name, why in analysers.overdue.items()
        }
        self._alarms.keep_only("overdue", Level.ALARM, overdue, "Results for {} are coming again.")
        misdated = {
            name: f"The last result for {name} is not used, as it was sampled {when}. Check its sampled_at tag."
            for name, when in analysers.misdated.items()
        }
        self._alarms.keep_only("misdated", Level.WARNING, misdated, "The time of sampling of {} is plausible again.")

    def note_meters(self, found: Reconciliation | None) -> None:
        failure = f"The balances were not used, as {found.failure}." if found and found.failure else None
        self._alarms.keep_only("balances", Level.WARNING, {"": failure}, "The balances are used again.")
        if not failure:
            texts = {", ".join(one.biases): accusation(self._config, one) for one in (found.suspects if found else ())}
            self._alarms.keep_only("gross-error", Level.ALARM, texts, "The balances no longer point to {}.")

    def lost_tag(self, scan: ValidatedScan) -> str | None:
        """Keep the alarms on bad tags. Returns what is wrong with a critical tag whose grace has run out.

        Analysers and meters drop out when a unit stops, so their grace starts only once it has settled again.
        """
        sample = scan.sample
        if excused := scan.halt is not None and scan.halt.cause not in (Cause.DOUBT, Cause.GRADE):
            self._bad_since = {name: since for name, since in self._bad_since.items() if name == REQUEST}
        self._bad_since = {name: self._bad_since.get(name, sample.time) for name in sample.faults}
        lost = None
        for name, fault in sample.faults.items():
            if scan.halt and scan.halt.down and name in self._readings:
                continue  # a reading near zero goes in and out of its valid range, which is no news
            bad_for = sample.time - self._bad_since[name]
            expired = name in self._grace and bad_for >= self._grace[name] and not (excused and name != REQUEST)
            self._alarms.set("bad-tag", name, Level.ALARM if expired else Level.WARNING, f"{name} {fault}.")
            if expired:
                lost = f"the critical tag {name} has been bad for {duration(bad_for)}"
        for name in self._alarms.subjects("bad-tag"):
            if name not in sample.faults:
                self._alarms.clear("bad-tag", name, f"{name} is good again.")
        return lost
