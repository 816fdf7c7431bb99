"""From samples to observations. The daemon and `rto replay` share this."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from rto_service.config.schema import UnitConfig
from rto_service.config.variables import Measurement
from rto_service.records import Observation, Sample, Unrest
from rto_service.supervisor.analysers.state import AnalyserState
from rto_service.supervisor.analysers.tracker import AnalyserTracker
from rto_service.supervisor.cycle.scheduler import Scheduler
from rto_service.supervisor.dynamics.clock import ServiceClock
from rto_service.supervisor.dynamics.deadband import Deadband
from rto_service.supervisor.dynamics.forecast import DisturbanceForecast, Trend
from rto_service.supervisor.dynamics.patterns import PatternState
from rto_service.supervisor.dynamics.responses import Modelled
from rto_service.supervisor.steady_state.verdict import Verdict
from rto_service.supervisor.steady_state.window import Window, WindowState
from rto_service.supervisor.validation.block import SampleBlock
from rto_service.supervisor.validation.equipment import EquipmentStatus
from rto_service.supervisor.validation.grade import GradeState, GradeStatus, GradeTracker
from rto_service.supervisor.validation.running import RunDetector
from rto_service.supervisor.validation.scan import ValidatedScan
from rto_service.supervisor.validation.setpoints import SetpointTracker, Step
from rto_service.supervisor.validation.tags import TagState, TagValidator, absent_at_times, readings_of, spare_tags
from rto_service.supervisor.validation.trips import TripState


class FrontEndState(TagState):
    """What the front end must still know after a restart."""

    recovering: bool = False  # the unit has stopped, and has not yet run for one wait
    out_of_service: list[str] = []
    casebook: AnalyserState = AnalyserState()
    levels: TripState = TripState()
    experience: WindowState = WindowState()
    patterns: dict[str, list[PatternState]] = {}  # of the disturbances
    grade: GradeState = GradeState()


class FrontEnd:
    """Validates each sample, and passes it on to the window, the analysers and the forecast."""

    def __init__(
        self, config: UnitConfig, period: float, scheduler: type[Scheduler], known: FrontEndState | None = None
    ) -> None:
        self._period = period
        known = known or FrontEndState()
        self.clock = ServiceClock(known.casebook.time, known.casebook.wall)
        self._begin(config, scheduler, known)

    def _begin(self, config: UnitConfig, scheduler: type[Scheduler], known: FrontEndState) -> None:
        self._config = config
        self.validator = TagValidator(config, known)
        self._running = RunDetector(config, known.levels, recovering=known.recovering)
        self._equipment = EquipmentStatus(config, known.out_of_service)
        self._grades = GradeTracker(config, known.grade)
        self.setpoints = SetpointTracker(config)
        self._signals: dict[str, Measurement | None] = {
            **config.measurements,
            **dict.fromkeys([*config.inputs, *config.followers.values()]),
        }
        spans = {name: spec.span for name, spec in config.inputs.items()}
        modelled = Modelled(spans, list(config.needed_outputs), list(config.disturbances))
        optional = absent_at_times(config)
        window = Window(config.steady_state, self._signals, self._period, optional, known.experience, modelled)
        self.scheduler = scheduler(config, window)
        self.analysers = AnalyserTracker(config, window.settling, self.clock, known.casebook)
        demands = {name for rule in config.totals.values() for name in rule.names} & config.disturbances.keys()
        self.forecast = DisturbanceForecast(modelled.disturbances, window.responses.record, known.patterns, demands)
        self._demands, self._deadband = demands, Deadband(demands)
        self._observed_at: float | None = None
        self._expected: dict[str, Trend] = {}  # of the disturbances that were on the move at the last observation
        self._still = Verdict()  # and the averages of the others

    @property
    def stopped(self) -> bool:
        return self._running.recovering

    @property
    def state(self) -> FrontEndState:
        return FrontEndState(
            **dict(self.validator.state),
            recovering=self.stopped,
            out_of_service=list(self._equipment.out_of_service),
            casebook=self.analysers.casebook,
            levels=self._running.trips.known,
            experience=self.scheduler.window.experience,
            patterns=self.forecast.patterns,
            grade=self._grades.state.model_copy(),
        )

    def reconfigure(self, config: UnitConfig, known: FrontEndState) -> None:
        """The window goes on unless what it is judged by has changed. `known` is the state in the new names."""

        def basis(config: UnitConfig) -> object:
            return readings_of(config), absent_at_times(config), spare_tags(config), config.steady_state

        if basis(config) != basis(self._config) or config.link.sample_period != self._period:
            self._period = config.link.sample_period
            awaited = self.setpoints.awaited, self.setpoints.trim
            self._begin(config, type(self.scheduler), known)
            self.setpoints.sent(*awaited)
        else:
            self._config = self.scheduler.config = self.setpoints.config = self.validator.dead_tags.config = config
            self._equipment.reconfigure(config)
            self._grades = GradeTracker(config, known.grade)
            self.analysers.reconfigure(config)
            self._running.reconfigure(config)

    def interrupt(self, time: float) -> None:
        self.validator.interrupt()
        self.scheduler.interrupt(time)

    def take(self, raw: Sample, ready_at: Mapping[str, float] | None = None) -> ValidatedScan:
        """`ready_at` has the times from which the machines that are being started can take load."""
        self.clock.tick(raw)
        lineup = self._equipment.read(raw, [name for name, time in (ready_at or {}).items() if time > self.clock.now])
        raw, stand_ins = self._equipment.without_the_idle(raw, lineup), self._equipment.stand_ins(lineup)
        self._running.trips.excuse(lineup.idle)
        stopped = self._running.stopped(raw, stand_ins)
        sample = self.validator.screen(raw, down=stopped is not None and stopped.down)
        values, blocking = self.validator.complete(sample)
        values, blocking = values | stand_ins, blocking | lineup.doubts
        steps = self.setpoints.steps(sample, lineup.idle)
        grade = self._grade(sample, steps)
        halt = stopped or self._running.unsure(sample, stand_ins) or grade.halt
        if steps or lineup.changed:
            self.scheduler.moved(sample.time + sample.took)
            self._running.trips.moved()
            self.scheduler.window.judge_also(self.setpoints.tracking)
        down = halt is not None and halt.down
        trimmed = self.setpoints.trim is not None and not steps
        running = not (self.stopped or grade.is_changing or grade.trouble)
        self.analysers.add(
            sample,
            values,
            running=running,
            down=down,
            idle=lineup.idle,
            tracking=self.setpoints.tracking,
            trimmed=trimmed,
            grade=grade.name,
        )
        if not running:
            self.scheduler.interrupt(sample.time)
        elif not (blocking or halt):
            row = values | dict.fromkeys(
                [*lineup.idle.keys() - self._config.inputs.keys(), *self._config.slow_outputs], math.nan
            )
            self.scheduler.window.add(sample.time, np.array([row.get(name, math.nan) for name in self._signals]))
            self.forecast.catch_up(sample.time, self.clock.now)
        record = self.scheduler.window.responses.record
        for result in self.analysers.arrivals:
            record.amend(record.place(sample.time - (self.clock.now - result.sampled)), result.output, result.value)
        return ValidatedScan(
            sample,
            self._config.fixed_prices | values | grade.values,
            blocking,
            steps,
            self.setpoints.tracking,
            halt,
            lineup,
            self.analysers.outdated,
            self.analysers.elsewhere,
            self.clock.now,
            self.scheduler.window.settling,
            grade,
            self.analysers.sampled_before(self._grades.state.settles_at) if grade.name else frozenset(),
        )

    def _grade(self, sample: Sample, steps: dict[str, Step]) -> GradeStatus:
        grade = self._grades.read(sample, steps, self.clock.now, self.scheduler.window.settling.wait)
        if grade.is_changing:  # the outputs may rightly fall far, and are watched again from the next observation
            self._running.trips.excuse(self._config.outputs)
        if grade.downloaded:
            self.setpoints.excuse()
        return grade

    def glide(self, block: SampleBlock) -> bool:
        """Take all of these samples, which have no bad value and no gap. If anything happens in them, take none."""
        if (
            self._config.machines
            or self._config.grades
            or self._config.slow_outputs
            or not (self._running.throughout(block) and self.setpoints.rest(block) and self.validator.passes(block))
        ):
            return False
        self.scheduler.window.extend(block.times, block.of(self._signals))
        return True

    def believe(self, verdict: Verdict) -> None:
        """These averages are those of the running unit."""
        self.validator.dead_tags.observed(verdict.means)
        self._running.trips.believe(verdict, self._config.steady_state.window / self._period)

    def accept(self) -> None:
        self._running.trips.accept()

    def overtaken(self, verdict: Verdict) -> bool:
        """Whether a disturbance has gone farther than the last proposal's back-offs have allowed for."""
        return self.scheduler.window.shifted(self._still, verdict) is not None or any(
            trend.is_left_by(verdict.means[name], verdict.noise.get(name, verdict.errors[name]))
            for name, trend in self._expected.items()
            if name in verdict.errors
        )

    def observation(
        self, scan: ValidatedScan, verdict: Verdict, delivered: Mapping[str, float] | None = None
    ) -> Observation:
        """`delivered` is what the plant really had of the inputs whose loops do not follow their setpoints."""
        config, means = self._config, verdict.means
        results, held = self.analysers.hand_over()
        means = means | {
            name: self._deadband.value(name, means[name], math.sqrt(2) * verdict.noise.get(name, error))
            for name, error in verdict.errors.items()
            if name in self._demands
        }
        return Observation(
            inputs={name: means[name] for name in config.inputs} | dict(delivered or {}),
            outputs={
                name: means.get(name, 0.0) for name in config.outputs if name in means or name in scan.lineup.idle
            },
            disturbances={name: means.get(name, scan.values[name]) for name in config.disturbances},
            prices={name: scan.values.get(name, spec.value or 0.0) for name, spec in config.prices.items()},
            errors={name: verdict.errors[name] for name in config.outputs if name in verdict.errors},
            unrest=self._unrest(scan.time, verdict) if verdict.errors else None,
            stand_ins=[name for name in config.disturbances if name not in means or name not in scan.sample.values],
            results=results,
            held=held | {name: held[name].model_copy(update={"value": None}) for name in scan.of_another_grade},
            grade=scan.grade.name,
            switched_off=list(scan.lineup.switched_off),
            out_of_service=list(scan.lineup.out_of_service),
        )

    def span(self, verdict: Verdict, time: float) -> float:
        """The seconds that these averages cover."""
        return max(time - verdict.start, self._config.steady_state.window)

    def _unrest(self, time: float, verdict: Verdict) -> Unrest:
        config, settling = self._config, self.scheduler.window.settling
        span = self.span(verdict, time)
        interval = settling.wait + span if self._observed_at is None else max(time - self._observed_at, self._period)
        self._observed_at = time
        trends = {
            name: self.forecast.trend(name, verdict.means[name], span, settling.disturbance_lag, settling.wait + span)
            for name in config.disturbances.keys() & verdict.errors.keys()
        }
        trends = self._expected = {
            name: trend
            for name, trend in trends.items()
            if name in verdict.noise or self.forecast.is_beyond_noise(name, trend)
        }
        still = (config.disturbances.keys() & verdict.errors.keys()) - trends.keys()
        self._still = replace(verdict, errors={name: verdict.errors[name] for name in still})
        return Unrest(
            interval=interval,
            span=span,
            noise={name: size for name, size in verdict.noise.items() if name in config.outputs},
            ripple={name: size for name, size in verdict.ripple.items() if name in config.outputs},
            **{part: {name: getattr(trend, part) for name, trend in trends.items()} for part in Trend._fields},
        )
