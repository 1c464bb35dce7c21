"""Measures between points: Euclidean distance for measurements, and Hamming distance for states."""

import math

import numpy as np

from edgewatch.detectors.kernels import Indices, Matrix, Vector, helper

_MOST_STATES = 8  # A series with more values is a measurement.
_ROWS_PER_STATE = 10  # So is one with a rarer value, as the noise of a coarse sensor has in its tails.
# In the search for the series at fault, its own difference counts this much. With 0, two series on a curve
# would tie. With 1, the blame would go to the largest difference, which the other series may well explain.
_OWN_SHARE = 0.1
# A good point matches if its squared distance is within this factor and this sum of the nearest one's. More
# gives a steadier expected value in a cloud, and a coarser one on a curve.
_MATCH_FACTOR, _MATCH_SQUARE = 2.0, 0.1


def is_state(column: Vector) -> bool:
    """Return whether a series takes only a few values, and each of them often."""
    counts = np.unique(column, return_counts=True)[1]
    return bool(2 <= len(counts) <= _MOST_STATES and counts.min() >= _ROWS_PER_STATE)


@helper
def square(difference: float, state: int, size: int) -> float:
    """Return what one of `size` series adds to a squared distance.

    Another state is as far away as one row of standardised noise is from the next, so that it stands out
    however many series there are.
    """
    return 2.0 * size if state and difference != 0 else difference * difference


@helper
def squared_distance(a: Vector, b: Vector, states: Indices) -> float:
    total = 0.0
    for k in range(len(a)):
        total += square(a[k] - b[k], states[k], len(a))
    return total


def squared_distances(columns: Matrix, point: Vector, states: Indices) -> Vector:
    """Return `squared_distance` from one point to many, which are given as series by points."""
    total = np.zeros(columns.shape[1])
    for column, value, state in zip(columns, point, states, strict=True):
        total += 2.0 * len(point) * (column != value) if state else (column - value) ** 2
    return total


@helper
def leading_series(point: Vector, good: Matrix, states: Indices) -> int:
    """Return the series whose change alone would bring a point nearest to a good one."""
    least, lead = math.inf, 0
    for row in range(len(good)):
        # The sum of the rest is kept apart, since subtracting a huge difference would lose it.
        largest, rest, series = 0.0, 0.0, 0
        for k in range(len(point)):
            part = square(point[k] - good[row, k], states[k], len(point))
            rest += min(part, largest)
            if part > largest:
                largest, series = part, k
        cost = rest + _OWN_SHARE * math.log1p(largest)
        if cost < least:
            least, lead = cost, series
    return lead


@helper
def implied_row(point: Vector, lead: int, good: Matrix, states: Indices, gaps: Vector) -> int:
    """Return the good point whose `lead` is most typical of those that match this one in the other series.

    Their mean would not do, as it may lie between two branches or two states. `gaps` is scratch space.
    """
    least = math.inf
    for row in range(len(good)):
        gaps[row] = 0.0
        for k in range(len(point)):
            gaps[row] += square(point[k] - good[row, k], states[k], len(point)) if k != lead else 0.0
        least = min(least, gaps[row])
    limit, total, count = _MATCH_FACTOR * least + _MATCH_SQUARE, 0.0, 0
    for row in range(len(good)):
        if gaps[row] <= limit:
            total += good[row, lead]
            count += 1
    least, typical = math.inf, 0
    for row in range(len(good)):
        if gaps[row] <= limit and abs(good[row, lead] - total / count) < least:
            least, typical = abs(good[row, lead] - total / count), row
    return typical


@helper
def keep_nearest(nearest: Vector, distance: float) -> None:
    """Put a distance in its place among the smallest so far, which are in rising order."""
    at = len(nearest) - 1
    if distance < nearest[at]:
        while at and nearest[at - 1] > distance:
            nearest[at] = nearest[at - 1]
            at -= 1
        nearest[at] = distance
