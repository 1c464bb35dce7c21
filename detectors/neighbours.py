"""Nearest neighbours: the mean distance from several series, as one point, to the k nearest good points.

It finds a combination of values that good running never shows, whatever shape that has, and takes states
beside measurements. It is blind to order and timing, and each unrelated series blunts it. It costs
O(points x series) a row.

The distance is ORCA's, as in section 3.1 of Otey, Parthasarathy and Ghoting, "An Empirical Comparison of
Outlier Detection Algorithms" (2005).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

import numpy as np

from edgewatch.detectors.core.points import Fresh, good_points
from edgewatch.detectors.core.region.axes import measure_axes
from edgewatch.detectors.core.region.detector import RegionDetector
from edgewatch.detectors.core.region.metric import keep_nearest, squared_distance
from edgewatch.detectors.core.region.model import MOST_POINTS, RegionModel
from edgewatch.detectors.core.region.training import as_written, calibrate, cover
from edgewatch.detectors.core.settings import length, require_between, require_positive
from edgewatch.detectors.kernels import Indices, Matrix, Vector, kernel

_MOST_NEIGHBOURS = 50
# More gives fewer false alarms, and misses more. It was chosen on made-up rings, curves and clouds, and on
# every second file of SKAB.
_MARGIN = 3.0
_LEAST_THRESHOLD = 0.05  # It serves recordings that have no noise. Less alarms on their rounding.


@dataclass(frozen=True, kw_only=True)
class NeighboursModel(RegionModel):
    """Reference points of good running, and the distance from them that is an alarm."""

    neighbours: Annotated[int, "The distance is the mean of those to this many nearest points (k)."]

    def __post_init__(self) -> None:
        super().__post_init__()
        require_between("neighbours", self.neighbours, 1, min(_MOST_NEIGHBOURS, len(self.points)))


@dataclass(frozen=True, kw_only=True)
class Settings:
    model: Annotated[NeighboursModel, "The file that `edgewatch train neighbours` wrote."]
    fresh: Fresh = 100

    def __post_init__(self) -> None:
        require_positive("fresh", length(self.fresh))


@dataclass(frozen=True, kw_only=True)
class NeighboursTraining:
    neighbours: Annotated[int, "How many nearest points a row is measured against (k)."] = 5
    points: Annotated[int, "The most reference points to keep. More fit closer, and cost more a row."] = 1000
    smoothing: Annotated[int, "The time constant, in samples, of the mean distance that is judged."] = 5

    def __post_init__(self) -> None:
        require_between("neighbours", self.neighbours, 1, _MOST_NEIGHBOURS)
        require_between("points", self.points, max(20, self.neighbours), MOST_POINTS)
        require_between("smoothing", self.smoothing, 1, 100_000)


@kernel
def _distances(
    points: Matrix, references: Matrix, states: Indices, spans: Vector, nearest: Vector, out: Vector
) -> None:
    for row in range(len(points)):
        point = points[row]
        if math.isnan(point[0]):
            continue
        nearest[:] = math.inf
        for reference in range(len(references)):
            keep_nearest(nearest, squared_distance(point, references[reference], states))
        # What looked like states may be a coarse sensor, so a value beyond them all counts by its size too.
        beyond = 0.0
        for k in range(len(point)):
            beyond += states[k] * max(-point[k], point[k] - spans[k], 0.0) ** 2
        for squared in nearest:
            out[row] += math.sqrt(squared + beyond) / len(nearest)


class Neighbours(RegionDetector[Settings]):
    """Scores a group of series by its distance from a bounded set of good points."""

    Settings = Settings
    Training = NeighboursTraining
    Model = NeighboursModel

    def distances(self, points: Matrix) -> Vector:
        model, out = self.settings.model, np.zeros(len(points))
        spans = np.array([(axis.high - axis.low) / axis.scale for axis in model.axis])
        _distances(points, self._points, self._states, spans, np.zeros(model.neighbours), out)
        return out

    @classmethod
    def train(cls, recordings: Sequence[Matrix], options: NeighboursTraining) -> NeighboursModel:
        points = good_points(recordings)
        axes = measure_axes(points, with_states=True)

        def fit(rows: Indices) -> NeighboursModel:
            return NeighboursModel(
                threshold=1.0,
                smoothing=options.smoothing,
                neighbours=min(options.neighbours, len(rows)),
                points=as_written(points[rows], axes),
                axis=axes,
            )

        return calibrate(
            points,
            cover(points, axes, options.points, options.neighbours),
            fit,
            cls,
            _MARGIN,
            _LEAST_THRESHOLD,
        )
