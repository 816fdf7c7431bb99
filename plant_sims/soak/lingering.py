"""The rule that nothing stays held once its cause has gone. It goes by the alarms that the operator is shown."""

import math
from collections import Counter
from collections.abc import Callable, Collection

from plant_sims.dcs.control import Dcs
from plant_sims.soak.judge import Judge
from rto_service.config.tags import REQUEST, STATUS
from rto_service.records import Event

LOOKS = 4  # a cycle apart, all without the cause: so a hold has three cycles to end
TO_JUDGE = 2.0  # cycles without a disturbance in which the service can see whether a take-back has helped


class Lingering:
    """Looks at the alarms once a cycle, and counts how long each has outlived everything that could cause it."""

    def __init__(self, dcs: Dcs, judge: Judge, alarms: Callable[[], list[Event]]) -> None:
        self._dcs, self._judge, self._alarms = dcs, judge, alarms
        self.model_works: Callable[[], bool] = lambda: True  # where the plant is
        self.writes_have_failed = False  # the service then tries again ever more seldom
        self._outlived = Counter[str]()
        self._looked_at = 0.0
        self._taken_back_at = -math.inf
        self._cliff_is_credible = bool(dcs.process.weather)  # a transient or the weather can pass for one

    def taken_back(self, *, helped: bool) -> None:
        """A take-back that has `helped` shows that the move did break the limit."""
        self._cliff_is_credible |= helped
        self._taken_back_at = self._dcs.time

    def sampled(self, misread: Collection[str], disturbed_at: float) -> None:
        dcs, cycle = self._dcs, self._dcs.config.steady_state.cycle
        unjudged = dcs.time - self._taken_back_at < TO_JUDGE * cycle and (disturbed_at > self._taken_back_at or misread)
        self._cliff_is_credible |= bool(dcs.process.cliff or unjudged)
        caused = self._causes(misread)
        for kind in (kind for kind, cause in caused.items() if cause):
            self._outlived[kind] = 0
        if dcs.time - self._looked_at >= cycle + self._judge.slack:
            self._looked_at = dcs.time
            shown = {alarm.kind: alarm.text for alarm in self._alarms() if not caused.get(alarm.kind, True)}
            shown = {kind: text for kind, text in shown.items() if kind not in ("solve", "shed") or self.model_works()}
            self._outlived = Counter({kind: self._outlived[kind] + 1 for kind in shown})
            for kind in (kind for kind, looks in self._outlived.items() if looks == LOOKS):
                self._judge.violated(f"this has outlived its cause: {shown[kind]}")

    def _causes(self, misread: Collection[str]) -> dict[str, object]:
        """For each kind of alarm that goes with a hold, whether anything is amiss that could rightly cause it."""
        dcs, process = self._dcs, self._dcs.process
        blind = misread or not process.running
        idle = blind or self._judge.seen.get(REQUEST) == 0
        taken = dcs.local or dcs.manual or dcs.starved or process.idle
        narrowed = any(
            not dcs.values[f"{name}.enabled"] or not spec.min - spec.step <= now <= spec.max + spec.step
            for (name, spec), now in zip(dcs.config.inputs.items(), process.setpoints.values(), strict=True)
        )
        disarmed = any(self._judge.seen.get(tag, 2) != 2 for tag in (REQUEST, STATUS))
        return {
            "stopped": blind,
            "bad-tag": blind,
            "overdue": blind or not all(analyser.working for analyser in dcs.analysers.values()),
            "input-held": blind or taken or narrowed or disarmed,
            "saturated": idle or process.reach or process.stuck,
            "cliff": idle or self._cliff_is_credible,
            "solve": idle,
            "shed": idle or REQUEST in dcs.tags or self.writes_have_failed,
        }
