"""The pieces of a model, boxes or segments, and how far a point is from them.

A table of pieces has a column for each, so that the loops across them vectorise. For boxes its rows are the
low side on each axis, then the high sides. For segments they are the start, the step from there to the end,
and last the square of that step's length.
"""

import math

import numpy as np

from detectors.kernels import Indices, Matrix, Vector, helper


def boxes(low: Matrix, high: Matrix) -> Matrix:
    return np.hstack([low, high]).T


def segments(vertices: Matrix) -> Matrix:
    steps = np.diff(vertices, axis=0)
    return np.column_stack([vertices[:-1], steps, (steps**2).sum(axis=1) + 1e-300]).T


@helper
def _are_boxes(pieces: Matrix, point: Vector) -> bool:
    return len(pieces) == 2 * len(point)


@helper
def _closest(pieces: Matrix, piece: int, point: Vector, axis: int, shares: Vector) -> float:
    """Where on one axis a piece comes closest to the point."""
    one, other = pieces[axis, piece], pieces[len(point) + axis, piece]
    if _are_boxes(pieces, point):
        return float(min(max(point[axis], one), other))
    return float(one + shares[piece] * other)


@helper
def measure(pieces: Matrix, first: int, end: int, point: Vector, shares: Vector, distances: Vector) -> None:
    """The squared distance to each piece of a range, and how far along each segment it is least."""
    axes, span = len(point), range(max(first, 0), end)  # Numba then knows that no index counts from the end.
    for k in span:
        shares[k] = distances[k] = 0.0
    if not _are_boxes(pieces, point):
        for axis in range(axes):
            x = point[axis]
            for k in span:
                shares[k] += (x - pieces[axis, k]) * pieces[axes + axis, k]
        for k in span:
            shares[k] = min(max(shares[k], 0.0), pieces[2 * axes, k]) / pieces[2 * axes, k]
    for axis in range(axes):
        x = point[axis]
        for k in span:
            distances[k] += (x - _closest(pieces, k, point, axis, shares)) ** 2


@helper
def outside(
    pieces: Matrix, starts: Indices, positions: Vector, point: Vector, shares: Vector
) -> tuple[float, int]:
    """Fig. 3: the squared distance to the box around each chain's closest point, and the leading axis."""
    total, largest, lead = 0.0, 0.0, 0
    for axis in range(len(point)):
        low, high = math.inf, -math.inf
        for chain in range(len(positions)):
            closest = _closest(pieces, starts[chain] + int(positions[chain]), point, axis, shares)
            low, high = min(low, closest), max(high, closest)
        gap = max(low - point[axis], point[axis] - high, 0.0)
        total += gap * gap
        if gap > largest:
            largest, lead = gap, axis
    return total, lead
