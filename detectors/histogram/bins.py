"""Keeps a grid of fine bins that follows the data, and finds the best width to merge them to.

Counts are held as FINE bins between two more, for all that lies below and above the grid. Widths are
powers of two and edges are their multiples, so the grid moves and widens without splitting a bin.
"""

import math
from typing import NamedTuple

from edgewatch.detectors.kernels import Vector, helper

FINE = 256
"""The grid has this many fine bins. More resolve finer detail, and take more memory and a longer refit."""
MOST_BINS = 64
"""Fine bins merge into at most this many. More see finer changes, and cost more at each point."""
TAIL = 0.01
"""This share at each end is left out of the range. More resists longer glitches, and blurs more tail."""


class Grid(NamedTuple):
    """This places the fine and the merged bins, in the form that finds a bin with no division."""

    origin: float
    per_width: float
    shift: float
    """Added to a fine bin, this counts from the start of the first merged bin to its middle."""
    per_merge: float
    last: int
    """The last merged bin."""


@helper
def fine_bin(grid: Grid, x: float) -> int:
    return int(min(max((x - grid.origin) * grid.per_width + 1, 0.0), FINE + 1.0))


@helper
def merged_bin(grid: Grid, fine: int) -> int:
    """Return the merged bin. The first and the last hold all that is outside the usual range."""
    merged = int((fine + grid.shift) * grid.per_merge)
    return grid.last if fine > FINE else max(min(merged, grid.last), 0)


@helper
def cumulate(current: Vector, baseline: Vector, up_to: Vector, up_to_before: Vector) -> None:
    """Set, for each bin of both histograms, the count inside the grid up to and including it.

    Each addition waits for the last, so two sums in one loop take no longer than one.
    """
    total = total_before = up_to[0] = up_to_before[0] = 0.0
    for k in range(1, FINE + 1):
        total += current[k]
        total_before += max(baseline[k], 0.0)
        up_to[k], up_to_before[k] = total, total_before


@helper
def occupied(up_to: Vector) -> tuple[int, int]:
    """Return the first and last bin in use, less the tails. With no counts, the first is the greater."""
    low, high = TAIL * up_to[FINE], (1 - TAIL) * up_to[FINE]
    first = last = 1
    for k in range(1, FINE):  # The counts only rise, so counting finds the place, and that vectorises.
        first += up_to[k] <= low
        last += up_to[k] < high
    return first, last


@helper
def width_for(low: float, high: float) -> float:
    """Return the width of fine bins that holds this range with room to spare."""
    span = max(high - low, 1e-12 * max(abs(low), abs(high)), 1e-30)
    return math.ldexp(1.0, math.frexp(1.5 * span / FINE)[1])


@helper
def best_merge(up_to: Vector, first: int, last: int, finest: int) -> int:
    """Return how many fine bins make the optimal bin: the least of eq. 4 between the bounds of eq. 6.

    `finest` is the quantisation step. Where the bounds cross, as for 0/1 data, it is the answer.
    """
    n = 1e-9 + max(up_to[last] - up_to[first - 1], 0.0)
    best, least = finest, math.inf
    for merge in range(finest, int((last - first + 1) / (2 * max(n, 1.0)) ** (1 / 3)) + 1):
        roughness, before, below, end = 0.0, 0.0, up_to[first - 1], first + merge - 1
        while end < last:
            reached = up_to[end]
            roughness += (reached - below - before) ** 2
            before, below, end = reached - below, reached, end + merge
        count = up_to[last] - below  # The last bin may be narrower.
        roughness += (count - before) ** 2
        error = 5 / (6 * n * merge) + (roughness + count**2) / (12 * n * n * merge)
        if error < least:
            best, least = merge, error
    return best


def baseline_bounds(tolerance: float | None) -> tuple[float, float]:
    """Return the least and most baseline samples per sample of the window (the paper's problems 2 and 3).

    At the window's best bin width, the term 1/nh is two thirds of eq. 1 and the only one to depend on n.
    So the error stays within a share `tolerance` of its optimum while |n_c/n_b - 1| <= 1.5 tolerance.
    """
    if tolerance is None:
        return 1.0, math.inf
    return 1 / (1 + 1.5 * tolerance), 1 / (1 - 1.5 * tolerance) if tolerance < 2 / 3 else math.inf
