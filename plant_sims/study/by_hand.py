"""How a plant with machines or grades is run without the service: by its recipes, and perhaps by a sequencer."""

import math

from plant_sims.dcs.control import Dcs
from rto_service.optimizer.problem.totals import Totals

STAGE_UP, STAGE_DOWN = 0.9, 0.8  # of the capacity that runs, and of that which would be left
MUST_HOLD = 900.0  # seconds


class Recipes:
    """Downloads each grade's recipe, and gives all machines that run the same share of their largest load."""

    def __init__(self, dcs: Dcs) -> None:
        self._dcs, self._config = dcs, dcs.config
        self._loads = {name: dcs.config.loads_of(name) for name in dcs.config.machines}
        dcs.downloads_recipes = True

    def step(self) -> None:
        config, process = self._config, self._dcs.process
        if not config.totals:
            return
        totals = Totals.exactly(config, config.totals)
        free = {name: config.inputs[name] for name in totals.inputs if name not in process.idle}
        values = self._dcs.prices | process.present | process.setpoints | dict.fromkeys(process.idle, 0.0)
        none, full = (
            totals.misses(values | {name: share * one.max for name, one in free.items()})[0] for share in (0, 1)
        )
        share = none / (none - full) if none != full else 0.0
        even = values | {name: share * spec.max for name, spec in free.items()}
        process.setpoints |= totals.met(even, {name: (spec.min, spec.max) for name, spec in free.items()})


class Sequencer(Recipes):
    """Stages the machines in the order of the unit file, by the load alone, as a building's controls do."""

    def __init__(self, dcs: Dcs) -> None:
        super().__init__(dcs)
        self._wish, self._since = 0, 0.0

    def step(self) -> None:
        super().step()
        dcs, time = self._dcs, self._dcs.process.time
        running = [name for name, machine in dcs.machines.items() if machine.running]
        spare = [name for name, machine in dcs.machines.items() if machine.available and not machine.running]
        use = self._use(running)
        wish = 1 if use > STAGE_UP else -1 if len(running) > 1 and self._use(running, running[-1]) < STAGE_DOWN else 0
        self._wish, self._since = wish, self._since if wish == self._wish else time
        if any(machine.is_turning for machine in dcs.machines.values()) or (time - self._since < MUST_HOLD and use < 1):
            return
        for name in spare[:1] if wish > 0 else running[-1:] if wish < 0 else ():
            machine = dcs.machines[name]
            least = machine.spec.min_run if machine.running else machine.spec.min_off
            if time - (machine.changes[-1][0] if machine.changes else -math.inf) >= least:
                machine.begin(time, starts=wish > 0)

    def _use(self, running: list[str], without: str | None = None) -> float:
        """The load that these machines have, over the largest that they could have without one."""
        specs, setpoints = self._config.inputs, self._dcs.process.setpoints
        capacity = sum(specs[load].max for name in running if name != without for load in self._loads[name])
        return sum(setpoints[load] for name in running for load in self._loads[name]) / capacity if capacity else 1.0
