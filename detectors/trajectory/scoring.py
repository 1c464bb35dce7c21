"""The scoring that `box` and `path` share: it makes points, finds the nearest pieces, and sums distances.

A model is some chains of pieces: one chain of boxes, or a chain of segments for each path.
"""

import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, TypeVar

import numpy as np

from edgewatch.detectors.core import format_2
from edgewatch.detectors.core.base import ORDINARY, UNPROVEN, Cause, Detector, Example, Scores
from edgewatch.detectors.core.filters import run_filters, settling_samples
from edgewatch.detectors.core.records import FLOAT, RecordType, record
from edgewatch.detectors.core.running import bounded_count
from edgewatch.detectors.core.settings import require_positive
from edgewatch.detectors.kernels import (
    Codes,
    Indices,
    Matrix,
    Record,
    Records,
    Rows,
    Vector,
    as_floats,
    helper,
    kernel,
)
from edgewatch.detectors.trajectory.examples import distance_from_examples, example_segments
from edgewatch.detectors.trajectory.model import TrajectoryModel
from edgewatch.detectors.trajectory.pieces import DISTANCES, first_axis, measure, outside
from edgewatch.detectors.trajectory.strokes import STROKE, find_course, follow

_HEAD = record(
    seen=FLOAT,
    kept=FLOAT,  # How many points have been compared with the model.
    random=FLOAT,  # The state of a linear congruential generator.
    total=FLOAT,  # The sum of the recent squared distances.
    cause=FLOAT,
    worst=FLOAT,  # The slot of the largest recent distance.
    stroke=STROKE,
)

_LOST = 0.25  # From this score up, every piece is searched. Less finds the cycle again sooner, at more cost.
_SPAN_CYCLES = 3  # An example reaches this far each way. More holds a longer hold, and takes more memory.


@dataclass(frozen=True, kw_only=True)
class Settings:
    model: TrajectoryModel
    threshold: Annotated[float | None, "Replaces the model's threshold."] = None
    candidates: Annotated[
        int | None,
        "The sequential constraint R: how many boxes or segments a point is tested against, from the "
        "current one, the next, the previous, the second next, and then random ones. Default: all.",
    ] = None

    def __post_init__(self) -> None:
        if self.threshold is not None:
            require_positive("threshold", self.threshold)
        if self.candidates is not None and self.candidates < 2:
            raise ValueError('"candidates" must be 2 or more')


@helper
def to_point(features: Matrix, row: int, scale: Vector, point: Vector) -> bool:
    """Scale a row's features into `point`, in the unit cube, and return whether it has them all."""
    for axis in range(len(point)):
        if math.isnan(features[axis, row]):
            return False
        point[axis] = features[axis, row] / scale[axis]
    return True


@helper
def _nearest(distances: Vector, current: int) -> int:
    """Return the nearest piece. Among equals, it is the first from the current one on."""
    least = math.inf
    for piece in range(len(distances)):
        least = min(least, distances[piece])
    while distances[current] > least:
        current = current + 1 if current + 1 < len(distances) else 0
    return current


@helper
def _candidate(s: Record, current: int, trial: int, trials: int, count: int) -> int:
    """Return which of a chain's `count` pieces to test under the sequential constraint."""
    if trials >= count:
        return (current + trial) % count
    if trial == trials - 1:
        return 0  # A new cycle may begin at any time.
    if trial < 4:
        return (current + (0, 1, -1, 2)[trial]) % count
    s["random"] = (int(s["random"]) % 2**31 * 1103515245 + 12345) % 2**31
    return int(s["random"]) // 2**16 % count


@helper
def _locate(
    s: Record, positions: Vector, point: Vector, pieces: Matrix, starts: Indices, trials: int, work: Matrix
) -> int:
    """Move along each chain to the nearest of `trials` pieces, or of all for 0. Returns the nearest one."""
    if not trials:
        measure(pieces, 0, pieces.shape[1], point, work)
    closest, where = math.inf, 0
    for chain in range(len(positions)):
        first, distances = starts[chain], work[DISTANCES, starts[chain] : starts[chain + 1]]
        best = current = max(min(int(positions[chain]), len(distances) - 1), 0)
        if trials:
            least = math.inf
            for trial in range(min(trials, len(distances))):
                piece = _candidate(s, current, trial, trials, len(distances))
                measure(pieces, first + piece, first + piece + 1, point, work)
                if distances[piece] < least:
                    best, least = piece, distances[piece]
        else:
            best = _nearest(distances, current)
        positions[chain] = best
        if distances[best] < closest:
            closest, where = distances[best], best
    return where


@helper
def accumulate(s: Record, distances: Vector, causes: Vector, distance: float, cause: int) -> None:
    """Add a distance to the ring, and keep the ring's sum and the cause of its largest.

    The ring is summed afresh once a lap, and when its largest leaves, so rounding errors stay far below the
    sum. Among equals the largest is the newest if that is one of them, and otherwise the first in the ring.
    """
    window = len(distances)
    slot, worst = int(s["kept"]) % window, bounded_count(s["worst"], window - 1)
    total = s["total"] + (distance - distances[slot])
    may_tie = worst == slot - 1 and distance < distances[worst]
    distances[slot], causes[slot] = distance, cause
    s["kept"] += 1
    if slot == 0 or slot == worst or may_tie:
        total, largest, worst = 0.0, distance, slot
        for k in range(window):
            total += distances[k]
            if distances[k] > largest:
                largest, worst = distances[k], k
    elif distance >= distances[worst]:
        worst = slot
    s["total"], s["cause"], s["worst"] = total, causes[worst], worst


@kernel
def _score(
    times: Vector,
    values: Matrix,
    steps: Indices,
    every: int,
    scale: Vector,
    pieces: Matrix,
    starts: Indices,
    trials: int,
    threshold: float,
    rest: float,
    gain: float,
    strokes: int,
    taught: Matrix,
    bounds: Indices,
    heads: Annotated[Records, _HEAD, 1],
    distances: Rows,
    causes: Rows,
    offsets: Rows,
    currents: Rows,
    filters: Rows,
    scores: Matrix,
    cause: Codes,
    kinds: Codes,
    offset: Matrix,
) -> None:
    settling = settling_samples(steps)
    features, point = np.empty((len(scale), len(values))), np.empty(len(scale))
    work = np.empty((2, max(pieces.shape[1], taught.shape[1])))
    window, codes = distances.shape[1], pieces.shape[1] * len(point)
    for column in range(values.shape[1]):
        s, positions = heads[column], currents[column]
        # A row is contiguous already, so nothing is copied. Saying so makes the loops faster.
        ring, ring_causes = np.ascontiguousarray(distances[column]), causes[column]
        run_filters(steps, np.ascontiguousarray(filters[column]), values[:, column], features)
        phase, stroke = int(s["seen"]) % every, s["stroke"]
        first, end = bounds[min(column, len(bounds) - 1)], bounds[min(column + 1, len(bounds) - 1)]
        kind = ORDINARY if stroke["good"] >= strokes else UNPROVEN
        since = offsets[column, int(s["worst"]) % window]
        score, code = s["total"] / threshold, bounded_count(s["cause"], codes)
        for row in range(len(values)):
            if math.isnan(values[row, column]):
                kinds[row, column], offset[row, column] = kind, 0.0
                continue
            s["seen"] += 1
            phase = phase + 1 if phase + 1 < every else 0
            # A stream that starts within a cycle leaves a transient in the filters, which is no fault.
            if phase == 0 and (s["kept"] or s["seen"] > settling) and to_point(features, row, scale, point):
                lost = s["total"] >= _LOST * threshold or s["kept"] == 0
                piece = _locate(s, positions, point, pieces, starts, 0 if lost else trials, work)
                distance, axis = outside(pieces, starts, positions, point, work)
                share = (point[0] - rest) * gain
                if end > first and distance > 0:
                    nearer = distance_from_examples(taught, first, end, point, share, work)
                    distance = min(distance, nearer)
                offsets[column, int(s["kept"]) % window] = follow(stroke, share, times[row], window)
                accumulate(s, ring, ring_causes, distance, piece * len(point) + axis)
                if s["total"] >= threshold:
                    stroke["good"] = stroke["clean"] = stroke["calm"] = 0.0
                kind = ORDINARY if stroke["good"] >= strokes else UNPROVEN
                since = offsets[column, int(s["worst"])]
                score, code = s["total"] / threshold, bounded_count(s["cause"], codes)
            kinds[row, column], offset[row, column] = kind, since
            scores[row, column], cause[row, column] = score, code


S = TypeVar("S", bound=Settings)


class Trajectory(Detector[S]):
    """Scores each series by its recent squared distances from the model."""

    format_2 = format_2.TRAJECTORY
    learns = False  # After a gap, the phase of the cycle must be found afresh.

    @abstractmethod
    def _chains(self, scale: Vector) -> list[Matrix]:
        """Return a table of pieces for each chain of the model, in the unit cube."""

    def _prepare(self) -> RecordType:
        model, candidates = self.settings.model, self.settings.candidates
        program, scale = model.program(), np.array([feature.scale for feature in model.feature])
        chains = self._chains(scale)
        pieces = as_floats(np.hstack(chains))
        starts = np.cumsum([0, *(chain.shape[1] for chain in chains)], dtype=np.int64)
        self.calm = model.cycle
        self._model = program.steps, model.subsample, scale, pieces, starts
        self._method = candidates + 1 if candidates else 0, self.settings.threshold or model.threshold
        self._course = find_course(first_axis(chains[0]))
        self._taught = example_segments([], model, self._course)
        self._kinds: Codes = np.zeros((0, 0), np.int32)
        self._offsets_s: Matrix = np.zeros((0, 0))
        return record(
            head=_HEAD,
            distances=(FLOAT, (model.window,)),
            causes=(FLOAT, (model.window,)),
            offsets=(FLOAT, (model.window,)),  # The seconds from the start of its stroke to each point.
            current=(FLOAT, (len(chains),)),  # The piece that each chain is at.
            filters=(FLOAT, (program.width,)),
        )

    def _score(self, times: Vector, values: Matrix, out: Scores) -> None:
        fields = self.fields
        rings = fields["distances"], fields["causes"], fields["offsets"]
        state = fields["head"], *rings, fields["current"], fields["filters"]
        self._kinds, self._offsets_s = np.empty(values.shape, np.int32), np.empty(values.shape)
        constants = *self._model, *self._method, *self._course, *self._taught
        _score(times, values, *constants, *state, out.score, out.cause, self._kinds, self._offsets_s)

    def calm_kinds(self) -> Codes:
        """The calm is UNPROVEN from the start, and from each alarm, until a whole good cycle has passed."""
        return self._kinds

    def evidence(self, row: int, subject: int) -> tuple[float, float]:
        """Return the seconds from the start of the stroke to the point that `explain` describes."""
        return float(self._offsets_s[row, subject]) or math.nan, math.nan

    def shape_span(self, subject: int) -> tuple[int, int]:
        samples = _SPAN_CYCLES * self.settings.model.cycle
        return samples, samples

    def set_examples(self, examples: Sequence[Example]) -> None:
        self._taught = example_segments(examples, self.settings.model, self._course)

    def acquit(self, subject: int) -> None:
        head = self.fields["head"]
        self.fields["distances"][subject] = head["total"][subject] = 0.0
        head["stroke"]["good"][subject] = self._course.strokes

    def explain(self, cause: int) -> Cause:
        features = self.settings.model.feature
        piece, axis = divmod(cause, len(features))
        return Cause(feature=features[axis].name, segment=piece + 1)
