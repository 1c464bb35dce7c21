"""Finds the most unusual moments of a recording, with no training: the rows furthest from all the others.

A row's distance is the mean of those to its k nearest rows. Rows that are close to it in time do not count,
so that a long event cannot vouch for itself.

The search is ORCA's, as in section 3.1 of Otey, Parthasarathy and Ghoting, "An Empirical Comparison of
Outlier Detection Algorithms" (2005). Each row meets the others in a random order, and its distance can only
fall. So it is dropped once it is below the best so far, which for most rows is after a few meetings. The
answer is that of comparing every pair. A dropped row keeps its place, and goes on if a later search needs it.
"""

import math
from typing import NamedTuple

import numpy as np

from edgewatch.detectors.core.base import MAX_VALUE
from edgewatch.detectors.core.points import FEWEST_ROWS, complete_rows, origin_and_scale
from edgewatch.detectors.core.region.axes import unexplained_shares
from edgewatch.detectors.core.region.metric import (
    implied_row,
    is_state,
    keep_nearest,
    leading_series,
    squared_distance,
    squared_distances,
)
from edgewatch.detectors.core.region.model import LEAST_SCALE
from edgewatch.detectors.kernels import Indices, Matrix, Vector, helper, kernel

NEIGHBOURS = 5
# Rows within this share of the recording are not neighbours. More exposes longer events, and makes more of
# a slow trend.
_APART = 0.1
# Where rows² x series is more than this, rows meet a random sample of the others. It bounds the time that a
# recording with nothing unusual takes, in which no row can be dropped early.
_MOST_WORK = 1e10
_FEWEST_OTHERS = 1000
_TYPICAL_ROWS = 101  # The median distance is that of so many rows.
_BRIDGE = 10  # An event goes on across this many ordinary rows. More joins events that follow each other.
_UNEXPLAINED = 0.5  # Series are named until only this share of the distance is left. Less names more.
_MOST_NAMED = 5


class Difference(NamedTuple):
    """A series stands out at a moment. `expected` is what it reads when the other series are as they were."""

    column: int
    value: float
    expected: float


class Moment(NamedTuple):
    """An unusual event runs from its `first` row to its `last`, and is furthest from the rest at `peak`."""

    first: int
    peak: int
    last: int
    distance: float
    differences: tuple[Difference, ...]


class _Event(NamedTuple):
    """An event as the search has it, in rows that have samples."""

    first: int
    peak: int
    last: int
    distance: float
    lead: int

    def is_part_of(self, other: "_Event") -> bool:
        """Tell whether the two touch, or are led by one series and only a short break apart."""
        gap = max(self.first - other.last, other.first - self.last) - 1
        longer = max(self.last - self.first, other.last - other.first)
        return gap <= _BRIDGE or (self.lead == other.lead and gap <= longer / 2)


@helper
def _meet(
    row: int, cutoff: float, points: Matrix, states: Indices, others: Indices, apart: int, nearest: Vector
) -> int:
    """Update a row's nearest squared distances until its own is at most `cutoff`. Return how many it met."""
    bound, met = _mean_root(nearest), 0
    while bound > cutoff and met < len(others):
        other = others[met]
        met += 1
        if abs(other - row) > apart:
            squared = squared_distance(points[row], points[other], states)
            if squared < nearest[-1]:
                keep_nearest(nearest, squared)
                bound = _mean_root(nearest)
    return met


@helper
def _mean_root(squares: Vector) -> float:
    total = 0.0
    for squared in squares:
        total += math.sqrt(squared)
    return total / len(squares)


@kernel
def _furthest(
    rows: Indices,
    cutoff: float,
    points: Matrix,
    states: Indices,
    others: Indices,
    apart: int,
    nearest: Matrix,
    met: Indices,
) -> int:
    """Return the one of `rows` with the greatest distance, or -1 if none is above `cutoff`."""
    best = -1
    for row in rows:
        met[row] += _meet(row, cutoff, points, states, others[met[row] :], apart, nearest[row])
        distance = _mean_root(nearest[row])
        if distance > cutoff:
            best, cutoff = row, distance
    return best


@kernel
def _edge(
    peak: int, step: int, level: float, points: Matrix, states: Indices, others: Indices, apart: int
) -> int:
    """Return the last row above `level` on one side of a peak: before it if `step` is -1, and after if 1."""
    nearest = np.zeros(NEIGHBOURS)
    edge, row = peak, peak + step
    while 0 <= row < len(points) and abs(row - edge) <= _BRIDGE + 1:
        nearest[:] = math.inf
        _meet(row, level, points, states, others, apart, nearest)
        if _mean_root(nearest) > level:
            edge = row
        row += step
    return edge


@kernel
def _leading_series(point: Vector, good: Matrix, states: Indices) -> int:
    return leading_series(point, good, states)


@kernel
def _implied_row(point: Vector, lead: int, good: Matrix, states: Indices) -> int:
    return implied_row(point, lead, good, states, np.zeros(len(good)))


class Search:
    """Holds how far each row's search for its neighbours has come. Points are in scales."""

    def __init__(self, points: Matrix, states: Indices) -> None:
        self.points, self.states = points, states
        self.order = np.random.default_rng(0).permutation(len(points)).astype(np.int64)
        self.others = self.order[: max(int(_MOST_WORK / points.size), _FEWEST_OTHERS)]
        self.apart = int(_APART * len(points))
        self.nearest = np.full((len(points), NEIGHBOURS), math.inf)
        self.met = np.zeros(len(points), np.int64)

    def furthest(self, rows: Indices, cutoff: float) -> int | None:
        """Return the one of `rows` with the greatest distance, if that is above `cutoff`."""
        best = _furthest(
            rows, cutoff, self.points, self.states, self.others, self.apart, self.nearest, self.met
        )
        return None if best < 0 else best

    def distance(self, row: int) -> float:
        self.furthest(np.array([row], np.int64), -1.0)
        return float(np.sqrt(self.nearest[row]).mean())

    def others_of(self, row: int) -> Indices:
        """Return the rows that are far enough in time to be this one's neighbours."""
        return self.others[np.abs(self.others - row) > self.apart]

    def event(self, peak: int, typical: float) -> _Event:
        """Return the rows around a peak that are over half as far above `typical`.

        They meet only rows that the peak could meet, or the two ends of a long event would hide each other.
        """
        level, others = (self.distance(peak) + typical) / 2, self.others_of(peak)
        first, last = (
            _edge(peak, step, level, self.points, self.states, others, self.apart) for step in (-1, 1)
        )
        lead = _leading_series(self.points[peak], self.points[others], self.states)
        return _Event(first, peak, last, self.distance(peak), lead)


def unusual_moments(recording: Matrix, count: int) -> tuple[list[Moment], float]:
    """Return up to `count` events, the most unusual first, and the distance of a typical row."""
    rows, columns, values = _filled(recording)
    search = Search(*in_own_scales(values))
    typical = float(np.median([search.distance(row) for row in search.order[:_TYPICAL_ROWS]]))
    is_open = np.ones(len(values), bool)
    events: list[_Event] = []
    while len(events) < count:
        if (peak := search.furthest(search.order[is_open[search.order]], typical)) is None:
            break
        found = search.event(peak, typical)
        parts = [*filter(found.is_part_of, events), found]
        event = parts[0]._replace(first=min(p.first for p in parts), last=max(p.last for p in parts))
        events = [each for each in events if each not in parts] + [event]
        events.sort(key=lambda each: each.distance, reverse=True)
        is_open[event.first : event.last + 1] = False
    moments = []
    for first, peak, last, distance, _ in events:
        differences = tuple(
            Difference(int(columns[k]), float(values[peak, k]), float(values[like, k]))
            for k, like in _standing_out(search, peak)
        )
        moments.append(Moment(int(rows[first]), int(rows[peak]), int(rows[last]), distance, differences))
    return moments, typical


def _filled(recording: Matrix) -> tuple[Indices, Indices, Matrix]:
    """Return the rows and the columns that have samples, and each such series' latest value at each row."""
    present = np.abs(recording) <= MAX_VALUE
    rows, columns = np.flatnonzero(present.any(axis=1)), np.flatnonzero(present.any(axis=0))
    if len(rows) < FEWEST_ROWS:
        raise ValueError(
            f"has only {len(rows)} rows of numbers. It takes {FEWEST_ROWS} to say what is unusual"
        )
    values = recording[np.ix_(rows, columns)]
    values[0] = recording[present.argmax(axis=0)[columns], columns]  # A late series starts as it first read.
    return rows, columns, complete_rows(values)


def in_own_scales(values: Matrix) -> tuple[Matrix, Indices]:
    """Return the points in scales, and which series are states.

    The extremes are left out of the scales, or one wild reading would hide all else in its series.
    """
    usual = np.clip(values, *np.quantile(values, [0.01, 0.99], axis=0))
    origin, scale = origin_and_scale(np.where(np.ptp(usual, axis=0) > 0, usual, values))
    scale = np.maximum(scale * unexplained_shares(values), LEAST_SCALE)
    states = np.array([is_state(column) for column in values.T], np.int64)
    return np.ascontiguousarray((values - origin) / scale), states


def _standing_out(search: Search, peak: int) -> list[tuple[int, int]]:
    """Return the series that differ at a peak, the leading one first, each with a row that is as expected."""
    point, others = search.points[peak].copy(), search.others_of(peak)
    # The nearest few may be the same fault at other times.
    others = others[
        squared_distances(search.points[others].T, point, search.states).argsort()[NEIGHBOURS - 1 :]
    ]
    good = search.points[others]
    found: list[tuple[int, int]] = []
    limit = _UNEXPLAINED**2 * squared_distances(good.T, point, search.states).min()
    # Mend the leading series, and then the next, until most of the way to the other rows is gone.
    while len(found) < _MOST_NAMED and squared_distances(good.T, point, search.states).min() > limit:
        lead = _leading_series(point, good, search.states)
        if lead in dict(found):
            break
        like = _implied_row(point, lead, good, search.states)
        found.append((lead, int(others[like])))
        point[lead] = good[like, lead]
    return found
