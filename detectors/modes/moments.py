"""Keeps the mean and the covariance of each mode, and works out from them what a row is judged by."""

import math

from edgewatch.detectors.kernels import Indices, Matrix, Record, Records, Vector, helper
from edgewatch.detectors.modes.lattice import COUNTER, MEASUREMENT

# A series with this many swings has its variance doubled, and one with fewer far more. More forgives more
# drift, and misses more slow faults. It was chosen on every second file of SKAB.
ENOUGH_SWINGS = 10.0
_SWING = 0.5  # A swing ends this many standard deviations past the mean. Less counts more noise as swings.
# No mode is tighter than this share of a measurement's spread over all modes, as a current that is exactly 0
# at rest would be. Less sees smaller changes, and alarms on the last digit.
_LEAST_SHARE = 0.01
_LEAST_STEP_SHARE = 0.1  # The same for what moves in whole steps, where one late sample is a large change.
# The measurements tell a state's value if the other values lie this many standard deviations away. Less
# finds more conflicts, and more false ones. It was chosen on the heating recordings.
APART = 2.0
_LEAST_LEAN = 1 / 3  # With the usual threshold, an alarm is then at least halfway to the other values.


@helper
def enough_rows(width: int) -> int:
    """Return the rows that a mode needs before its measurements are judged."""
    return 10 + 3 * width


@helper
def add_point(point: Vector, mode: Record, axes: Records, moments: Vector, offset: Vector) -> None:
    """Add a point to a mode by Welford's method, and count the swings."""
    width = len(point)
    count = mode["settled"] = max(mode["settled"], 0.0) + 1
    mode["fitted_for"] -= 1
    for i in range(width):
        axis = axes[i]
        offset[i] = point[i] - axis["mean"]
        axis["mean"] += offset[i] / count
        side = 1.0 if offset[i] > 0 else -1.0
        if side != axis["side"] and offset[i] ** 2 * count > _SWING**2 * moments[i * width + i] > 0:
            axis["side"] = side
            axis["swings"] += 1
    for i in range(width):
        for j in range(width):
            moments[i * width + j] += offset[i] * offset[j] * (count - 1) / count


@helper
def _invert(matrix: Vector, width: int) -> None:
    """Invert a covariance matrix in place, by Gauss-Jordan elimination. It lies row after row."""
    for k in range(width):
        pivot = max(matrix[k * width + k], 1e-100)
        matrix[k * width + k] = 1.0
        for j in range(width):
            matrix[k * width + j] /= pivot
        for i in range(width):
            if i != k:
                factor, matrix[i * width + k] = matrix[i * width + k], 0.0
                for j in range(width):
                    matrix[i * width + j] -= factor * matrix[k * width + j]


@helper
def _covariance(
    index: int,
    columns: Records,
    described: Indices,
    modes: Records,
    axes: Records,
    moments: Matrix,
    out: Vector,
) -> None:
    """Write a mode's covariance, thickened so that constant and collinear series leave it an inverse."""
    width = len(described)
    for cell in range(width * width):
        out[cell] = moments[index, cell] / max(modes[index]["settled"], 1.0)
    for i in range(width):
        kind, cell = columns[described[i]]["kind"], i * width + i
        overall = 1.0 if kind == COUNTER else abs(moments[0, cell]) / max(modes[0]["settled"], 1.0)
        share = _LEAST_SHARE if kind == MEASUREMENT else _LEAST_STEP_SHARE
        out[cell] = 1.001 * abs(out[cell]) + share**2 * overall + (1e-12 * axes[0, i]["mean"]) ** 2 + 1e-100


@helper
def _fit_weights(
    index: int,
    columns: Records,
    described: Indices,
    modes: Records,
    axes: Records,
    covariance: Vector,
    towards: Vector,
) -> None:
    """Find the linear classifier that gives 0 at a mode's mean, and 1 at the mean of all other rows."""
    width, mode = len(described), modes[index]
    others = modes[0]["settled"] - mode["settled"]
    if min(others, modes[0]["rows"] - mode["rows"]) < enough_rows(width):
        return
    for i in range(width):
        column = columns[described[i]]
        # The state itself, or its hour counter, would tell so much that no measurement had any weight.
        if column["kind"] == COUNTER or column["subset"] == mode["subset"]:
            towards[i] = 0.0
            for j in range(width):
                covariance[i * width + j] = covariance[j * width + i] = 1.0 if i == j else 0.0
        else:
            towards[i] = (axes[0, i]["mean"] - axes[index, i]["mean"]) * modes[0]["settled"] / others
    _invert(covariance, width)
    squared = 0.0
    for i in range(width):
        pull = 0.0
        for j in range(width):
            pull += covariance[i * width + j] * towards[j]
        axes[index, i]["weight"] = pull
        squared += pull * towards[i]
    if squared >= APART**2:
        mode["least_lean"] = max(_LEAST_LEAN, APART / math.sqrt(squared))
    for i in range(width):
        axes[index, i]["weight"] = axes[index, i]["weight"] / squared if squared >= APART**2 else 0.0


@helper
def fit(
    index: int,
    level: int,
    columns: Records,
    described: Indices,
    modes: Records,
    axes: Records,
    moments: Matrix,
    shape: Vector,
    scratch: Vector,
) -> None:
    """Work out a mode's shape, which is the inverse of its widened covariance, and any classifier."""
    width, mode = len(described), modes[index]
    mode["least_lean"], mode["fitted_for"] = 0.0, min(1 + abs(mode["settled"]) // 16, 64.0)
    if level == 1:
        _covariance(index, columns, described, modes, axes, moments, shape)
        _fit_weights(index, columns, described, modes, axes, shape, scratch)
    _covariance(index, columns, described, modes, axes, moments, shape)
    for i in range(width):
        if columns[described[i]]["kind"] != MEASUREMENT:  # Nothing else can drift.
            continue
        variance = abs(moments[index, i * width + i]) / max(mode["settled"], 1.0)
        shape[i * width + i] += variance * (ENOUGH_SWINGS / max(axes[index, i]["swings"], 1.0)) ** 2
        if level > 1:  # A few visits show little of where a slow measurement can be in a combination.
            overall = abs(moments[0, i * width + i]) / max(modes[0]["settled"], 1.0)
            shape[i * width + i] += overall / max(mode["visits"], 1.0) ** 2
    _invert(shape, width)
