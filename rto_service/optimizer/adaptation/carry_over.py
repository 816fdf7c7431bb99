"""Which of a snapshot's observations still apply after the unit file has changed."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from rto_service.optimizer.adaptation.situation import Point
from rto_service.optimizer.problem.problem import Problem


def carry_over(snapshot: Mapping[str, Any], problem: Problem) -> Iterator[Point]:
    """The points in the new file's terms.

    A point applies if it was steady, has a value for every input, disturbance and needed output, and was taken with
    any input that has since been removed at the value where that input was left.
    """
    layout, config = snapshot["layout"], problem.config
    old_inputs = [name for name, _, _ in layout["inputs"]]
    if not (layout["steady"] and config.inputs.keys() <= {*old_inputs}):
        return
    if not config.disturbances.keys() <= {*layout["disturbances"]}:
        return
    low, high = np.array([ends for _, *ends in layout["inputs"]]).T
    removed = ~np.isin(old_inputs, list(config.inputs))
    last = Point.model_validate(snapshot["point"])
    points = [
        Point.model_validate(fields) for key in ("points", "arrivals") for fields in snapshot["memory"].get(key, ())
    ]
    if last.unread and not any(point.index == last.index and point.sampled is None for point in points):
        points.append(last)  # it had no live output to learn from, but says where the plant is
    live = problem.needed & ~np.isin(list(config.outputs), list(config.slow_outputs))
    for point in points:
        y, errors = (dict(zip(layout["outputs"], values, strict=True)) for values in (point.y, point.errors))
        noise = dict(zip(layout["outputs"], point.independent_errors, strict=True))
        disturbances = dict(zip(layout["disturbances"], point.disturbances, strict=True))
        idle, unread = ([layout["outputs"][index] for index in indexes] for indexes in (point.idle, point.unread))
        moved: dict[str, Any] = {
            "u": problem.scaling.scaled(dict(zip(old_inputs, low + point.u * (high - low), strict=True))),
            "y": np.array([y.get(name, math.nan) for name in config.outputs]),
            "errors": np.array([errors.get(name, math.nan) for name in config.outputs]),
            "noise": None if point.noise is None else np.array([noise.get(name, math.nan) for name in config.outputs]),
            "disturbances": np.array([disturbances[name] for name in config.disturbances]),
            "idle": tuple(index for index, name in enumerate(config.outputs) if name in idle),
            "upset": (),
            "unread": tuple(index for index, name in enumerate(config.outputs) if name in unread),
        }
        whole = np.isfinite(moved["y"][live]).all()
        if (whole or point.sampled is not None) and np.all(np.abs(point.u - last.u)[removed] < 1e-3):
            yield point.model_copy(update=moved)
