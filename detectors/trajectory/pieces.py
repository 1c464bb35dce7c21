"""Measures how far a point is from the pieces of a model, which are boxes or segments.

A table of pieces has a column for each, so that the loops across them vectorise. For boxes its rows are the
low side on each axis, then the high sides. For segments they are the start, the step from there to the end,
and last 1 over the square of that step's length.
"""

import math

import numpy as np

from edgewatch.detectors.kernels import Indices, Matrix, Vector, helper, kernel

SHARES, DISTANCES = range(2)
"""The rows of `work`: how far along each segment its closest point is, and each piece's squared distance."""


def boxes(low: Matrix, high: Matrix) -> Matrix:
    return np.hstack([low, high]).T


def segments(vertices: Matrix) -> Matrix:
    steps = np.diff(vertices, axis=0)
    return np.column_stack([vertices[:-1], steps, 1 / ((steps**2).sum(axis=1) + 1e-300)]).T


def first_axis(chain: Matrix) -> Matrix:
    """Return the low and the high side on the first axis of each box of a chain, or of each vertex."""
    axes, is_path = divmod(len(chain), 2)
    if not is_path:
        return chain[[0, axes]].T
    vertices = np.append(chain[0], chain[0, -1] + chain[axes, -1])
    return np.column_stack([vertices, vertices])


@helper
def _are_boxes(pieces: Matrix, point: Vector) -> bool:
    return len(pieces) == 2 * len(point)


@helper
def _closest(boxed: bool, x: float, one: float, other: float, share: float) -> float:
    """Return where on one axis a piece comes closest to `x`, given its two entries for that axis."""
    return min(max(x, one), other) if boxed else one + share * other


@helper
def _measure_in_3d(pieces: Matrix, first: int, end: int, point: Vector, work: Matrix) -> None:
    """Do as `measure` does for three axes, the default. With the axes spelled out it takes one pass."""
    x, y, z = point[0], point[1], point[2]
    x0, y0, z0 = pieces[0, first:end], pieces[1, first:end], pieces[2, first:end]
    x1, y1, z1 = pieces[3, first:end], pieces[4, first:end], pieces[5, first:end]
    shares, distances = work[SHARES, first:end], work[DISTANCES, first:end]
    if _are_boxes(pieces, point):
        for k in range(len(distances)):
            distances[k] = (
                (x - min(max(x, x0[k]), x1[k])) ** 2
                + (y - min(max(y, y0[k]), y1[k])) ** 2
                + (z - min(max(z, z0[k]), z1[k])) ** 2
            )
        return
    weights = pieces[6, first:end]
    for k in range(len(distances)):
        along = (x - x0[k]) * x1[k] + (y - y0[k]) * y1[k] + (z - z0[k]) * z1[k]
        share = min(max(along * weights[k], 0.0), 1.0)
        distances[k] = (
            (x - (x0[k] + share * x1[k])) ** 2
            + (y - (y0[k] + share * y1[k])) ** 2
            + (z - (z0[k] + share * z1[k])) ** 2
        )
        shares[k] = share


@helper
def measure(pieces: Matrix, first: int, end: int, point: Vector, work: Matrix) -> None:
    """Fill in the DISTANCES of a range of pieces, and their SHARES if they are segments."""
    axes, boxed = len(point), _are_boxes(pieces, point)
    if axes == 3:
        _measure_in_3d(pieces, first, end, point, work)
        return
    shares, distances = work[SHARES, first:end], work[DISTANCES, first:end]
    for k in range(len(shares)):
        shares[k] = distances[k] = 0.0
    if not boxed:
        for axis in range(axes):
            x, start, step = point[axis], pieces[axis, first:end], pieces[axes + axis, first:end]
            for k in range(len(shares)):
                shares[k] += (x - start[k]) * step[k]
        weights = pieces[2 * axes, first:end]
        for k in range(len(shares)):
            shares[k] = min(max(shares[k] * weights[k], 0.0), 1.0)
    for axis in range(axes):
        x, one, other = point[axis], pieces[axis, first:end], pieces[axes + axis, first:end]
        for k in range(len(shares)):
            distances[k] += (x - _closest(boxed, x, one[k], other[k], shares[k])) ** 2


@helper
def least_distance(pieces: Matrix, first: int, end: int, point: Vector, work: Matrix) -> float:
    """Return the squared distance to the nearest of a range of pieces."""
    measure(pieces, first, end, point, work)
    least = math.inf
    for piece in range(first, end):
        least = min(least, work[DISTANCES, piece])
    return least


@kernel
def least_distances(pieces: Matrix, points: Matrix, distances: Vector) -> None:
    """Fill in each point's squared distance to the nearest piece."""
    work = np.empty((2, pieces.shape[1]))
    for row in range(len(points)):
        distances[row] = least_distance(pieces, 0, pieces.shape[1], points[row], work)


@helper
def outside(
    pieces: Matrix, starts: Indices, positions: Vector, point: Vector, work: Matrix
) -> tuple[float, int]:
    """Return the squared distance to the box around the chains' closest points, and its top axis (fig. 3)."""
    total, largest, lead = 0.0, 0.0, 0
    for axis in range(len(point)):
        low, high = math.inf, -math.inf
        for chain in range(len(positions)):
            piece = starts[chain] + int(positions[chain])
            one, other = pieces[axis, piece], pieces[len(point) + axis, piece]
            closest = _closest(_are_boxes(pieces, point), point[axis], one, other, work[SHARES, piece])
            low, high = min(low, closest), max(high, closest)
        gap = max(low - point[axis], point[axis] - high, 0.0)
        total += gap * gap
        if gap > largest:
            largest, lead = gap, axis
    return total, lead
