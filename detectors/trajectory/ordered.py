"""The scoring that `dtw` and `gecko` share. Both match the stream with a cycle's parts, in order and in time.

A method keeps the cost of the cheapest match that ends in each part. The last part leads back to the first,
which is the rest and may last for any time, so nothing has to say where a cycle starts. At first every part
costs nothing, so a stream may start anywhere in a cycle.

    score = Σ (what a point added to the cheapest match) / threshold, over the last `window` kept points
"""

import math
from abc import abstractmethod
from dataclasses import dataclass
from typing import Annotated, TypeVar

import numpy as np

from edgewatch.detectors.core.base import ORDINARY, UNPROVEN, Detector, Scores
from edgewatch.detectors.core.filters import run_filters, settling_samples
from edgewatch.detectors.core.records import FLOAT, RecordType, record
from edgewatch.detectors.core.running import bounded_count, ring_index
from edgewatch.detectors.core.settings import require_positive
from edgewatch.detectors.kernels import Codes, Indices, Matrix, Records, Rows, Vector, helper, kernel
from edgewatch.detectors.trajectory.model import TrajectoryModel
from edgewatch.detectors.trajectory.scoring import accumulate, to_point
from edgewatch.detectors.trajectory.strokes import STROKE, find_course, follow

NEVER = 1e200
"""This is the cost of a match that the model forbids. The state must stay finite."""
FARTHEST = 1e12
"""A squared distance counts as no more than this, so that no real match costs as much as a forbidden one."""
ELSEWHERE = 0.25
"""A point belongs to another part of the cycle if it would cost this share there of what it did cost."""

# A match may drop a cycle and return to the rest for this many thresholds. Less finds the next cycle sooner
# after a fault, and flattens the scores of gross ones.
_RESTART = 4.0
_MOST_CAUSES = 2**31 - 1

_HEAD = record(
    seen=FLOAT,
    kept=FLOAT,  # How many points have been compared with the model.
    total=FLOAT,  # The sum of the recent costs.
    cause=FLOAT,
    worst=FLOAT,  # The slot of the largest recent cost.
    stroke=STROKE,
)


@dataclass(frozen=True, kw_only=True)
class Settings:
    model: TrajectoryModel
    threshold: Annotated[float | None, "Replaces the model's threshold."] = None

    def __post_init__(self) -> None:
        if self.threshold is not None:
            require_positive("threshold", self.threshold)


@helper
def take_least(costs: Vector) -> tuple[float, int]:
    """Subtract the least cost from all, and return it with its index. It is what the last point added."""
    best = 0
    for k in range(len(costs)):
        if costs[k] < costs[best]:
            best = k
    least = costs[best]
    for k in range(len(costs)):
        costs[k] = min(costs[k] - least, NEVER)
    return max(least, 0.0), best


@kernel
def _keep(
    values: Matrix,
    steps: Indices,
    every: int,
    scale: Vector,
    heads: Annotated[Records, _HEAD, 1],
    filters: Rows,
    points: Matrix,
    costs: Matrix,
) -> None:
    """Fill in the kept points, column after column, and mark each with a cost of 0."""
    settling, features = settling_samples(steps), np.empty((len(scale), len(values)))
    count = 0
    for column in range(values.shape[1]):
        s = heads[column]
        run_filters(steps, np.ascontiguousarray(filters[column]), values[:, column], features)
        phase = ring_index(s["seen"], every)
        for row in range(len(values)):
            costs[row, column] = math.nan
            if not math.isnan(values[row, column]):
                s["seen"] += 1
                phase = phase + 1 if phase + 1 < every else 0
                if phase == 0 and s["seen"] > settling and to_point(features, row, scale, points[count]):
                    costs[row, column] = 0.0
                    count += 1


@kernel
def _sum(
    times: Vector,
    values: Matrix,
    points: Matrix,
    costs: Matrix,
    excused: int,
    threshold: float,
    rest: float,
    gain: float,
    strokes: int,
    heads: Annotated[Records, _HEAD, 1],
    rings: Rows,
    ring_causes: Rows,
    offsets: Rows,
    scores: Matrix,
    causes: Codes,
    kinds: Codes,
    offset: Matrix,
) -> None:
    """Turn the points' costs into scores, and give each row the cause of the largest recent cost.

    The first `excused` points cost nothing, as a start within a stroke leaves a transient in the filters.
    """
    window, count = rings.shape[1], 0
    for column in range(values.shape[1]):
        s = heads[column]
        ring, stroke = np.ascontiguousarray(rings[column]), s["stroke"]
        for row in range(len(values)):
            if not math.isnan(costs[row, column]):
                share = (points[count, 0] - rest) * gain
                count += 1
                offsets[column, ring_index(s["kept"], window)] = follow(stroke, share, times[row], window)
                cost = costs[row, column] if s["kept"] >= excused else 0.0
                accumulate(s, ring, ring_causes[column], cost, causes[row, column])
                if s["total"] >= threshold:
                    stroke["good"] = stroke["clean"] = stroke["calm"] = 0.0
            kinds[row, column] = ORDINARY if stroke["good"] >= strokes else UNPROVEN
            offset[row, column] = offsets[column, bounded_count(s["worst"], window - 1)]
            if not math.isnan(values[row, column]):
                scores[row, column] = s["total"] / threshold
                causes[row, column] = bounded_count(s["cause"], _MOST_CAUSES)


S = TypeVar("S", bound=Settings)


class Ordered(Detector[S]):
    """Scores each series by the recent cost of its cheapest match with the model."""

    learns = False  # After a gap, the phase of the cycle must be found afresh.

    @abstractmethod
    def _prepare_match(self, scale: Vector) -> tuple[Matrix, dict[str, object]]:
        """Return the low and high side of each part on the first axis, and the method's fields of state."""

    @abstractmethod
    def _match(self, points: Matrix, costs: Matrix, causes: Codes) -> None:
        """Fill in the cost and cause of each point. They are where `costs` is not NaN, column by column."""

    def _prepare(self) -> RecordType:
        model = self.settings.model
        program, scale = model.program(), np.array([feature.scale for feature in model.feature])
        self.calm = model.cycle
        self._threshold = self.settings.threshold or model.threshold
        self._restart = min(_RESTART * self._threshold, FARTHEST)
        self._excused = settling_samples(program.steps) // model.subsample // 2
        self._points = program.steps, model.subsample, scale
        sides, own_fields = self._prepare_match(scale)
        self._course = find_course(sides)
        self._kinds: Codes = np.zeros((0, 0), np.int32)
        self._offsets_s: Matrix = np.zeros((0, 0))
        return record(
            head=_HEAD,
            recent=(FLOAT, (model.window,)),
            causes=(FLOAT, (model.window,)),
            offsets=(FLOAT, (model.window,)),  # The seconds from the start of its stroke to each point.
            filters=(FLOAT, (program.width,)),
            **own_fields,
        )

    def _score(self, times: Vector, values: Matrix, out: Scores) -> None:
        fields, model = self.fields, self.settings.model
        points = np.empty(((len(values) // model.subsample + 1) * values.shape[1], len(model.feature)))
        costs = np.empty(values.shape)
        _keep(values, *self._points, fields["head"], fields["filters"], points, costs)
        self._match(points, costs, out.cause)
        self._kinds, self._offsets_s = np.empty(values.shape, np.int32), np.empty(values.shape)
        state = fields["head"], fields["recent"], fields["causes"], fields["offsets"]
        results = out.score, out.cause, self._kinds, self._offsets_s
        constants = self._excused, self._threshold, self._course.rest, self._course.gain, self._course.strokes
        _sum(times, values, points, costs, *constants, *state, *results)

    def calm_kinds(self) -> Codes:
        """The calm is UNPROVEN from the start, and from each alarm, until a whole good cycle has passed."""
        return self._kinds

    def evidence(self, row: int, subject: int) -> tuple[float, float]:
        """Return the seconds from the start of the stroke to the point that `explain` describes."""
        return float(self._offsets_s[row, subject]) or math.nan, math.nan

    def acquit(self, subject: int) -> None:
        head = self.fields["head"]
        self.fields["recent"][subject] = head["total"][subject] = 0.0
        head["stroke"]["good"][subject] = self._course.strokes
