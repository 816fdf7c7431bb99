"""The daemon's present state, as it hands it to the page and stores it for `rto status`."""

import time
from dataclasses import dataclass
from typing import Any

from rto_service.config.schema import UnitConfig
from rto_service.monitoring.limits import PresentLimits
from rto_service.monitoring.machines import changeovers
from rto_service.records import Event, Mode, Sample
from rto_service.supervisor.cycle.advice import Advice
from rto_service.supervisor.cycle.validity import Validities
from rto_service.supervisor.holds import EffectiveLimits
from rto_service.supervisor.supervisor import Supervisor
from rto_service.supervisor.validation.equipment import Lineup

SILENCE = 20.0  # seconds, besides the link's timeouts, after which a loop that has not come round is stuck


@dataclass(frozen=True)
class Live:
    """Cheap to take and safe to read from another thread: nothing in it changes afterwards."""

    config: UnitConfig
    mode: Mode
    mode_reason: str
    phase: str
    status: str
    culprit: str | None
    sample: Sample | None
    stopped: bool  # the unit, or it has only just restarted
    stalled: bool
    trimming: bool
    progress: int  # counts the iterations that came to their proper end
    freedoms: dict[str, EffectiveLimits]
    lineup: Lineup
    alarms: tuple[Event, ...]
    advice: Advice | None
    validity: Validities
    changeovers: dict[str, Any]
    limits: PresentLimits
    sampling_times: dict[str, float]  # of the last results
    clock: float  # by which those and the advice are dated
    speed: float  # of that clock
    time: float  # as the journal stamps it
    taken: float  # on the monotonic clock, which all processes of a machine share

    @classmethod
    def of(cls, supervisor: Supervisor, wall: float) -> "Live":
        linked = supervisor.sample is not None
        return cls(
            supervisor.config.for_grade(supervisor.scan.grade.name if supervisor.scan else None),
            supervisor.mode if linked else Mode.OFF,
            supervisor.authority.why if linked else "there is no link to the plant",
            supervisor.phase,
            supervisor.status,
            supervisor.sequencer.wait.culprit,
            supervisor.sample,
            supervisor.stopped,
            supervisor.stall.stalled,
            supervisor.trimmer.is_trimming,
            supervisor.stall.progress,
            supervisor.input_limits if linked else {},
            supervisor.scan.lineup if supervisor.scan else Lineup(),
            tuple(supervisor.alarms.active.values()),
            supervisor.advice,
            supervisor.validity.state,
            changeovers(supervisor),
            PresentLimits.of(supervisor),
            supervisor.front_end.analysers.sampling_times,
            supervisor.front_end.clock.at(wall),
            supervisor.front_end.clock.speed,
            wall,
            time.monotonic(),
        )

    @property
    def expires(self) -> float:
        return self.taken + SILENCE + 4 * self.config.link.timeout + len(self.config.outputs) / 100

    @property
    def objective(self) -> dict[str, Any]:
        spec = self.config.objective
        sense = "maximize" if spec.maximize else "minimize"
        return {"sense": sense, "expression": spec.expression.text, "unit": spec.unit, "per": spec.per}

    def data(self) -> dict[str, Any]:
        config = self.config
        values, faults = (self.sample.values, self.sample.faults) if self.sample else ({}, {})
        values = config.fixed_prices | values

        def row(name: str, unit: str) -> dict[str, Any]:
            return {"name": name, "unit": unit, "value": values.get(name), "fault": faults.get(name)}

        def limits(name: str) -> dict[str, Any]:
            spec, free = config.inputs[name], self.freedoms.get(name)
            low, high = (free.low, free.high) if free and not free.held else (spec.min, spec.max)
            return {"min": spec.min, "max": spec.max, "low": low, "high": high, "held": free and free.held}

        constraints, rules = config.constraints, config.line_up_rules
        return {
            "name": config.name,
            "estimator": config.adaptation.estimator,
            "time": self.time,
            "speed": self.speed,
            "result_ages": {name: self.clock - sampled for name, sampled in self.sampling_times.items()},
            "taken": self.taken,
            "expires": self.expires,
            "idle": list(self.lineup.idle),
            "mode": self.mode.value,
            "mode_reason": self.mode_reason,
            "phase": self.phase,
            "status": self.status,
            "culprit": self.culprit,
            "advice": self._advice(),
            "validity": self.validity.model_dump(mode="json"),
            **self.changeovers,
            "link": self.sample is not None,
            "stalled": self.stalled,
            "trimming": self.trimming,
            "unit_stopped": self.stopped,
            "objective": self.objective,
            "has_trial": config.trial is not None,
            "inputs": [row(name, spec.unit) | limits(name) for name, spec in config.inputs.items()],
            **{
                group: [row(name, spec.unit) for name, spec in getattr(config, group).items()]
                for group in ("outputs", "disturbances", "prices", "signals")
            },
            "constraints": [
                {
                    "name": name,
                    "expression": rule.text,
                    "unit": config.unit_of(rule),
                    "rank": rule.rank,
                    "equality": rule.equality,
                    "enabled": name not in self.lineup.switched_off
                    and (name in rules or name not in self.lineup.ignored),
                    **self.limits.row(config, name),
                }
                for name, rule in constraints.items()
            ],
            "alarms": [alarm.model_dump(mode="json") for alarm in self.alarms],
        }

    def _advice(self) -> dict[str, Any] | None:
        if (advice := self.advice) is None:
            return None
        return {
            "state": advice.state.value,
            "cause": advice.cause,
            "age": self.clock - advice.time,
            "reason": advice.reason,
            "setpoints": advice.setpoints,
        }
