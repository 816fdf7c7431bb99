"""Draws the picture of docs/how-it-works.md from a run of the service on the simulated reactor."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from plant_sims.dcs.control import Dcs
from plant_sims.lock_step import LockStep
from plant_sims.plants import bundled
from rto_service.records import Iteration
from rto_service.service.ports import Listener

PICTURE = Path(__file__).with_name("one-move.png")
MOVE = 2  # the iteration that it follows, counted from 0


class Iterations(Listener):
    """Keeps each iteration."""

    def __init__(self) -> None:
        self.all: list[Iteration] = []

    def iterated(self, iteration: Iteration, row: int | None, *, quiet: bool) -> None:
        self.all.append(iteration)


def main() -> None:
    plant, iterations, samples = bundled("williams-otto"), Iterations(), []
    run = LockStep(Dcs(plant), iterations)
    while len(iterations.all) < MOVE + 2:
        run.tick()
        run.sample()
        assert run.supervisor.scan
        values = run.supervisor.scan.values
        profit = plant.config.evaluate(plant.config.objective.expression, values)
        samples.append({**values, "profit": profit, "time": run.clock.when().wall})
    before, after = iterations.all[MOVE:]
    samples = [one for one in samples if one["time"] > before.time - 1.6 * before.window]
    minutes = np.array([(one["time"] - before.time) / 60 for one in samples])
    window, end = before.window / 60, (after.time - before.time) / 60
    titles = {
        "T_R": "Temperature setpoint, °C",
        "F_B": "Feed setpoint, kg/s",
        "profit": "Profit, $/s",
        "X_G": "Waste, kg/kg",
    }
    drawing = Figure((9, 6), layout="constrained")
    panels = drawing.subplots(len(titles), sharex=True)
    for panel, (name, title) in zip(panels, titles.items(), strict=True):
        for last in (0, end):
            panel.axvspan(last - window, last, color="0.9", linewidth=0)
        panel.plot(minutes, [one[name] for one in samples], color="0.15", linewidth=1, drawstyle="steps-post")
        panel.set_title(title, loc="left", fontsize=10)
        panel.spines[["top", "right"]].set_visible(False)
    panels[-1].axhline(0.14, color="0.4", linestyle="--", linewidth=1)
    panels[-1].annotate("limit", (minutes[0], 0.14), va="top", color="0.3")
    panels[-1].set_xlabel("Minutes from the move")
    steps = {
        -0.6 * window: "1 measure",
        0: "2–4 move",
        (end - window) / 2: "5 wait",
        end - window / 2: "6 measure again",
    }
    panels[0].secondary_xaxis("top").set_xticks(list(steps), list(steps.values()), fontweight="bold")
    drawing.savefig(PICTURE, dpi=100)
    for one in (before, after):
        print(one.objective, one.observation.inputs, one.observation.outputs, one.proposal.model_outputs)
    print(before.proposal.inputs, before.proposal.reason, before.proposal.constraints, plant.config.steady_state)


if __name__ == "__main__":
    main()
