"""Dynamic time warping: measures how far a signal lies from an average cycle that may be stretched in time.

    D(i, j) = (distance of point i from segment j)² + min(D(i - 1, j), D(i, j - 1), D(i - 1, j - 1))

A stroke may run at most `band` samples early or late, and a band of 0 gives the Euclidean distance. It finds
a cycle of the wrong shape or the wrong timing. It is blind to the length of the rest between cycles. It costs
one column of D, O(segments x features), a kept point.

The recurrence is equation 2 of Mahoney and Chan, "Trajectory Boundary Modeling of Time Series for Anomaly
Detection" (2005). Here each cell also carries the age of its match's stroke, which the band applies to.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any

import numpy as np

from edgewatch.detectors.core.base import Cause
from edgewatch.detectors.core.records import FLOAT, record
from edgewatch.detectors.core.settings import require_between
from edgewatch.detectors.kernels import Codes, Matrix, Records, Rows, Vector, as_floats, helper, kernel
from edgewatch.detectors.trajectory import ordered, timing, training
from edgewatch.detectors.trajectory.alignment import Average
from edgewatch.detectors.trajectory.model import MOST_SAMPLES, TrajectoryModel
from edgewatch.detectors.trajectory.ordered import ELSEWHERE, FARTHEST, NEVER, take_least
from edgewatch.detectors.trajectory.pieces import DISTANCES, SHARES, measure, segments

# The least threshold, as a mean squared distance. Less is keener after training on cycles that are much
# alike, and alarms on more good ones. It was chosen on the valve traces in docs/methods/results.md.
_FLOOR = 0.002
# A learned band is at least this share of the stroke. Less finds smaller faults of timing, and alarms on more
# good cycles after training on a few that happen to be alike.
_LEAST_BAND = 0.15
_EDGE = 0.2  # A lag is measured where the level moves at this share of its top speed. A hold hides it.
_MOST_ROWS = 2000

_CLOCK = record(points=FLOAT)


@dataclass(frozen=True, kw_only=True)
class DtwModel(TrajectoryModel):
    """The average good cycle, and how far its timing may stray."""

    band: Annotated[int, "Samples that a stroke may run early or late. 0 gives the Euclidean distance."]
    stroke: Annotated[tuple[int, ...], "The first and last row that the band applies to. The others rest."]
    template: Annotated[
        tuple[tuple[float, ...], ...],
        "The average cycle, in up to 2,000 rows: the sample, then a number for each feature.",
    ]

    def __post_init__(self) -> None:
        super().__post_init__()
        require_between("band", self.band, 0, MOST_SAMPLES)
        if not 3 <= len(self.template) <= _MOST_ROWS:
            raise ValueError(f'"template" must have from 3 to {_MOST_ROWS:,} rows, not {len(self.template)}')
        before = -math.inf
        for number, row in enumerate(self.template, 1):
            if len(row) != 1 + len(self.feature):
                raise ValueError(f"template row {number}: give a sample and {len(self.feature)} features")
            if not before < row[0] or abs(row[0]) > MOST_SAMPLES:
                raise ValueError(f"template row {number}: the samples must rise, up to {MOST_SAMPLES:,}")
            if not all(each.is_in_reach(x) for each, x in zip(self.feature, row[1:], strict=True)):
                raise ValueError(f"template row {number}: a number is out of all proportion to its scale")
            before = row[0]
        if len(self.stroke) != 2 or not 2 <= self.stroke[0] <= self.stroke[1] <= len(self.template):
            raise ValueError(f'"stroke" must be [first, last], from row 2 to row {len(self.template)}')


@dataclass(frozen=True, kw_only=True)
class Settings(ordered.Settings):
    model: Annotated[DtwModel, "The file that `edgewatch train dtw` wrote."]


@dataclass(frozen=True, kw_only=True)
class DtwTraining(training.Training):
    band: Annotated[
        int | None,
        "Samples that a stroke may run early or late; 0 gives the Euclidean distance. Default: learned.",
    ] = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.band is not None:
            require_between("band", self.band, 0, MOST_SAMPLES)


@helper
def _cheaper(
    cost: float, age: float, best: float, best_age: float, soonest: float, latest: float, points: float
) -> tuple[float, float]:
    """Return the cheaper of two matches, but the first only if its age is within the band.

    A match that is as old as the stream began within a stroke, so it cannot be called early.
    """
    if cost < best and age <= latest and (age >= soonest or age >= points):
        return cost, age
    return best, best_age


@helper
def _advance(
    costs: Vector, ages: Vector, distances: Vector, limits: Matrix, points: float, restart: float
) -> None:
    """Replace a column of D with the next. Outside the stroke an age is -1, so it is 0 on entering."""
    diagonal, diagonal_age = min(costs[-1], restart), -1.0
    beside, beside_age = NEVER, -1.0
    for j in range(len(costs)):
        soonest, latest = limits[j, 0], limits[j, 1]
        best, age = _cheaper(diagonal, diagonal_age + 1, NEVER, 0.0, soonest, latest, points)
        best, age = _cheaper(costs[j], ages[j] + 1, best, age, soonest, latest, points)
        best, age = _cheaper(beside, max(beside_age, 0.0), best, age, soonest, latest, points)
        is_timed = latest < NEVER
        diagonal, diagonal_age = costs[j], ages[j] if is_timed else -1.0
        beside, beside_age = best + min(distances[j], FARTHEST), age if is_timed else -1.0
        costs[j], ages[j] = beside, beside_age


@helper
def _blame(pieces: Matrix, segment: int, point: Vector, work: Matrix, cost: float) -> int:
    """Return the axis on which a point is farthest from its segment, or one more if its time is wrong."""
    axes = len(point)
    for other in range(pieces.shape[1]):
        if work[DISTANCES, other] < ELSEWHERE * cost:
            return axes
    largest, lead = 0.0, 0
    for axis in range(axes):
        gap = abs(point[axis] - pieces[axis, segment] - work[SHARES, segment] * pieces[axes + axis, segment])
        if gap > largest:
            largest, lead = gap, axis
    return lead


@kernel
def _match(
    points: Matrix,
    pieces: Matrix,
    limits: Matrix,
    restart: float,
    clocks: Annotated[Records, _CLOCK, 1],
    columns: Rows,
    column_ages: Rows,
    added: Matrix,
    causes: Codes,
) -> None:
    work, count = np.empty((2, pieces.shape[1])), 0
    for subject in range(added.shape[1]):
        s = clocks[subject]
        costs, ages = np.ascontiguousarray(columns[subject]), np.ascontiguousarray(column_ages[subject])
        for row in range(len(added)):
            if math.isnan(added[row, subject]):
                continue
            point = points[count]
            count += 1
            s["points"] += 1
            measure(pieces, 0, pieces.shape[1], point, work)
            _advance(costs, ages, work[DISTANCES], limits, s["points"], restart)
            cost, segment = take_least(costs)
            added[row, subject] = cost
            causes[row, subject] = segment * (len(point) + 1) + _blame(pieces, segment, point, work, cost)


def _learned_band(mean: Average) -> int:
    """Return a band, in kept points, that holds the timing of every cycle with room to spare."""
    first, last = mean.stroke.start, mean.stroke.stop - 1
    speeds = np.abs(np.diff(mean.points[:, 0], prepend=mean.points[0, 0]))
    edges = np.union1d(np.flatnonzero(speeds >= _EDGE * speeds.max()), [first, last])
    edges = edges[(edges >= first) & (edges <= last)]
    lags = np.array(
        [rows[np.searchsorted(cells, edges)] - mean.times[edges] for _, rows, cells in mean.warps]
    )
    lags -= lags[:, :1]
    needed = (np.abs(lags).max(axis=0) + mean.allowance * np.ptp(lags, axis=0)).max()
    return math.ceil(max(float(needed) + 1, _LEAST_BAND * float(mean.times[last] - mean.times[first])))


class Dtw(ordered.Ordered[Settings]):
    """Scores each series by its warped distance from a `DtwModel`."""

    Settings = Settings
    Training = DtwTraining
    Model = DtwModel

    def _prepare_match(self, scale: Vector) -> tuple[Matrix, dict[str, object]]:
        model = self.settings.model
        table, (first, last) = np.array(model.template, float), (row - 1 for row in model.stroke)
        times = np.round((table[:, 0] - table[first, 0]) / model.subsample)
        band, vertices = math.ceil(model.band / model.subsample), table[:, 1:] / scale
        # These are the least and the greatest age, in kept points, at which each segment may be matched.
        self._limits = np.tile([-NEVER, NEVER], (len(table) - 1, 1))
        timed = np.column_stack([times[:-1] - band, np.maximum(times[1:] - 1, times[:-1]) + band])
        self._limits[first:last] = timed[first:last]
        self._pieces = as_floats(segments(vertices))
        column = FLOAT, (len(table) - 1,)
        return vertices[:, [0, 0]], {"clock": _CLOCK, "costs": column, "ages": column}

    def _match(self, points: Matrix, costs: Matrix, causes: Codes) -> None:
        state = self.fields["clock"], self.fields["costs"], self.fields["ages"]
        _match(points, self._pieces, self._limits, self._restart, *state, costs, causes)

    def explain(self, cause: int) -> Cause:
        names = [*(feature.name for feature in self.settings.model.feature), "timing"]
        segment, axis = divmod(cause, len(names))
        return Cause(feature=names[axis], segment=segment + 1)

    @classmethod
    def train(cls, recordings: Sequence[Matrix], options: DtwTraining) -> DtwModel:
        return cls.study(recordings, options).model

    @classmethod
    def study(cls, recordings: Sequence[Matrix], options: DtwTraining) -> training.Study[DtwModel]:
        """Average the cycles into a template, and make the band wide enough for all of them."""

        def fit(mean: Average, scale: Vector, common: dict[str, Any]) -> DtwModel:
            every = common["subsample"]
            rows = zip((mean.times * every).tolist(), mean.points, strict=True)
            return DtwModel(
                band=_learned_band(mean) * every if options.band is None else options.band,
                stroke=(mean.stroke.start + 1, mean.stroke.stop),
                template=tuple((sample, *training.in_signal_units(point, scale)) for sample, point in rows),
                **common,
            )

        def untimed(model: DtwModel) -> DtwModel:
            return replace(model, band=MOST_SAMPLES) if options.band is None else model

        return timing.study(recordings, options, fit, untimed, cls, _FLOOR)
