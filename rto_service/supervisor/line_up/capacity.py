"""Whether a line-up can carry the load, as far as the setpoints' ranges alone tell. This needs no model."""

from collections.abc import Collection, Mapping

from rto_service.config.constraints import Constraint
from rto_service.config.schema import UnitConfig
from rto_service.optimizer.problem.totals import Ranges

SLIGHT = 1e-6  # of the whole demand: less is rounding error


class Capacity:
    """Judges the constraints that have machines or their loads in them, and no output."""

    def __init__(self, config: UnitConfig) -> None:
        self._config = config
        self._loads = {machine: config.loads_of(machine) for machine in config.machines}
        self._shared = {*config.running(), *(name for loads in self._loads.values() for name in loads)}
        self._rules = {
            name: rule
            for name, rule in config.constraints.items()
            if rule.names & self._shared and rule.names.isdisjoint(config.outputs) and not self._is_one_machines(rule)
        }

    def shortfalls(
        self, values: Mapping[str, float], out_of_service: Collection[str], ranges: Ranges, off: Collection[str]
    ) -> dict[str, float]:
        """As shares of the whole demand, at the top of the `ranges`. A load without one may go to its max.

        A constraint that is met without any machine, such as a cap on their number, asks for none.
        """
        config, found = self._config, {}
        tops = {name: ranges[name][1] if name in ranges else spec.max for name, spec in config.inputs.items()}
        idle = dict.fromkeys(config.zeroed(out_of_service), 0.0) | config.running(out_of_service)
        for name, rule in self._rules.items():
            unaided = config.evaluate(rule, {**values, **dict.fromkeys(self._shared, 0.0)})
            if name not in off and (unaided > 0 or (rule.equality and unaided < 0)):
                found[name] = config.evaluate(rule, {**values, **tops, **idle}) / unaided
        return {name: share for name, share in found.items() if share > SLIGHT}

    def _is_one_machines(self, rule: Constraint) -> bool:
        """Such a constraint is not in force while its machine stands still."""
        names = rule.names & {*self._shared, *self._config.inputs}
        return any(names <= {*loads} for loads in self._loads.values())
