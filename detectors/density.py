"""Density level detection: a support vector machine that tells good running from uniform noise.

    f(x) = Σ weightᵢ exp(-|x - xᵢ|² / 2 width²) + b

It finds a combination of values that good running never shows, whatever shape that has. It is blind to order
and timing, and each unrelated series blunts it. It costs O(support vectors x series) a row.

Far from the good points f levels off at b, and so cannot grade a fault. With f written as P - N, the sums of
its positive and its negative terms, the distance is sqrt(ln(1 + N / P)). That is sqrt(ln 2) just where f is
0, and grows in step with the way to the nearest good point.

It follows Hush, Kelly, Scovel and Steinwart, "Provably Fast Algorithms for Anomaly Detection" (2005).
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

import numpy as np

from edgewatch.detectors.core.base import MAX_VALUE
from edgewatch.detectors.core.points import Fresh, good_points
from edgewatch.detectors.core.region.axes import measure_axes
from edgewatch.detectors.core.region.detector import RegionDetector
from edgewatch.detectors.core.region.metric import squared_distance
from edgewatch.detectors.core.region.model import MOST_POINTS, RegionModel, in_scales, in_values
from edgewatch.detectors.core.region.training import as_written, calibrate, cover
from edgewatch.detectors.core.settings import length, require_between, require_positive
from edgewatch.detectors.kernels import Indices, Matrix, Vector, kernel

_LEVEL = 0.25  # The paper's rho, as a share of the mean density in the box. More draws the region tighter.
_COST = 2.0  # The most weight that one good point can get, which sets λ. More follows single points.
# The width is the usual distance to the good point of this rank. More is smoother, and fills small holes.
_WIDTH_RANK = 10
_POINTS_PER_RANK = 40  # With few good points the rank is lower, down to 2, or the width would span the shape.
_LEAST_WIDTH = 0.4  # In scales. Less sees finer detail, and alarms on the tails of plain noise.
_BORDER = 2.0  # The uniform points reach this many widths beyond the good ones, to close the region.
_COVERED_BY = 3  # Good points are sampled so that each row is near this many.
# More gives fewer false alarms, and misses more. It was chosen on made-up rings, curves and clouds, and on
# every second file of SKAB.
_MARGIN = 4.0
# The distance is nearly flat inside the region, so a short recording understates it. Less alarms at the edge.
_LEAST_THRESHOLD = 0.12


@dataclass(frozen=True, kw_only=True)
class DensityModel(RegionModel):
    """The support vectors around good running, and the distance from it that is an alarm."""

    width: Annotated[float, "The width of the Gaussian kernel, in scales."]
    offset: Annotated[float, "The machine's value far from every point (b)."]
    weights: Annotated[tuple[float, ...], "The weight of each point. Those of good points are above 0."]

    def __post_init__(self) -> None:
        super().__post_init__()
        require_between("width", self.width, 1e-6, 1e6)
        require_between("offset", self.offset, -1e6, -1e-6)
        if len(self.weights) != len(self.points) or max(self.weights) <= 0:
            raise ValueError('"weights" must hold one number for each point, and at least one above 0')
        for weight in self.weights:
            require_between("weights", weight, -1e6, 1e6)
        if any(axis.state for axis in self.axis):
            raise ValueError('`density` knows no states. Set "state" to false, or train `neighbours`')


@dataclass(frozen=True, kw_only=True)
class Settings:
    model: Annotated[DensityModel, "The file that `edgewatch train density` wrote."]
    fresh: Fresh = 100

    def __post_init__(self) -> None:
        require_positive("fresh", length(self.fresh))


@dataclass(frozen=True, kw_only=True)
class DensityTraining:
    points: Annotated[int, "The most support vectors to keep. More fit closer, and cost more a row."] = 1000
    smoothing: Annotated[int, "The time constant, in samples, of the mean distance that is judged."] = 5

    def __post_init__(self) -> None:
        require_between("points", self.points, 40, MOST_POINTS)
        require_between("smoothing", self.smoothing, 1, 100_000)


@kernel
def _distances(
    points: Matrix, support: Matrix, states: Indices, weights: Vector, width: float, b: float, out: Vector
) -> None:
    for row in range(len(points)):
        if math.isnan(points[row, 0]):
            continue
        # P is kept as `positive * exp(-least)`, since it would underflow far from the good points.
        positive, negative, least = 0.0, -b, math.inf
        for i in range(len(support)):
            power = squared_distance(points[row], support[i], states) / (2 * width * width)
            if weights[i] <= 0:
                negative -= weights[i] * math.exp(-power) if power < 40 else 0.0
            elif power < least:
                positive, least = positive * math.exp(power - least) + weights[i], power
            elif power < least + 40:
                positive += weights[i] * math.exp(least - power)
        ratio = math.log(negative) - math.log(positive) + least
        out[row] = math.sqrt(max(ratio, 0.0) + math.log1p(math.exp(-abs(ratio))))


def _squared_gaps(points: Matrix) -> Matrix:
    squares = (points**2).sum(axis=1)
    return np.asarray(np.maximum(squares[:, None] + squares - 2 * points @ points.T, 0), np.float64)


def _width(good: Matrix) -> float:
    """Return the width of the kernel: the usual distance between good points that are near each other."""
    rank = min(max(len(good) // _POINTS_PER_RANK, 2), _WIDTH_RANK)
    usual = math.sqrt(np.median(np.sort(_squared_gaps(good))[:, rank]))
    return max(float(f"{usual:.3g}"), _LEAST_WIDTH)


def solve(good: Matrix, uniform: Matrix, width: float, level: float, penalty: float) -> tuple[Vector, float]:
    """Solve eq. 1 for rho = `level` and λ = `penalty`. Return each point's weight, good ones first, and b.

    One more negative point lies infinitely far from all others. It keeps b at -1 or below, so that all which
    lies beyond the uniform points is anomalous too.
    """
    from sklearn.svm import SVC

    counts = [len(good), len(uniform), 1]
    gram = np.pad(np.exp(-_squared_gaps(np.vstack([good, uniform])) / (2 * width**2)), (0, 1))
    u = np.repeat([1 / ((1 + level) * len(good)), level / ((1 + level) * len(uniform)), 1.0], counts)
    machine = SVC(C=1 / (2 * penalty), kernel="precomputed")
    machine.fit(gram, np.repeat([1, -1, -1], counts), sample_weight=u)
    weights = np.zeros(len(gram))
    weights[machine.support_] = machine.dual_coef_[0]
    return weights[:-1], float(machine.intercept_[0])


class Density(RegionDetector[Settings]):
    """Scores a group of series by how far it lies outside the region where good running is dense."""

    Settings = Settings
    Training = DensityTraining
    Model = DensityModel

    def _good_rows(self) -> Indices:
        return np.flatnonzero(np.array(self.settings.model.weights) > 0)

    def distances(self, points: Matrix) -> Vector:
        model, out = self.settings.model, np.zeros(len(points))
        _distances(points, self._points, self._states, self._weights, model.width, model.offset, out)
        return out

    @functools.cached_property
    def _weights(self) -> Vector:
        return np.array(self.settings.model.weights, np.float64)

    @classmethod
    def train(cls, recordings: Sequence[Matrix], options: DensityTraining) -> DensityModel:
        points = good_points(recordings)
        axes = measure_axes(points, with_states=False)
        chosen = cover(points, axes, options.points // 2, _COVERED_BY)
        scaled = in_scales(points[chosen], axes)
        width = _width(scaled)
        box = scaled.min(axis=0) - _BORDER * width, scaled.max(axis=0) + _BORDER * width
        uniform = np.random.default_rng(0).uniform(*box, (options.points, len(axes)))
        noise = np.clip(in_values(uniform, axes), -MAX_VALUE, MAX_VALUE)

        def fit(rows: Indices) -> DensityModel:
            penalty = 1 / (2 * _COST * (1 + _LEVEL) * len(rows))
            weights, offset = solve(in_scales(points[rows], axes), uniform, width, _LEVEL, penalty)
            # Past the cap, the lightest uniform points go.
            kept = np.argsort(np.where(weights > 0, -np.inf, weights), kind="stable")[: options.points]
            kept = kept[weights[kept] != 0]
            return DensityModel(
                threshold=1.0,
                smoothing=options.smoothing,
                width=width,
                offset=round(offset, 4),
                weights=tuple(float(f"{weight:.4g}") for weight in weights[kept]),
                points=as_written(np.vstack([points[rows], noise])[kept], axes),
                axis=axes,
            )

        return calibrate(points, chosen, fit, cls, _MARGIN, _LEAST_THRESHOLD)
