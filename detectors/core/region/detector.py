"""Turns a method's distance from a region into scores.

    score = mean of (distance - usual) / threshold

The distance is smoothed and the point is not, since the mean of two good points of a ring lies in its hole.
"""

import math
from abc import abstractmethod
from typing import Annotated, Protocol, TypeVar

import numpy as np

from edgewatch.detectors.core.base import Detector, Scores
from edgewatch.detectors.core.points import take_row
from edgewatch.detectors.core.records import FLOAT, RecordType, record
from edgewatch.detectors.core.region.metric import implied_row, leading_series
from edgewatch.detectors.core.region.model import RegionModel, in_scales, state_flags
from edgewatch.detectors.core.settings import Span, is_timed, length
from edgewatch.detectors.kernels import Codes, Indices, Matrix, Records, Vector, kernel

_GROUP = record(rows=FLOAT, mean=FLOAT)
_SERIES = record(known=FLOAT, value=FLOAT, stamp=FLOAT)

_EXPLAINED = 0.5  # Lower scores get no leading series, which would double the cost of every good row.
_AFTERGLOW = 2.0  # The score that outlasts a fault. More bridges gaps in a fault, and marks good rows.


class RegionSettings(Protocol):
    @property
    def model(self) -> RegionModel: ...

    @property
    def fresh(self) -> Span: ...


S = TypeVar("S", bound=RegionSettings)


@kernel
def _gather(
    clock: Vector,
    timed: bool,
    values: Matrix,
    fresh: float,
    state: Annotated[Records, _GROUP, 1],
    series: Annotated[Records, _SERIES, 2],
    points: Matrix,
) -> None:
    """Write a point for each row and group, in that order. It starts with NaN where there is none."""
    groups, size = series.shape
    for row in range(len(values)):
        for group in range(groups):
            s, point = state[group], points[row * groups + group]
            samples = values[row, group * size : (group + 1) * size]
            if np.isnan(samples).all():
                point[0] = math.nan
                continue
            s["rows"] += 1
            if not take_row(series[group], samples, clock[row] if timed else s["rows"], fresh, point):
                point[0] = math.nan


@kernel
def _judge(
    points: Matrix,
    excess: Vector,
    smoothing: int,
    threshold: float,
    good: Matrix,
    good_values: Matrix,
    states: Indices,
    state: Annotated[Records, _GROUP, 1],
    scores: Matrix,
    expected: Matrix,
    cause: Codes,
) -> None:
    gaps = np.zeros(len(good))
    for row in range(len(scores)):
        for group in range(len(state)):
            s, at = state[group], row * len(state) + group
            if math.isnan(points[at, 0]):
                continue
            before = min(s["mean"], max(excess[at], _AFTERGLOW * threshold))
            s["mean"] = before + (excess[at] - before) / smoothing
            scores[row, group] = max(s["mean"], 0.0) / threshold
            if scores[row, group] >= _EXPLAINED:
                lead = leading_series(points[at], good, states)
                expected[row, group] = good_values[implied_row(points[at], lead, good, states, gaps), lead]
                cause[row, group] = lead


class RegionDetector(Detector[S]):
    """Scores a group of series as one point. The cause is the series whose change would best mend it."""

    subject = "group"

    def _prepare(self) -> RecordType:
        model = self.settings.model
        values = np.array(model.points, np.float64)
        self._points = in_scales(values, model.axis)
        self._states = state_flags(model.axis)
        good = self._good_rows()
        self._good = self._points[good], values[good]
        self.dimensions: int = len(model.axis)
        return record(head=_GROUP, series=(_SERIES, (self.dimensions,)))

    def _good_rows(self) -> Indices:
        """Return which of the model's points are examples of good running."""
        return np.arange(len(self._points))

    @abstractmethod
    def distances(self, points: Matrix) -> Vector:
        """Return how far each point, given in scales, lies from the region. Skip any that starts with NaN."""

    def _score(self, times: Vector, values: Matrix, out: Scores) -> None:
        fresh, model, head = self.settings.fresh, self.settings.model, self.fields["head"]
        points = np.zeros((out.score.size, self.dimensions))
        _gather(times, is_timed(fresh), values, length(fresh), head, self.fields["series"], points)
        points = in_scales(points, model.axis)
        excess = self.distances(points) - model.usual
        fit = model.smoothing, model.threshold, *self._good, self._states
        _judge(points, excess, *fit, head, *out)
