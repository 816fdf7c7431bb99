"""From samples to observations. The daemon and `rto replay` share this."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from rto_service.config.schema import UnitConfig
from rto_service.config.variables import Measurement
from rto_service.records import Observation, Sample, Unrest
from rto_service.supervisor.analysers.state import Casebook
from rto_service.supervisor.analysers.tracker import Analysers
from rto_service.supervisor.cycle.scheduler import Pace
from rto_service.supervisor.dynamics.forecast import Outlook, Trend
from rto_service.supervisor.steady_state.verdict import Verdict
from rto_service.supervisor.steady_state.window import Experience, Window
from rto_service.supervisor.validation.block import Stretch
from rto_service.supervisor.validation.equipment import Roster
from rto_service.supervisor.validation.running import Running
from rto_service.supervisor.validation.scan import Scene
from rto_service.supervisor.validation.setpoints import Setpoints
from rto_service.supervisor.validation.tags import Intake, TagState, absent_at_times, readings_of, spare_tags
from rto_service.supervisor.validation.trips import Levels


class Recollection(TagState):
    """What the front end must still know after a restart."""

    recovering: bool = False  # the unit has stopped, and has not yet run for one wait
    out_of_service: list[str] = []
    casebook: Casebook = Casebook()
    levels: Levels = Levels()
    experience: Experience = Experience()


class Watch:
    def __init__(self, config: UnitConfig, period: float, pace: type[Pace], known: Recollection | None = None) -> None:
        self._period = period
        self._begin(config, pace, known or Recollection())

    def _begin(self, config: UnitConfig, pace: type[Pace], known: Recollection) -> None:
        self._config = config
        self.intake = Intake(config, known)
        self._running = Running(config, known.levels, recovering=known.recovering)
        self._roster = Roster(config, known.out_of_service)
        self.setpoints = Setpoints(config)
        self._signals: dict[str, Measurement | None] = {
            **config.measurements,
            **dict.fromkeys([*config.inputs, *config.followers.values()]),
        }
        window = Window(config.steady_state, self._signals, self._period, absent_at_times(config), known.experience)
        self.pace = pace(config, window)
        self.analysers = Analysers(config, window.settling, known.casebook)
        self._outlook = Outlook(config)
        self._observed_at: float | None = None
        self._expected: dict[str, Trend] = {}  # of the disturbances that wandered at the last observation
        self._still = Verdict()  # and the averages of the others

    @property
    def stopped(self) -> bool:
        return self._running.recovering

    @property
    def recollection(self) -> Recollection:
        return Recollection(
            **dict(self.intake.recollection),
            recovering=self.stopped,
            out_of_service=list(self._roster.out_of_service),
            casebook=self.analysers.casebook,
            levels=self._running.collapse.known,
            experience=self.pace.window.experience,
        )

    def reconfigure(self, config: UnitConfig) -> None:
        """The window goes on unless what it is judged by has changed."""

        def basis(config: UnitConfig) -> object:
            return readings_of(config), absent_at_times(config), spare_tags(config), config.steady_state

        if basis(config) != basis(self._config) or config.link.sample_period != self._period:
            self._period = config.link.sample_period
            self._begin(config, type(self.pace), self.recollection)
        else:
            self._config = self.pace.config = self.setpoints.config = self.intake.responses.config = config
            self._roster.config = config
            self.analysers.reconfigure(config)
            self._running.reconfigure(config)

    def interrupt(self, time: float) -> None:
        self.intake.interrupt()
        self.pace.interrupt(time)

    def take(self, raw: Sample) -> Scene:
        lineup = self._roster.read(raw)
        raw, stand_ins = self._roster.without_the_idle(raw, lineup), self._roster.stand_ins(lineup)
        self._running.collapse.excuse(lineup.idle)
        stopped = self._running.stopped(raw, stand_ins)
        sample = self.intake.screen(raw, down=stopped is not None and stopped.down)
        values, blocking = self.intake.complete(sample)
        values, blocking = values | stand_ins, blocking | lineup.doubts
        halt = stopped or self._running.unsure(sample, stand_ins)
        steps = self.setpoints.steps(sample, lineup.idle)
        if steps or lineup.changed:
            self.pace.moved(sample.time + sample.took)
            self._running.collapse.moved()
            self.pace.window.judge_also(self.setpoints.tracking)
        down = halt is not None and halt.down
        self.analysers.add(sample, values, running=not self.stopped, down=down, idle=lineup.idle)
        if self.stopped:
            self.pace.interrupt(sample.time)
            self._outlook.clear()
        elif not (blocking or halt):
            self._outlook.add(sample.time, [values[name] for name in self._config.disturbances])
            row = values | dict.fromkeys(
                [*lineup.idle.keys() - self._config.inputs.keys(), *self._config.slow_outputs], math.nan
            )
            self.pace.window.add(sample.time, np.array([row.get(name, math.nan) for name in self._signals]))
        return Scene(
            sample,
            self._config.fixed_prices | values,
            blocking,
            steps,
            self.setpoints.tracking,
            halt,
            lineup,
            self.analysers.outdated,
            self.analysers.elsewhere,
        )

    def glide(self, stretch: Stretch) -> bool:
        """Take all of these samples, which have no bad value and no gap. If anything happens in them, take none."""
        if (
            self._config.machines
            or self._config.slow_outputs
            or not (self._running.throughout(stretch) and self.setpoints.rest(stretch) and self.intake.passes(stretch))
        ):
            return False
        if disturbances := self._config.disturbances:
            for time, values in zip(stretch.times.tolist(), stretch.of(disturbances).tolist(), strict=True):
                self._outlook.add(time, values)
        self.pace.window.extend(stretch.times, stretch.of(self._signals))
        return True

    def believe(self, verdict: Verdict) -> None:
        """These averages are those of the running unit."""
        self.intake.responses.observed(verdict.means)
        self._running.collapse.believe(verdict, self._config.steady_state.window / self._period)

    def accept(self) -> None:
        self._running.collapse.accept()

    def overtaken(self, verdict: Verdict) -> bool:
        """Whether a disturbance has gone farther than the last proposal's back-offs have allowed for."""
        return self.pace.window.shifted(self._still, verdict) is not None or any(
            trend.is_left_by(verdict.means[name], verdict.noise[name])
            for name, trend in self._expected.items()
            if name in verdict.noise
        )

    def observation(self, scene: Scene, verdict: Verdict, delivered: Mapping[str, float] | None = None) -> Observation:
        """`delivered` is what the plant really had of the inputs whose loops do not follow their setpoints."""
        config, means = self._config, verdict.means
        results, held = self.analysers.hand_over()
        return Observation(
            inputs={name: means[name] for name in config.inputs} | dict(delivered or {}),
            outputs={
                name: means.get(name, 0.0) for name in config.outputs if name in means or name in scene.lineup.idle
            },
            disturbances={name: means.get(name, scene.values[name]) for name in config.disturbances},
            prices={name: scene.values.get(name, spec.value or 0.0) for name, spec in config.prices.items()},
            errors={name: verdict.errors[name] for name in config.outputs if name in verdict.errors},
            unrest=self._unrest(scene.time, verdict) if verdict.errors else None,
            stand_ins=[name for name in config.disturbances if name not in means or name not in scene.sample.values],
            results=results,
            held=held,
            switched_off=list(scene.lineup.switched_off),
            out_of_service=list(scene.lineup.out_of_service),
        )

    def _unrest(self, time: float, verdict: Verdict) -> Unrest:
        config, settling = self._config, self.pace.window.settling
        span = max(time - verdict.start, config.steady_state.window)
        interval = settling.wait + span if self._observed_at is None else max(time - self._observed_at, self._period)
        self._observed_at = time
        trends = self._expected = {
            name: self._outlook.trend(name, verdict.means[name], span, settling.lag, settling.wait + span)
            for name in config.disturbances.keys() & verdict.noise.keys()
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
