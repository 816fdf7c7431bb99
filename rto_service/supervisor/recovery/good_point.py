"""The last steady state of the running unit that met every limit and every total."""

from collections.abc import Mapping

from rto_service.config.schema import UnitConfig
from rto_service.optimizer.problem.totals import Totals
from rto_service.supervisor.constraints.monitor import ConstraintMonitor
from rto_service.supervisor.validation.scan import ValidatedScan

ON_THE_TOTAL = 0.05  # of the effect of a max_step of every input: more than a demand's noise


class GoodPoint:
    """The setpoints to retreat to, with the disturbances under which they were good."""

    def __init__(
        self,
        config: UnitConfig,
        constraints: ConstraintMonitor,
        setpoints: dict[str, float] | None,
        circumstances: dict[str, float],
    ) -> None:
        self._config, self._constraints = config, constraints
        self.setpoints = {name: value for name, value in (setpoints or {}).items() if name in config.inputs} or None
        self.circumstances = circumstances

    @property
    def goal(self) -> dict[str, float]:
        """Empty if there is none that holds now."""
        return self.setpoints if self.setpoints and self._constraints.circumstances.like(self.circumstances) else {}

    def observed(self, inputs: dict[str, float], scan: ValidatedScan, values: Mapping[str, float]) -> None:
        config, constraints = self._config, self._constraints
        totals = Totals.exactly(config, config.totals.keys() - scan.lineup.ignored - constraints.conceded.keys())
        if not (constraints.violated or totals.missed(values, ON_THE_TOTAL)):
            self.setpoints, self.circumstances = inputs, constraints.circumstances.now
        elif constraints.violated and self._is_at(inputs):
            self.setpoints = None  # the plant has changed, and that point is good no more

    def _is_at(self, inputs: Mapping[str, float]) -> bool:
        point, specs = self.setpoints or {}, self._config.inputs
        return all(abs(inputs[name] - value) <= specs[name].deadband for name, value in point.items())
