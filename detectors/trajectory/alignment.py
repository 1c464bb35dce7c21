"""Aligns cycles by dynamic time warping and averages them, which is how `dtw` and `gecko` begin to train.

The recurrence is equation 2 of Mahoney and Chan, "Trajectory Boundary Modeling of Time Series for Anomaly
Detection" (2005). Aligning a cycle costs O(its points x the average's points).
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from edgewatch.detectors.kernels import Bytes, Indices, Matrix, Vector, as_floats, kernel

LEAD_POINTS = 3
"""A path starts this many points before its cycle does, and they say where it rests."""
MOST_POINTS = 400
"""A longer cycle is thinned to this. More follow it more closely, and each costs time at every point."""

# A stroke is under way once it is this share of the range from its rest, or this many times its jitter.
# Less times more of a slow start and a long tail, and takes noise at rest for a stroke.
_LEAST_AWAY, _MOST_AWAY, _JITTERS = 0.05, 0.25, 8
_KEPT_REST = 8  # Points of rest are kept on each side of the stroke, while the filters settle.
_BOTH, _FIRST, _SECOND = range(3)  # Which of the two series a step of the warp path advances.


class Average(NamedTuple):
    """This is the average of some cycles, in the unit cube."""

    points: Matrix
    times: Indices
    """When each point comes, counted in kept points."""
    stroke: slice
    """These points are away from the rest. At least one comes before them."""
    warps: list[tuple[Matrix, Indices, Indices]]
    """Each cycle's points, and its warp path: indices into those, and into the average's."""
    cycles: int
    """How many cycles those came from. One may be there at several phases."""

    @property
    def allowance(self) -> float:
        """How far the next good cycle's timing may lie outside these, as a share of their spread.

        More alarms on fewer good cycles of a machine whose timing varies, and misses more faults of timing.
        """
        return 0.25 + 2 / self.cycles


@kernel
def _warp(x: Matrix, y: Matrix, steps: Bytes, x_rows: Indices, y_rows: Indices) -> int:
    """Fill in the warp path from its end backwards, and return its length."""
    costs = np.full(len(y), math.inf)
    for i in range(len(x)):
        diagonal, beside = 0.0 if i == 0 else math.inf, math.inf
        for j in range(len(y)):
            least, step = diagonal, _BOTH
            if costs[j] < least or (j == 0 and i > 0):
                least, step = costs[j], _FIRST
            if beside < least or (i == 0 and j > 0):
                least, step = beside, _SECOND
            for axis in range(x.shape[1]):
                least += (x[i, axis] - y[j, axis]) ** 2
            diagonal = costs[j]
            costs[j] = beside = least
            steps[i * len(y) + j] = step
    i, j, length = len(x) - 1, len(y) - 1, 0
    while i >= 0 and j >= 0:
        x_rows[length], y_rows[length] = i, j
        taken = steps[i * len(y) + j]
        i -= 0 if taken == _SECOND else 1
        j -= 0 if taken == _FIRST else 1
        length += 1
    return length


def warp_path(x: Matrix, y: Matrix) -> tuple[Indices, Indices]:
    """Return the rows of `x` and of `y` that pair up, in order, with the least sum of squared distances."""
    x_rows, y_rows = np.empty((2, len(x) + len(y)), np.int64)
    length = _warp(as_floats(x), as_floats(y), np.empty(len(x) * len(y), np.uint8), x_rows, y_rows)
    return x_rows[:length][::-1], y_rows[:length][::-1]


def jitter(points: Matrix) -> Vector:
    """Return the usual size of each feature's noise, which a smooth movement adds little to."""
    bends = np.sort(np.abs(np.diff(points, 2, axis=0)), axis=0)
    return np.asarray(bends[len(bends) // 2] if len(bends) else np.zeros(points.shape[1]))


def stroke_of(path: Matrix) -> slice:
    """Return the points from the first to the last at which the first feature is away from its rest."""
    level = path[:, 0]
    size = np.ptp(level)
    margin = min(max(_LEAST_AWAY * size, _JITTERS * jitter(path[:, :1])[0]), _MOST_AWAY * size)
    away = np.flatnonzero(np.abs(level[1:] - level[:LEAD_POINTS].mean()) >= margin) + 1
    return slice(int(away[0]), int(away[-1]) + 1) if len(away) else slice(1, len(path))


def average(paths: Sequence[Matrix], cycles: int) -> Average:
    """Align each cycle with the one whose stroke is of the middle length, and average what pairs up."""
    strokes = [stroke_of(path) for path in paths]
    starts = [max(stroke.start - _KEPT_REST, 0) for stroke in strokes]
    trimmed = [path[a : b.stop + _KEPT_REST] for path, a, b in zip(paths, starts, strokes, strict=True)]
    middle = int(
        np.argsort([stroke.stop - stroke.start for stroke in strokes], kind="stable")[len(paths) // 2]
    )
    times = _landmarks(trimmed[middle])
    reference = trimmed[middle][times]
    warps = [(path, *warp_path(path, reference)) for path in trimmed]
    sums = np.zeros(reference.shape)
    for path, rows, cells in warps:
        firsts = np.searchsorted(cells, np.arange(len(times)))
        sums += np.add.reduceat(path[rows], firsts) / np.bincount(cells)[:, None]
    ends = np.array([strokes[middle].start, strokes[middle].stop]) - starts[middle]
    first, end = np.searchsorted(times, ends).tolist()
    return Average(sums / len(paths), times, slice(first, max(end, first + 1)), warps, cycles)


def _landmarks(path: Matrix) -> Indices:
    """Return the indices of at most `MOST_POINTS` points, without those that barely move, as in a hold."""
    kept, least_move = list(range(len(path))), 0.01
    while len(kept) > MOST_POINTS:
        points, kept = path.tolist(), [0]
        for index in range(1, len(points) - 1):
            if math.dist(points[index], points[kept[-1]]) >= least_move:
                kept.append(index)
        kept.append(len(points) - 1)
        least_move *= 1.5
    return np.array(kept, np.int64)
