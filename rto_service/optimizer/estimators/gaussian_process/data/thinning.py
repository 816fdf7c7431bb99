"""Keeping every useful observation in bounded memory."""

from collections.abc import Collection, Sequence

import numpy as np

from rto_service.arrays import Array
from rto_service.optimizer.adaptation.situation import Point
from rto_service.optimizer.estimators.gaussian_process.model.kernels import squared_distances

SAME_PLACE = 3e-3  # of a range: over so short a way the mean of a smooth function is its value at the mean
FRESH = 12  # the latest observations stay as they are: they show the noise, and the start of a change
SPAN = 0.3  # a merged point may cover this share of its age
OTHER_KIND = 1e6  # a squared distance beyond any within the box
DISTANT = 400  # observations: from this age on, all repeats are merged


def merged(first: Point, second: Point) -> Point:
    """Their weighted mean, as one point with a smaller error."""
    count = first.count + second.count
    share = second.count / count
    variances = first.independent_errors**2, second.independent_errors**2
    known = variances[0] + variances[1] > 0
    total = np.where(known, variances[0] + variances[1], 1.0)
    y = first.y + np.where(known, variances[0] / total, share) * (second.y - first.y)
    noise, gap = np.sqrt(variances[0] * variances[1] / total), second.time - first.time
    quiet = first.noise is None and second.noise is None
    # The span of an even average whose times have the same variance
    span = np.sqrt((1 - share) * first.span**2 + share * second.span**2 + 12 * share * (1 - share) * gap**2)
    return second.model_copy(
        update={
            "u": first.u + share * (second.u - first.u),
            "y": y,
            "errors": noise if quiet else np.minimum(first.errors, second.errors),
            "noise": None if quiet else noise,
            "doubt": float(np.hypot((1 - share) * first.doubt, share * second.doubt)),
            "time": first.time + share * gap,
            "span": float(span),
            "disturbances": first.disturbances + share * (second.disturbances - first.disturbances),
            "index": round(first.index + share * (second.index - first.index)),
            "count": count,
        }
    )


def merge_repeats(points: Sequence[Point], places: Array, changes: Collection[int]) -> list[Point]:
    """Successive observations of one place become one, more coarsely the older they are, but never across a change."""
    now, kept = points[-1].index, list[Point]()
    runs: dict[bytes, tuple[int, Array]] = {}  # for each kind of point: which is the last, and where its run began
    for point, place in zip(points, places, strict=True):
        at, start = runs.get(_kind(point), (None, place))
        if at is not None and np.abs(place - start).max() < SAME_PLACE and _may_merge(kept[at], point, now, changes):
            kept[at] = merged(kept[at], point)
        else:
            runs[_kind(point)] = len(kept), place
            kept.append(point)
    return kept


def alike(first: Point, second: Point) -> bool:
    return _kind(first) == _kind(second)


def _kind(point: Point) -> bytes:
    """Points stand in for one another only if they have the same outputs."""
    return np.isnan(point.readings).tobytes() if point.sampled is not None or point.idle else b""


def _may_merge(last: Point, point: Point, now: int, changes: Collection[int]) -> bool:
    age = now - point.index
    old_enough = age >= DISTANT or (age >= FRESH and last.count + point.count <= SPAN * age)
    return old_enough and not any(last.index < change <= point.index for change in changes)


def thin(points: Sequence[Point], places: Array, capacity: int) -> list[Point]:
    """Drop the older of the two closest points, until `capacity` are left."""
    if len(points) <= capacity:
        return list(points)
    distances = squared_distances(places, places)
    kinds = np.array([hash(_kind(point)) for point in points])
    distances[kinds[:, None] != kinds] += OTHER_KIND
    distances[np.tril_indices(len(points))] = distances[-FRESH:] = np.inf
    kept = np.ones(len(points), dtype=bool)
    for _ in range(len(points) - capacity):
        older = int(np.argmin(distances)) // len(points)
        kept[older], distances[older], distances[:, older] = False, np.inf, np.inf
    return [point for point, keep in zip(points, kept, strict=True) if keep]
