"""What has become of the limits since a move, and how much of that is the move's doing."""

import math
from collections.abc import Collection, Mapping
from functools import partial

from rto_service.config.schema import UnitConfig
from rto_service.records import MoveKind
from rto_service.supervisor.constraints.monitor import ConstraintMonitor
from rto_service.supervisor.constraints.slopes import Secant, Slopes
from rto_service.supervisor.constraints.violation import BEYOND_NOISE, RECENT, SIGNIFICANT, Average
from rto_service.supervisor.recovery.blame import Evidence, Response, can_explain, is_an_upset, needs_more
from rto_service.supervisor.recovery.move_record import Baseline, Effect, MoveRecord, Origin
from rto_service.supervisor.recovery.paths import Limits
from rto_service.supervisor.validation.scan import ValidatedScan

UNCHANGED = 0.1  # of a disturbance's size: after a larger change, the move's own effect cannot be measured
LIKELY = 1.0  # standard errors of a gain: giving up a way that helps costs more than another step on one that does not
PROBE = 2.0  # times the excess: an estimator that starts beyond a limit may have to try the wrong way


def origin_of(config: UnitConfig, constraints: ConstraintMonitor, scan: ValidatedScan, kind: MoveKind) -> Origin:
    leeway = PROBE if kind is MoveKind.PROPOSAL else 1.0
    baselines = {
        name: Baseline(
            rule=config.rules[name],
            excess=recent.mean,
            error=recent.error,
            noise=violation.noise,
            accepted=max(recent.mean, leeway * recent.mean, leeway * constraints.conceded.get(name, -math.inf)),
            rising=violation.is_rising,
        )
        for name, violation in constraints.filters.items()
        if (recent := violation.recent)
    }
    given = {name: spec.value for name, spec in config.parameters.items()} | scan.values
    used = {name for rule in config.limits.values() for name in rule.names & {*config.prices, *config.parameters}}
    return Origin(
        time=scan.clock,
        setpoints={name: scan.values[name] for name in config.inputs},
        limits=baselines,
        circumstances=constraints.circumstances.now,
        prices={name: given[name] for name in used & given.keys()},
    )


class MoveEffect:
    """Follows the limits after one move. A limit whose text has changed since is left out."""

    def __init__(self, config: UnitConfig, constraints: ConstraintMonitor, record: MoveRecord) -> None:
        self.record, self._config, self._constraints = record, config, constraints
        self._baselines = {
            name: one for name, one in record.origin.limits.items() if config.rules.get(name) == one.rule
        }
        self._slopes = Slopes(config, constraints.slopes.planes)  # later ones may have taken an upset for its effect
        self._responses = {name: Response(one, record.origin.time) for name, one in self._baselines.items()}
        self._broke_at: dict[str, Mapping[str, float]] = {}  # the values when each limit went over, if it still is

    @property
    def began_in_violation(self) -> bool:
        filters = self._constraints.filters
        return any(one.excess > 0 and one.excess > filters[name].allowance for name, one in self._baselines.items())

    @property
    def broken_before(self) -> set[str]:
        """The limits that were measurably exceeded at the move, however slightly."""
        return {name for name, one in self._baselines.items() if one.excess > SIGNIFICANT * one.error}

    @property
    def began_beyond_a_limit(self) -> bool:
        """However slightly, and one that is still broken."""
        return any(one.excess > 0 for name, one in self._baselines.items() if name in self._constraints.broken)

    @property
    def is_suspect(self) -> bool:
        """A cheap test of whether `blamed` could find anything."""
        return self._has_failed_its_probation or any(self._constraints.filters[name].clear for name in self._baselines)

    @property
    def _has_failed_its_probation(self) -> bool:
        return self.record.is_on_probation and self.record.effect is Effect.HARMED

    @property
    def _is_disturbed(self) -> bool:
        return not self._constraints.circumstances.like(self.record.origin.circumstances, UNCHANGED)

    def add(self, scan: ValidatedScan) -> None:
        for name, response in self._responses.items():
            if (excess := self._constraints.filters[name].at(scan.time)) is not None:
                response.add(excess, scan.clock, self._config.link.sample_period)
                if excess > max(self._baselines[name].excess, 0.0) and scan.clock > self.record.ended:
                    self._broke_at.setdefault(name, scan.values)
                else:
                    self._broke_at.pop(name, None)

    def where_it_broke(self, name: str, scan: ValidatedScan) -> Mapping[str, float]:
        """What trims have done since then is an answer to the violation, and cannot be its cause."""
        return self._broke_at.get(name, scan.values)

    def rises(self, scan: ValidatedScan) -> dict[str, float]:
        return {name: now.mean - self._baselines[name].excess for name, now in self._present(scan).items()}

    def would_return_beyond_a_limit(self, scan: ValidatedScan, step: Mapping[str, float]) -> bool:
        """Whether this step back raises a limit that was exceeded at the move.

        A few noisy samples may miss a slight excess, so the estimator's word for it counts too.
        """
        slopes, origin = self._slopes, self.record.origin.setpoints
        return any(
            undone.mean > 0 and max(baseline.excess, slopes.expected(name, origin)) > 0
            for name, baseline in self._baselines.items()
            if (undone := slopes.change(name, scan.values, step))
        )

    def upsets(self, scan: ValidatedScan) -> list[str]:
        """The broken limits that an upset has struck since the move.

        A move out of a violation tells of none, since it may rest on slopes that the last upset has spoilt.
        """
        if not self._constraints.broken or self.began_in_violation:
            return []
        back, found = {name: self.record.origin.setpoints[name] for name in self.record.moved}, []
        for name, rise in self.rises(scan).items():
            evidence = self._evidence(name, rise, self._slopes.change(name, scan.values, back), scan, {})
            if name in self._constraints.broken and rise > BEYOND_NOISE * evidence.baseline.noise:
                found += [name] * is_an_upset(evidence, scan.settling)
        return found

    def secants(self, scan: ValidatedScan) -> dict[str, Secant]:
        """What a move out of a violation has done to it, unless something else has raised it too."""
        record, present, found = self.record, self._present(scan), {}
        end = {name: scan.values[name] for name in record.moved}
        for name in self.broken_before.intersection(present, self._constraints.broken):
            baseline, now = self._baselines[name], present[name]
            response = self._responses[name]
            late = response.onset is not None and (response.fell or response.onset > record.ended + scan.settling.lag)
            if not (baseline.rising or late):
                change = Average(now.mean - baseline.excess, math.hypot(now.error, baseline.error))
                found[name] = Secant(record.origin.setpoints, end, change)
        return found

    def judge(self, scan: ValidatedScan) -> Effect | None:
        """For a settled plant. None while that cannot be told, or if there was no violation before or after."""
        present = self._present(scan)
        before, now = self._before(), {name: average.mean for name, average in present.items()}
        broken = self.broken_before
        if not broken <= present.keys() or any(self._baselines[name].rising for name in broken):
            return None
        if self._constraints.worse(now, before, self._errors(present, SIGNIFICANT)):
            return Effect.HARMED
        eased = self._constraints.worse(before, now, self._errors(present, LIKELY))
        return Effect.HELPED if eased or not broken & {*self._constraints.broken} else Effect.NONE

    def blamed(
        self, scan: ValidatedScan, step: Mapping[str, float], limits: Limits, near_cliffs: Collection[str]
    ) -> list[str]:
        """The limits for which the plant is worse off here than it would be after this step back."""
        constraints, strict = self._constraints, self._has_failed_its_probation
        present, now, back = self._excesses(scan), {}, {}
        for name, average in present.items():
            baseline, violation = self._baselines[name], constraints.filters[name]
            now[name] = average.mean if strict or not violation.clear else violation.level - self._shift(name, scan)
            undone = self._slopes.change(name, scan.values, step)
            back[name] = max(baseline.excess, now[name] + (undone.mean if undone else 0.0))
            evidence = self._evidence(name, violation.latest - self._shift(name, scan), undone, scan, limits)
            evidence = evidence._replace(past_an_edge=name in near_cliffs)
            if self.record.kind is MoveKind.TRIM and not needs_more(evidence, 1.0):
                back[name] = max(back[name], now[name])  # left to the trims, which know the present disturbances
            elif (strict or violation.clear) and can_explain(evidence, scan.settling):
                back[name] = baseline.excess if strict else baseline.accepted
        # What going back would make worse counts as soon as it is significant.
        significant = self._errors(present, SIGNIFICANT)
        tight = {name: size for name, size in significant.items() if strict or back[name] > now[name]}
        found = constraints.worse(now, back, tight)
        return [name for name in found if back[name] <= self._baselines[name].accepted]

    def _evidence(
        self, name: str, excess: float, undone: Average | None, scan: ValidatedScan, limits: Limits
    ) -> Evidence:
        """A result from an analyser does not show when a rise began, which is then taken to be soon after the move."""
        record, response = self.record, self._responses[name]
        onset = scan.clock if response.onset is None else response.onset
        if self._config.limits[name].names & self._config.slow_outputs.keys():
            onset = record.ended + scan.settling.lag / 2
        return Evidence(
            baseline=self._baselines[name],
            excess=excess,
            expected=undone and Average(-undone.mean, undone.error),
            fell=response.fell,
            after_start=onset - record.origin.time,
            after_end=onset - record.ended,
            reach=partial(self._slopes.reach, name, scan.values, limits),
            disturbed=self._is_disturbed,
            unseen=response.last_low <= record.ended + scan.settling.lag,
            receding=self._may_be_receding(name, scan),
        )

    def _may_be_receding(self, name: str, scan: ValidatedScan) -> bool:
        """A setpoint that has gone back may have been the cause. So the violation must be seen anew, and not fall."""
        if (reverted_at := self.record.reverted_at) is None:
            return False
        too_soon = scan.clock - reverted_at < RECENT * self._config.steady_state.window
        return too_soon or self._constraints.filters[name].is_past_its_peak

    def _before(self) -> dict[str, float]:
        return {name: baseline.excess for name, baseline in self._baselines.items()}

    def _errors(self, present: Mapping[str, Average], count: float) -> dict[str, float]:
        """So many standard errors of each change since the move."""
        return {name: count * math.hypot(now.error, self._baselines[name].error) for name, now in present.items()}

    def _present(self, scan: ValidatedScan) -> dict[str, Average]:
        """The excesses that can be set against their baselines."""
        return {} if self._is_disturbed else self._excesses(scan)

    def _excesses(self, scan: ValidatedScan) -> dict[str, Average]:
        """Over the limits as those stood at the move."""
        return {
            name: Average(now.mean - self._shift(name, scan), now.error)
            for name, now in self._constraints.present.items()
            if name in self._baselines
        }

    def _shift(self, name: str, scan: ValidatedScan) -> float:
        """By how much the limit itself has been tightened since."""
        excess = partial(self._config.evaluate, self._config.limits[name])
        shift = excess(scan.values) - excess(scan.values | self.record.origin.prices)
        return shift if math.isfinite(shift) else 0.0
