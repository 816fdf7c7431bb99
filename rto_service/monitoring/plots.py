"""The report's plots, each as an `img` element."""

import base64
import io
import warnings
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rto_service.journal.reader import Row

COLUMNS = 4  # of curves
SHADED = 100  # steady periods: more would run together


def _moments(times: Sequence[float]) -> Any:
    return [datetime.fromtimestamp(moment, UTC) for moment in times]


def _image(drawing: Figure, period: Row | None, description: str) -> str:
    for panel in drawing.axes:
        if period:
            panel.set_xlim(*_moments([period["since"], period["until"]]))
            drawing.axes[-1].set_xlabel("UTC", loc="left")
        panel.ticklabel_format(axis="y", useOffset=False)
        panel.spines[["top", "right"]].set_visible(False)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of glyphs that the font lacks: the browser draws the text
        drawing.savefig(data := io.BytesIO(), format="svg")
    return f'<img alt="{description}" src="data:image/svg+xml;base64,{base64.b64encode(data.getvalue()).decode()}">'


def objective_plot(period: Row, unit: str) -> str:
    drawing, series = Figure((10, 3), layout="constrained"), period["objective"]
    value, baseline, error = (np.array(series[key], dtype=float) for key in ("value", "baseline", "baseline_error"))
    panel, times, known = drawing.add_subplot(ylabel=unit), np.array(_moments(series["time"])), np.isfinite(baseline)
    restarts = np.unique(np.searchsorted(series["time"], [*period["stops"], *period["gaps"]]))
    for run in np.split(np.arange(len(value)), restarts):
        panel.plot(times[run], value[run], ".-", color="0.15", linewidth=1, label="measured")
        if len(at := run[known[run]]):
            panel.plot(times[at], baseline[at], "--", color="0.5", label="at the starting setpoints")
            panel.fill_between(times[at], (baseline - 2 * error)[at], (baseline + 2 * error)[at], color="0.9")
    labelled = {line.get_label(): line for line in panel.lines}
    drawing.legend(handles=list(labelled.values()), loc="outside upper right", ncols=2, frameon=False)
    return _image(drawing, period, "The objective over time")


def trend_plot(period: Row, units: dict[str, str], limits: Mapping[str, Sequence[str]]) -> str:
    """Of the signals that have `units`. `limits` names the lines of each."""
    lines, times = period["trends"]["signals"], _moments(period["trends"]["time"])
    signals = {name: lines[name] for name in units}
    drawing = Figure((10, 0.4 + 1.35 * len(signals)), layout="constrained")
    for panel, (name, values) in zip(
        drawing.subplots(len(signals), sharex=True, squeeze=False)[:, 0], signals.items(), strict=True
    ):
        panel.set_title(f"{name} ({units[name]})" if units[name] else name, loc="left", fontsize=10)
        for span in period["steady"] if len(period["steady"]) <= SHADED else ():
            panel.axvspan(*_moments(span), color="0.92", linewidth=0)
        panel.plot(times, np.array(values, dtype=float), color="0.2", linewidth=0.8)
        for limit in limits[name]:
            panel.plot(times, np.array(lines[limit], dtype=float), "--", color="0.4", linewidth=1)
        for kind, style in (("trims", {"marker": "|", "color": "0.6"}), ("moves", {"marker": "v", "color": "0.15"})):
            top = np.ones(len(period[kind]))
            edge = {"transform": panel.get_xaxis_transform(), "clip_on": False, "in_layout": False}
            panel.plot(_moments(period[kind]), top, ls="", ms=3, **edge, **style)
    return _image(drawing, period, "Trends, with steady periods shaded, and moves and trims marked")


def curve_plot(curves: Sequence[Row], units: dict[str, str], objective_unit: str) -> str:
    """A column for each input: the objective, and under it the margins of its limits."""
    rows = 1 + max(len(curve["limits"]) for curve in curves)
    drawing = Figure((10, 0.9 + 1.1 * rows), layout="constrained")
    heights = [1.5] + [1.0] * (rows - 1)
    grid = drawing.subplots(rows, max(len(curves), 2), sharex="col", squeeze=False, height_ratios=heights)
    unused = set(grid.flat)
    for panels, curve in zip(grid.T, curves, strict=False):
        name, bands = curve["input"], {f"change, {objective_unit}".rstrip(", "): curve["objective"]}
        bands |= {f"margin of {limit}": band for limit, band in curve["limits"].items()}
        panels[0].set_title(f"{name} ({units[name]})" if units[name] else name, loc="left", fontsize=10)
        for panel, (label, band) in zip(panels, bands.items(), strict=False):
            _draw_band(panel, curve, band, label)
            unused.discard(panel)
    for panel in unused:
        panel.set_visible(False)
    return _image(drawing, None, "What is expected along each input")


def _draw_band(panel: Axes, curve: Row, band: Row, label: str) -> None:
    expected, deviation, model = (np.array(band[key], dtype=float) for key in ("expected", "deviation", "model"))
    panel.fill_between(curve["at"], expected - 2 * deviation, expected + 2 * deviation, color="0.9")
    panel.axhline(0.0, color="0.6", linewidth=0.6)
    panel.plot(curve["at"], model, "--", color="0.5", linewidth=1)
    panel.plot(curve["at"], expected, color="0.15", linewidth=1.2)
    panel.plot(curve["now"], expected[curve["at"].index(curve["now"])], "o", color="0.15", markersize=4)
    panel.set_ylabel(label, fontsize=7)
    panel.tick_params(labelbottom=True, labelsize=7)
