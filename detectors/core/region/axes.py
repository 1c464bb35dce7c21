"""Chooses the scale in which each series counts towards a distance, and how far it may drift."""

import numpy as np

from edgewatch.detectors.core.points import origin_and_scale
from edgewatch.detectors.core.region.metric import is_state
from edgewatch.detectors.core.region.model import LEAST_SCALE, MOST_SERIES, Axis
from edgewatch.detectors.core.spread import drift_factor
from edgewatch.detectors.kernels import Matrix, Vector

_SAMPLED_ROWS = 2000  # Relations between series are sought in this many. More take longer.
# A scale is at least this share of a standard deviation. Less holds related series tighter against the noise
# of unrelated ones, and needs more points to cover the region.
_LEAST_SHARE = 0.25
# A series does not drift if each half of the recording spans this share of its range. Less takes more series
# as bounded, and alarms on those that were not.
_REVISITED = 0.9


def measure_axes(points: Matrix, *, with_states: bool) -> tuple[Axis, ...]:
    """Return an axis for each series of good running."""
    shares, axes = unexplained_shares(points), []
    for column, deviation, share in zip(points.T, origin_and_scale(points)[1], shares, strict=True):
        low, high = float(column.min()), float(column.max())
        scale = max(float(f"{deviation * share:.4g}"), LEAST_SCALE)
        state, drift = with_states and is_state(column), 1.0
        if not state and min(map(np.ptp, np.array_split(column, 2))) < _REVISITED * (high - low):
            drift = drift_factor((column - column.mean()) / deviation) / share
        axes.append(Axis(low=low, high=high, scale=scale, drift=round(float(drift), 1), state=state))
    return tuple(axes)


def unexplained_shares(points: Matrix) -> Vector:
    """Return the share of each series' spread that is left once the most telling other series is known.

    Rows are sorted by one series, and the steps of the others are compared with those in a random order. The
    lower quartile of the steps sees even a relation that has two branches, as a ring has.
    """
    if points.shape[1] > MOST_SERIES:
        raise ValueError(f"{points.shape[1]} columns are too many. Choose up to {MOST_SERIES} with --columns")
    sample = points[np.random.default_rng(0).permutation(len(points))[:_SAMPLED_ROWS]]
    left = np.array([_small_steps(sample[np.argsort(column, kind="stable")]) for column in sample.T])
    np.fill_diagonal(left, np.inf)
    whole = _small_steps(sample)
    shares = np.divide(left.min(axis=0), whole, out=np.ones(len(whole)), where=whole > 0)
    return np.asarray(np.clip(shares, _LEAST_SHARE, 1), np.float64)


def _small_steps(rows: Matrix) -> Vector:
    return np.asarray(np.quantile(np.abs(np.diff(rows, axis=0)), 0.25, axis=0), np.float64)
