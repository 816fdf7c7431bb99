"""A study's plots: each estimator's path over the plant's contours, the loss along the way, and a run in time."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from plant_sims.plant import Plant
from plant_sims.study.scheduled import ScheduledRun
from plant_sims.study.score import Run
from plant_sims.study.trial import Trial
from plant_sims.truth import Optimum, Truth

GRID = 41
SHOWN_SEEDS = 5
SHOWN_INPUTS = 4


def plot_study(plant: Plant, best: Optimum, trials: Mapping[str, Sequence[Trial]], out: Path) -> None:
    with matplotlib.rc_context({"text.parse_math": False, "font.size": 9}):
        _trajectories(plant, best, trials).savefig(out / "trajectories.png", dpi=110)
        _losses(plant, trials).savefig(out / "loss.png", dpi=110)


def _label(plant: Plant, name: str) -> str:
    return f"{name} ({unit})" if (unit := plant.config.inputs[name].unit) else name


def _trajectories(plant: Plant, best: Optimum, trials: Mapping[str, Sequence[Trial]]) -> Figure:
    """Over the first two inputs, with any others at the optimum. A single input is drawn against the objective."""
    config, truth = plant.config, Truth(plant)
    names = list(config.first_unit().inputs)[:2]
    axes = [np.linspace(config.inputs[name].min, config.inputs[name].max, GRID) for name in names]

    def functions(*values: float) -> Any:
        inputs = dict(zip(names, values, strict=True))
        return truth.functions(best.inputs | inputs | {config.twins.get(name, name): inputs[name] for name in names})

    flat = len(names) == 1
    surface = np.array(
        [functions(x) for x in axes[0]] if flat else [[functions(x, y) for x in axes[0]] for y in axes[1]]
    )
    columns = min(len(trials), 3)
    rows = math.ceil(len(trials) / columns)
    figure = Figure(figsize=(max(4.2 * columns, 6), 3.7 * rows + 0.4), layout="constrained")
    figure.suptitle(
        f"{config.name}: square is the start, star the optimum" + ", red a violation" * bool(config.constraints)
    )
    for index, (estimator, found) in enumerate(trials.items()):
        panel = figure.add_subplot(rows, columns, index + 1)
        panel.set(
            title=estimator, xlabel=_label(plant, names[0]), ylabel="objective" if flat else _label(plant, names[1])
        )
        if flat:
            panel.plot(axes[0], surface[:, 0], color="0.7")
        else:
            levels = np.unique(np.quantile(surface[..., 0], np.linspace(0.02, 0.98, 11)))
            panel.clabel(
                panel.contour(*axes, surface[..., 0], levels, colors="0.7", linewidths=0.7), fmt="%.3g", fontsize=7
            )
            if config.constraints and (worst := surface[..., 1:].max(axis=-1)).max() > 0:
                panel.contourf(*axes, worst, [0, worst.max()], colors="tab:red", alpha=0.12)
        for rank, trial in enumerate(found[:SHOWN_SEEDS]):
            x = [inputs[names[0]] for inputs in trial.inputs]
            y = trial.objective if flat else [inputs[names[1]] for inputs in trial.inputs]
            panel.plot(x, y, ".-", color="tab:blue", alpha=0.25 if rank else 1.0, linewidth=0.9, markersize=4)
        panel.plot(x[0], y[0], "ks", clip_on=False)
        panel.plot(best.inputs[names[0]], best.objective if flat else best.inputs[names[1]], "k*", markersize=11)
    return figure


def _losses(plant: Plant, trials: Mapping[str, Sequence[Trial]]) -> Figure:
    figure = Figure(figsize=(9, 4.5), layout="constrained")
    panel = figure.add_subplot()
    for index, (estimator, found) in enumerate(trials.items()):
        loss = np.cumsum([trial.loss for trial in found], axis=1)
        low, middle, high = np.percentile(loss, [10, 50, 90], axis=0)
        numbers = np.arange(1, len(middle) + 1)
        (line,) = panel.plot(numbers, middle, "--" if index >= 10 else "-", label=estimator)
        panel.fill_between(numbers, low, high, color=line.get_color(), alpha=0.15, linewidth=0)
    panel.set(
        title=f"{plant.config.name}: median, and 10th to 90th percentile", xlabel="experiment", ylabel="loss so far"
    )
    figure.legend(loc="outside right upper", frameon=False)
    return figure


def plot_in_time(plant: Plant, runs: Mapping[str, Run], out: Path) -> None:
    """One seed. The first run is drawn on top of its rivals."""
    inputs, first = list(plant.config.inputs)[:SHOWN_INPUTS], next(iter(runs.values()))
    with matplotlib.rc_context({"text.parse_math": False, "font.size": 9}):
        rows = 1 + len(inputs) + bool(plant.config.constraints)
        figure = Figure(figsize=(11, 1 + 2 * rows), layout="constrained")
        figure.suptitle(f"{plant.config.name}, first seed")
        gain, *panels = figure.subplots(rows, sharex=True)
        gain.plot(first.hours, first.possible_gain, "k--", linewidth=1, label="at the optimum", zorder=4)
        for index, (rival, run) in enumerate(runs.items()):
            style = {"linewidth": 0.8 if index else 1.5, "zorder": 2 if index else 3, "color": f"C{index}"}
            gain.plot(run.hours, run.gain, label=rival, **style)
            for name, panel in zip(inputs, panels, strict=False):
                panel.plot(run.hours, [setpoints[name] for setpoints in run.inputs], **style)
                panel.set_ylabel(_label(plant, name))
            if plant.config.constraints:
                panels[-1].plot(run.hours, run.excess, **style)
        most = max(map(abs, first.possible_gain)) or 1.0
        gain.set(ylabel="gain over staying put", ylim=(-0.5 * most, 1.5 * most))
        if plant.config.constraints:
            panels[-1].axhline(0, color="k", linewidth=1)
            panels[-1].set(ylabel="worst excess, in noises", yscale="symlog")
            panels[-1].yaxis.set_major_formatter("{x:g}")  # the usual one writes formulas, which are switched off
        panels[-1].set_xlabel("hours")
        figure.legend(loc="outside lower center", ncols=3, frameon=False)
        figure.savefig(out / "time.png", dpi=110)


def plot_scheduled(plant: Plant, runs: Mapping[str, ScheduledRun], out: Path) -> None:
    """One seed: the objective, which machines ran under each rival, and the first rival's setpoints."""
    config, first = plant.config, next(iter(runs.values()))
    inputs, machines = list(config.inputs)[:SHOWN_INPUTS], list(config.switchable)
    with matplotlib.rc_context({"text.parse_math": False, "font.size": 9}):
        rows = 1 + bool(machines) + len(inputs)
        figure = Figure(figsize=(11, 1 + 2 * rows), layout="constrained")
        figure.suptitle(f"{config.name}, first seed")
        objective, *panels = figure.subplots(rows, sharex=True)
        objective.set_ylabel(f"objective {config.objective.unit}".strip())
        for index, (rival, run) in enumerate(runs.items()):
            style = {"linewidth": 0.8 if index else 1.5, "zorder": 2 if index else 3, "color": f"C{index}"}
            objective.plot(run.hours, run.objective, label=rival, **style)
            for row, name in enumerate(machines):
                level = row + 0.7 * ((index + 0.5) / len(runs) - 0.5)
                bar = [level if name in running else math.nan for running in run.running]
                panels[0].plot(run.hours, bar, color=f"C{index}", linewidth=3, solid_capstyle="butt")
        if machines:
            panels[0].set(yticks=range(len(machines)), yticklabels=machines, ylabel="running")
            panels[0].invert_yaxis()
        for name, panel in zip(inputs, panels[bool(machines) :], strict=True):
            panel.plot(first.hours, [setpoints[name] for setpoints in first.inputs], color="C0")
            panel.set_ylabel(_label(plant, name))
        panels[-1].set_xlabel("hours")
        figure.legend(loc="outside lower center", ncols=4, frameon=False)
        figure.savefig(out / "time.png", dpi=110)
