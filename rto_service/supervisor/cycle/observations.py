"""Whether there is an observation: a window that is steady, of live readings, with every loop accounted for."""

from rto_service.optimizer.problem.totals import Totals
from rto_service.records import Level, Observation, Trimming, Unrest
from rto_service.supervisor.actions import Solve, Wait
from rto_service.supervisor.alarms import Alarms
from rto_service.supervisor.constraints.monitor import ConstraintMonitor
from rto_service.supervisor.cycle.front_end import FrontEnd
from rto_service.supervisor.cycle.stretches import Stretches
from rto_service.supervisor.modes.loops import LoopMonitor
from rto_service.supervisor.recovery.recovery import Recovery
from rto_service.supervisor.steady_state.between_windows import BetweenWindows
from rto_service.supervisor.steady_state.verdict import Verdict
from rto_service.supervisor.trims.trimmer import Trimmer
from rto_service.supervisor.validation.scan import ValidatedScan
from rto_service.text import duration

UNSTEADY_REMEDY = "Calm that signal or, if it is as steady as it gets, give it a tolerance that allows this"
NOTABLY = 1.15  # times min_wait: a wait that is longer by less is no news
FAR_FROM_MET = 0.25  # of the effect on a total of a max_step of every input: far more than a demand's noise


class ObservationBuilder:
    """Averages one steady window into an observation, or says what it is waiting for."""

    def __init__(
        self,
        front_end: FrontEnd,
        loops: LoopMonitor,
        limits: ConstraintMonitor,
        recovery: Recovery,
        trimmer: Trimmer,
        alarms: Alarms,
    ) -> None:
        self._alarms, self._trimmer, self._between_windows = alarms, trimmer, BetweenWindows()
        self.stretches = Stretches(front_end.scheduler.config)
        self._front_end, self._loops, self._constraints, self._recovery = front_end, loops, limits, recovery

    def observe(self, scan: ValidatedScan, *, wanted: bool, in_charge: bool) -> Solve | Wait | None:
        """The next solve, or what it waits for. The window is judged even while no solve is `wanted`."""
        front_end, scheduler = self._front_end, self._front_end.scheduler
        scheduler.window.allow_for(self._trimmer.following)
        verdict = scheduler.verdict(scan.sample)
        self._say_what_takes_longer()
        if verdict.waiting_for:
            return Wait(verdict.waiting_for, verdict.culprit, UNSTEADY_REMEDY if verdict.culprit else "")
        if front_end.validator.finds_dead(verdict.means, self._loops.saturating):
            scheduler.interrupt(scan.time)
            return None
        if isinstance(delivered := self._loops.delivered(scan, verdict), Wait):
            return delivered
        if not wanted:
            return None
        trims_follow = in_charge and self._trimmer.will_follow(scan)
        if not trims_follow and self._trimmer.pace.changed_since(scan.clock - (scan.time - verdict.start)):
            return Wait("Collecting a window of samples without trims.")
        patience = front_end.analysers.worth_waiting_for(
            scheduler.config.needed_outputs, hurried=front_end.overtaken(verdict)
        )
        patience = patience or self._trimmer.still_settling(scan)
        if not patience and (averaging := scheduler.still_averaging(verdict)):
            patience = Wait(averaging)
        if patience and not self._is_urgent(scan, verdict):
            return patience
        averages = verdict if self._constraints.broken else scheduler.lengthened(verdict, scan.time)
        averages = self._between_windows.restated(
            averages, scheduler.window.responses, front_end.span(averages, scan.time)
        )
        elapsed, landmark = scheduler.take(verdict, scan.time)
        observation = front_end.observation(scan, averages, delivered).model_copy(update={"elapsed": elapsed})
        if observation.unrest and (widenings := self._constraints.crossings.factors):
            unrest = observation.unrest.model_copy(update={"widenings": widenings})
            observation = observation.model_copy(update={"unrest": unrest})
        if trims_follow:
            observation = self._with_the_trims(observation, scan, delivered)
        if landmark:
            front_end.believe(landmark)
            self._recovery.observed(
                {name: landmark.means[name] for name in observation.inputs} | delivered, observation.disturbances, scan
            )
            upset = [name for name in self._constraints.settled() if name not in self._between_windows.as_usual]
            observation = observation.model_copy(update={"upset": upset})
        cliffs = self._recovery.cliffs.holds(observation.setpoints)
        pace = self._trimmer.pace.holds(scan.values, scan.clock)
        limits = self._loops.limits(scan, observation.setpoints, [*cliffs, *pace])
        holds = [*self._loops.holds, *self._loops.saturations(scan), *cliffs]
        return Solve(observation, limits, holds=holds, since=() if elapsed else self.stretches.take())

    def as_things_stand(self, scan: ValidatedScan) -> Solve:
        """A solve for the trims, which keep the pace by themselves."""
        config = self._front_end.scheduler.config
        inputs = {name: scan.values[name] for name in config.inputs}
        trimming = self._trimming(scan, inputs, seconds=0.0)
        now = Observation(
            inputs=inputs,
            outputs=trimming.expected,
            disturbances={name: trimming.present[name] for name in config.disturbances},
            prices={name: scan.values.get(name, spec.value or 0.0) for name, spec in config.prices.items()},
            unrest=Unrest(interval=0.0, span=0.0, trimming=trimming),
        )
        return Solve(now, trimming.ranges, learns=False)

    def _trimming(self, scan: ValidatedScan, inputs: dict[str, float], seconds: float) -> Trimming:
        """`inputs` are those that the plant has now."""
        ranges = self._loops.limits(scan, inputs, self._recovery.cliffs.holds(inputs))
        specs = self._front_end.scheduler.config.inputs
        narrowed = {name: ends for name, ends in ranges.items() if ends != (specs[name].min, specs[name].max)}
        return self._trimmer.account(scan, seconds, inputs).model_copy(update={"ranges": narrowed})

    def _with_the_trims(
        self, observation: Observation, scan: ValidatedScan, delivered: dict[str, float]
    ) -> Observation:
        if (unrest := observation.unrest) is None:
            return observation
        inputs = {name: scan.values[name] for name in observation.inputs} | delivered
        unrest = unrest.model_copy(update={"trimming": self._trimming(scan, inputs, unrest.span)})
        results = [self._trimmer.untrimmed(result, scan) for result in observation.results]
        return observation.model_copy(update={"unrest": unrest, "results": results})

    def _is_urgent(self, scan: ValidatedScan, verdict: Verdict) -> bool:
        """A broken limit, or a total that has moved far, counts for more than a sample."""
        config, left_alone = self._front_end.scheduler.config, scan.lineup.ignored.union(self._constraints.conceded)
        totals = Totals.exactly(config, [name for name in config.totals if name not in left_alone])
        return bool(self._constraints.pressing or totals.missed(scan.values | verdict.means, FAR_FROM_MET))

    def _say_what_takes_longer(self) -> None:
        window, given = self._front_end.scheduler.window, self._front_end.scheduler.config.steady_state.wait
        if window.longer:
            name, seconds = window.longer
            text = (
                f"{name} swings, so the service averages for {duration(seconds)} at a time. Its loop may need tuning."
            )
            self._alarms.set("swing", "", Level.WARNING, text)
        else:
            self._alarms.clear("swing", "", "The service averages for one window again.")
        if (wait := window.settling.wait) > NOTABLY * given:
            text = (
                f"The plant takes about {duration(wait)} to settle after a move, and min_wait is {duration(given)}. "
                "The service waits the longer time. Raise min_wait, since all its other times go by that."
            )
            self._alarms.set("settling", "", Level.WARNING, text)
        else:
            self._alarms.clear("settling", "", "The plant settles within min_wait again.")
