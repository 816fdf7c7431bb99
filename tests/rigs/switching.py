"""The three boilers, with machines that can be started and stopped."""

from dataclasses import replace

from rigs.boilers import LOADS, boilers
from rigs.lock_step import Rig
from rto_service.records import Mode, MoveKind

NAMES = "B1", "B2", "B3"
IDLE_FUEL = 12.0, 12.0, 20.0  # so that a machine that is not needed is worth stopping
TIMES = 'min_run = "10min"\nmin_off = "10min"\nstart_time = "60s"\n'


def fuel(values):
    return {f"f{n}": idle + values[f"s{n}"] + 0.004 * values[f"s{n}"] ** 2 for n, idle in enumerate(IDLE_FUEL, 1)}


def machines(keys=TIMES, *, commanded=True):
    text = ""
    for n in "123":
        text += "".join(f'[signals.{kind}{n}]\nnode = "nsu=urn:test;s={kind}{n}"\n' for kind in ("on", "fault"))
        text += f'[machines.B{n}]\nrunning = "on{n} == 1"\navailable = "fault{n} == 0"\nmembers = ["s{n}", "f{n}"]\n'
        text += keys + (f'command = "nsu=urn:test;s=REQ{n}"\n' if commanded else "switchable = true\n")
    return text


def plant(folder, *edits, extra="", keys=TIMES, commanded=True, demand=150.0, stopped=(), steady=fuel):
    edits = (
        ('+ f3"\n', '+ f3"\nunit = "$/h"\n'),
        ("value = 150.0", f"value = {demand}"),
        ('= "3 + s', '= "12 + s'),
        *edits,
    )
    made = boilers(folder, *edits, extra=extra + machines(keys, commanded=commanded), steady=steady)
    return replace(made, start=dict.fromkeys(LOADS, demand / (3 - len(stopped))))


class Boilers(Rig):
    """The `stopped` machines have stood still for long."""

    def __init__(self, folder, *edits, stopped=(), mode="closed-loop", solve=None, **options):
        super().__init__(plant(folder, *edits, stopped=stopped, **options), Mode(mode), solve)
        for name in stopped:
            self.dcs.write(f"on{name[1]}", 0.0)
            if f"{name}.command" in self.dcs.tags:
                self.dcs.write(f"{name}.command", 0.0)
            self.dcs.machines[name].changes.clear()

    @property
    def commands(self):
        return [item for move in self.moves if move.errand is MoveKind.COMMAND for item in move.setpoints.items()]

    @property
    def running(self):
        return [name for name, machine in self.dcs.machines.items() if machine.running]

    @property
    def delivered(self):
        return sum(self.dcs.process.aim(name) for name in LOADS)

    def ask_for(self, demand):
        self.dcs.values["demand"] = demand
