"""Learns a region from good running: a sample of points that covers it, and its threshold."""

import dataclasses
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from edgewatch.detectors.core.region.detector import RegionDetector
from edgewatch.detectors.core.region.metric import squared_distances
from edgewatch.detectors.core.region.model import (
    Axis,
    RegionModel,
    in_scales,
    state_flags,
)
from edgewatch.detectors.kernels import Indices, Matrix, Vector, kernel

M = TypeVar("M", bound=RegionModel)

_MOST_CANDIDATES = 10_000  # More cover a long recording more finely, and take longer.
_CELL = 0.1  # In scales. Rows in a cell of this size that holds few others are candidates too.
# The recording is cut into stretches, and each is scored by a model that has not seen it. Fewer and longer
# ones allow for noise that lingers, and leave wider gaps in a curve that was swept only once.
_STRETCHES, _FOLDS = 40, 4
_STRETCH_ROWS = 250  # Only so many rows of each are scored. More see rarer noise, and take longer.
_WORST_SHARE = 0.9  # The stretches beyond this quantile may hold what happened only once, such as a start.


def as_written(values: Matrix, axes: tuple[Axis, ...]) -> tuple[tuple[float, ...], ...]:
    """Return points as a model file has them, with no more digits than matter. States stay exact."""
    decimals = [4 - int(np.floor(np.log10(axis.scale))) for axis in axes]
    return tuple(
        tuple(
            x if axis.state else round(x, digits) for x, axis, digits in zip(row, axes, decimals, strict=True)
        )
        for row in values.tolist()
    )


def cover(points: Matrix, axes: tuple[Axis, ...], count: int, neighbours: int) -> Indices:
    """Choose up to `count` rows, each time the one that is furthest from its nearest chosen `neighbours`.

    A random sample would spend its points on the commonest regime, and miss a rare one.
    """
    if len(points) <= count:
        return np.arange(len(points))
    scaled, states = in_scales(points, axes), state_flags(axes)
    rows = _candidates(scaled, neighbours)
    columns = np.ascontiguousarray(scaled[rows].T)
    nearest = np.full((len(rows), neighbours), 1e6)  # Each candidate's distances, with the largest last.
    need = nearest.sum(axis=1)
    for _ in range(count):
        chosen = need.argmax()
        need[chosen] = -1
        gaps = np.sqrt(squared_distances(columns, columns[:, chosen], states))
        closer = np.flatnonzero((gaps < nearest[:, -1]) & (need >= 0))
        nearest[closer] = np.sort(np.column_stack([nearest[closer, :-1], gaps[closer]]))
        need[closer] = nearest[closer].sum(axis=1)
    return np.asarray(rows[need < 0], np.int64)


def _candidates(scaled: Matrix, per_cell: int) -> Indices:
    """Return a random sample of rows, and a few from each cell of a grid, however rarely it was visited."""
    random = np.random.default_rng(0)
    shuffled = random.permutation(len(scaled))
    cells = ((scaled // _CELL).astype(np.int64) @ random.integers(1 << 40, size=scaled.shape[1]))[shuffled]
    order = np.argsort(cells, kind="stable")
    is_early = np.ones(len(order), bool)
    is_early[order[per_cell:]] = cells[order[per_cell:]] != cells[order[:-per_cell]]
    return np.union1d(shuffled[:_MOST_CANDIDATES], shuffled[is_early][:_MOST_CANDIDATES])


def calibrate(
    points: Matrix,
    rows: Indices,
    fit: Callable[[Indices], M],
    detector: type[RegionDetector[Any]],
    margin: float,
    least_threshold: float,
) -> M:
    """Fit a model to the chosen `rows`, and set its threshold by stretches that were held out.

    The alarm lies `margin` times as far above the median distance as the worst of good running did.
    """
    stretches = np.array_split(np.arange(len(points)), min(_STRETCHES, len(points)))
    folds = np.concatenate([np.full(len(part), k % _FOLDS) for k, part in enumerate(stretches)])
    tried = np.concatenate([part[:_STRETCH_ROWS] for part in stretches])
    model = fit(rows)
    scaled = in_scales(points[tried], model.axis)

    def distances(fitted: M, scored: Matrix) -> Vector:
        return detector(detector.Settings(model=fitted)).distances(scored)

    seen = distances(model, scaled)
    unseen = seen.copy()
    for fold in range(_FOLDS):
        if len(kept := rows[folds[rows] != fold]):
            unseen[folds[tried] == fold] = distances(fit(kept), scaled[folds[tried] == fold])
    for series in seen, unseen:
        _smooth(series, float(np.median(series)), model.smoothing)
    peaks = [part.max() for part in np.array_split(unseen, len(stretches))]
    worst = max(float(np.quantile(peaks, _WORST_SHARE)), float(seen.max()))
    typical = float(np.median(unseen))
    usual = float(np.quantile(np.minimum(seen, unseen), 0.05))
    threshold = max(typical + margin * (worst - typical) - usual, least_threshold)
    return dataclasses.replace(model, usual=float(f"{usual:.4g}"), threshold=float(f"{threshold:.3g}"))


@kernel
def _smooth(series: Vector, mean: float, smoothing: int) -> None:
    for row in range(len(series)):
        mean += (series[row] - mean) / smoothing
        series[row] = mean
