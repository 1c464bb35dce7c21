"""Ellipsoids: measures how far several series, taken together, lie from the nearest regime of good running.

    score = sqrt(dᵀ Σ⁻¹ d) / threshold

Here d is the smoothed offset from the nearest regime's centre, and Σ is that regime's shape. The detector
finds a combination of values that never occurs, even when each is in its range. It is blind to the order of
regimes and to how long one lasts. It costs O(clusters x series^2) a row.

A regime may be a convex polytope instead. The distance is then the largest of a·d over its facets a, which
costs O(facets x series) a row.

It follows Peterson, Mills, McBride and Allred, "A Comparison of Generalizability for Anomaly Detection"
(2005).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

import numpy as np

from edgewatch.detectors.core import format_2
from edgewatch.detectors.core.base import Detector, Scores
from edgewatch.detectors.core.points import Fresh, take_row
from edgewatch.detectors.core.records import FLOAT, RecordType, record
from edgewatch.detectors.core.settings import is_timed, length, require_positive
from edgewatch.detectors.core.spread import mahalanobis
from edgewatch.detectors.ellipsoid import training
from edgewatch.detectors.ellipsoid.model import EllipsoidModel
from edgewatch.detectors.kernels import Codes, Indices, Matrix, Records, Vector, helper, kernel

_GROUP = record(regime=FLOAT, rows=FLOAT)
_SERIES = record(
    known=FLOAT,
    value=FLOAT,
    stamp=FLOAT,
    mean=FLOAT,  # The smoothed offset from the regime's centre.
)


@dataclass(frozen=True, kw_only=True)
class Settings:
    model: Annotated[EllipsoidModel, "The file that `edgewatch train ellipsoid` wrote."]
    fresh: Fresh = 100

    def __post_init__(self) -> None:
        require_positive("fresh", length(self.fresh))


@helper
def _squared_distance(offset: Vector, shape: Vector, normals: Matrix) -> float:
    """Return the square of how much a cluster must grow to hold an offset."""
    if not len(normals):
        return mahalanobis(offset, shape)[0]
    furthest = 0.0
    for facet in range(len(normals)):
        height = 0.0
        for k in range(len(offset)):
            height += normals[facet, k] * offset[k]
        furthest = max(furthest, height)
    return furthest * furthest


@helper
def _nearest(
    point: Vector, centres: Matrix, shapes: Matrix, normals: Matrix, starts: Indices, offset: Vector
) -> int:
    least, nearest = math.inf, 0
    for cluster in range(len(centres)):
        for k in range(len(point)):
            offset[k] = point[k] - centres[cluster, k]
        distance = _squared_distance(offset, shapes[cluster], normals[starts[cluster] : starts[cluster + 1]])
        if distance < least:
            least, nearest = distance, cluster
    return nearest


@kernel
def _score(
    clock: Vector,
    timed: bool,
    values: Matrix,
    fresh: float,
    smoothing: int,
    threshold: float,
    centres: Matrix,
    shapes: Matrix,
    normals: Matrix,
    starts: Indices,
    state: Annotated[Records, _GROUP, 1],
    series: Annotated[Records, _SERIES, 2],
    scores: Matrix,
    expected: Matrix,
    cause: Codes,
) -> None:
    size = centres.shape[1]
    point, offset = np.zeros(size), np.zeros(size)
    for group in range(len(state)):
        s = state[group]
        for row in range(len(values)):
            samples = values[row, group * size : (group + 1) * size]
            if np.isnan(samples).all():
                continue
            s["rows"] += 1
            if not take_row(series[group], samples, clock[row] if timed else s["rows"], fresh, point):
                continue
            regime = _nearest(point, centres, shapes, normals, starts, offset)
            for k in range(size):
                one = series[group, k]
                before = one["mean"] if regime == s["regime"] else 0.0
                offset[k] = one["mean"] = before + (point[k] - centres[regime, k] - before) / smoothing
            s["regime"] = regime
            distance, lead, surprise = mahalanobis(offset, shapes[regime])
            if starts[regime] < starts[regime + 1]:
                distance = _squared_distance(
                    offset, shapes[regime], normals[starts[regime] : starts[regime + 1]]
                )
            scores[row, group] = math.sqrt(distance) / threshold
            expected[row, group] = centres[regime, lead] + offset[lead] - surprise
            cause[row, group] = lead


class Ellipsoid(Detector[Settings]):
    """Scores a group of series as one point. The cause is the series that adds most."""

    Settings = Settings
    format_2 = format_2.ELLIPSOID
    Training = training.Training
    Model = EllipsoidModel
    subject = "group"

    def _prepare(self) -> RecordType:
        clusters = self.settings.model.cluster
        self._centres = np.array([cluster.centre for cluster in clusters], np.float64)
        self._shapes = np.array([cluster.shape().ravel() for cluster in clusters])
        normals = [cluster.normals() for cluster in clusters]
        self._facets = np.vstack(normals), np.cumsum([0, *map(len, normals)], dtype=np.int64)
        self.dimensions: int = len(clusters[0].centre)
        return record(head=_GROUP, series=(_SERIES, (self.dimensions,)))

    def _score(self, times: Vector, values: Matrix, out: Scores) -> None:
        fresh, model = self.settings.fresh, self.settings.model
        fit = model.smoothing, model.threshold, self._centres, self._shapes, *self._facets
        _score(
            times,
            is_timed(fresh),
            values,
            length(fresh),
            *fit,
            self.fields["head"],
            self.fields["series"],
            *out,
        )

    @classmethod
    def train(cls, recordings: Sequence[Matrix], options: training.Training) -> EllipsoidModel:
        return training.train(recordings, options, cls)
