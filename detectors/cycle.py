"""Cycle: a path model that trains itself, and finds a stroke of a valve or press with the wrong shape.

    score = sqrt(smoothed squared distance to the nearest remembered point) / limit

A point is the signal's level, slope and curvature, each as a share of its range. The detector cuts the
signal into cycles, and remembers the points of each good one. The limit is 1.5 times the second highest
distance of the last 32 good cycles, or the highest if that is more. A rest is a single point, so its length
does not matter. A score under 1 is halved, and after a bad cycle the score stays up until a good one has
ended. The detector is blind to timing that leaves the path as it was. It costs up to 256 distances at each
point that it judges: every sample, or 130 to 260 a run where runs are longer.

This is the path model of Mahoney and Chan, "Trajectory Boundary Modeling of Time Series for Anomaly
Detection" (2005), learned online and with no order among its points. The constants were chosen on NASA's
valve traces.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

import numpy as np

from edgewatch.detectors.core.base import ADOPTED, Example, Flags, Scores
from edgewatch.detectors.core.examples import NO_SUBJECTS, distrusted, is_listed
from edgewatch.detectors.core.measuring import Measuring
from edgewatch.detectors.core.records import FLOAT, RecordType, record
from edgewatch.detectors.core.running import PACE, bounded_count, keep_pace, ring_index
from edgewatch.detectors.core.settings import require_between
from edgewatch.detectors.core.switching import RESCALED, STARTED, SWITCH, switch
from edgewatch.detectors.kernels import Codes, Indices, Matrix, Record, Records, Vector, helper, kernel

_FEATURES, _POINTS, _PEAKS = 3, 256, 32
_SMOOTHINGS_A_RUN = 65  # More keeps finer detail, and more noise. The paper's valve has about this many.
_SHORTEST_RUN = 16  # In samples. A shorter run is noise, or has no shape to learn.
_RADIUS = 0.04  # A point this near a remembered one adds nothing. Less needs more memory.
_WINDOW_POINTS = 20  # Fewer finds a briefer fault, and alarms on a glitch.
_LEAST_LIMIT = 0.05  # Cycles that are much alike say little about how far the next good one may lie.
_YOUNG_CYCLES, _YOUTH = 20, 1.2  # So early it may not have seen every good kind, and its limit is higher.
_ACCEPTED_CYCLES = 1000  # After this many bad cycles in a row it starts afresh, as for a new valve.
_LONGEST_STROKE = 20_000  # A verdict keeps up to this many samples on each side of its alarm.

_EXCUSED = record(subject=FLOAT, point=(FLOAT, _FEATURES))
_STATE = record(
    pace=PACE,
    switch=SWITCH,
    smoothing=FLOAT,  # The filters' time constant in samples. It is 0 until one run has been measured.
    filters=(FLOAT, (_FEATURES, 2)),
    lowest=(FLOAT, _FEATURES),  # The range of each feature, from the first cycle after that.
    highest=(FLOAT, _FEATURES),
    skipped=FLOAT,
    cycles=FLOAT,  # The cycles that it has learned from.
    bad_cycles=FLOAT,
    stroke_open=FLOAT,  # Whether a stroke has begun that has not been judged.
    stroke_s=FLOAT,  # The time since it began.
    squares=FLOAT,
    peak=FLOAT,  # The highest distance of this cycle.
    limit=FLOAT,
    held_score=FLOAT,  # That of the last cycle, if it was bad.
    kept=FLOAT,  # The points of good cycles. Those of the present cycle follow them, up to `count`.
    count=FLOAT,
    peaks=(FLOAT, _PEAKS),
    points=(FLOAT, (_FEATURES, _POINTS)),
)


@dataclass(frozen=True, kw_only=True)
class Settings:
    margin: Annotated[float, "How many times the second worst recent good cycle is an alarm."] = 1.5
    cycles: Annotated[int, "The cycles to learn from before it judges. Measuring takes two more."] = 4

    def __post_init__(self) -> None:
        require_between("margin", self.margin, 1.05, 1000)
        require_between("cycles", self.cycles, 2, 1_000_000)


@helper
def _forget(s: Record) -> None:
    s["smoothing"] = s["cycles"] = s["bad_cycles"] = s["kept"] = s["count"] = s["stroke_open"] = 0.0
    s["squares"] = s["peak"] = s["held_score"] = 0.0


@helper
def _filter(s: Record, x: float) -> None:
    """Smooth the level twice, then its difference, then the difference of that."""
    gain = 1 / max(s["smoothing"], 1.0)
    for feature in range(_FEATURES):
        stages = s["filters"][feature]
        stages[0] += gain * (x - stages[0])
        x = gain * (stages[0] - stages[1])
        stages[1] += x


@helper
def _start_measuring(s: Record) -> None:
    s["smoothing"] = max(s["switch"]["run_samples"] / _SMOOTHINGS_A_RUN, 1.5)
    for feature in range(_FEATURES):
        start = s["switch"]["value"] if feature == 0 else 0.0
        s["filters"][feature, 0] = s["filters"][feature, 1] = start
        s["lowest"][feature] = s["highest"][feature] = start


@helper
def _scaled(s: Record, feature: int, x: float) -> float:
    size = max(s["highest"][feature] - s["lowest"][feature], 1e-100)
    return float(min(max((x - s["lowest"][feature]) / size, -1e6), 1e6))


@helper
def _to_excused(s: Record, point: Vector, excused: Records, subject: int) -> float:
    """Return the squared distance to the nearest point of a stroke that was called a false alarm."""
    least = 1.0
    for k in range(len(excused)):
        if excused[k]["subject"] == subject:
            square = 0.0
            for feature in range(_FEATURES):
                square += (_scaled(s, feature, excused[k]["point"][feature]) - point[feature]) ** 2
            least = min(least, square)
    return least


@helper
def _to_nearest(points: Matrix, first: int, end: int, point: Vector, squares: Vector) -> float:
    """Return the squared distance to the nearest of a range of points, or 1 if that is less."""
    level, slope, curvature = points[0, first:end], points[1, first:end], points[2, first:end]
    for k in range(len(level)):  # Apart from the search for the least, this vectorises.
        squares[k] = (level[k] - point[0]) ** 2 + (slope[k] - point[1]) ** 2 + (curvature[k] - point[2]) ** 2
    least = 1.0
    for k in range(len(level)):
        least = min(least, squares[k])
    return least


@helper
def _distance(s: Record, point: Vector, squares: Vector, excused: Records, subject: int) -> float:
    """Return the squared distance to the nearest point of a good cycle, and note this one if it is new.

    A point that only a verdict makes good is not noted, so that the verdict can be undone.
    """
    points, kept, count = s["points"], bounded_count(s["kept"], _POINTS), bounded_count(s["count"], _POINTS)
    for feature in range(_FEATURES):
        point[feature] = _scaled(s, feature, s["filters"][feature, 1])
    to_good = _to_nearest(points, 0, min(kept, count), point, squares)
    if to_good <= _RADIUS**2:
        return to_good
    to_excused = _to_excused(s, point, excused, subject)
    if to_excused < to_good:
        return to_excused
    if count < _POINTS and _to_nearest(points, kept, count, point, squares) > _RADIUS**2:
        for feature in range(_FEATURES):
            points[feature, count] = point[feature]
        s["count"] = count + 1
    return to_good


@helper
def _present_score(s: Record, cycles: int) -> float:
    limit = max(s["limit"], _LEAST_LIMIT) * (_YOUTH if s["cycles"] < _YOUNG_CYCLES else 1.0)
    return float(s["peak"] / limit) if s["cycles"] > cycles else 0.0


@helper
def _end_stroke(s: Record, margin: float, cycles: int, adopts: bool) -> None:
    """Keep the points of a good cycle, and drop those of a bad one."""
    score = _present_score(s, cycles)
    if score < 1:
        s["cycles"] += 1
        s["kept"], s["bad_cycles"], s["held_score"] = s["count"], 0.0, 0.0
        # The first cycles are far from a memory that is still empty, which says nothing about later ones.
        s["peaks"][ring_index(s["cycles"], _PEAKS)] = s["peak"] if s["cycles"] > cycles else 0.0
        highest = second = 0.0
        for k in range(bounded_count(s["cycles"] + 1, _PEAKS)):
            second, highest = max(second, min(s["peaks"][k], highest)), max(highest, s["peaks"][k])
        s["limit"] = max(margin * second, highest)  # The highest is often the first sight of a good kind.
    else:
        s["count"], s["held_score"] = s["kept"], score
        s["bad_cycles"] += 1
        if adopts and s["bad_cycles"] >= _ACCEPTED_CYCLES:
            _forget(s)
    s["peak"] = s["squares"] = s["stroke_open"] = 0.0


@helper
def _cut(s: Record, x: float, margin: float, cycles: int, adopts: bool) -> None:
    """Follow the strokes. One ends when the next begins, or when it has rested for 1.5 times its run."""
    states = s["switch"]
    change = switch(states, x)
    # Noise has a long run or rest now and then, but not several in a row.
    brief = min(states["run_samples"], 2 * states["rest_samples"]) < 0.75 * _SHORTEST_RUN
    if change == RESCALED or (change == STARTED and brief and s["cycles"] <= cycles):
        _forget(s)
    rested = not states["running"] and states["samples"] > 1.5 * _SMOOTHINGS_A_RUN * s["smoothing"]
    if s["stroke_open"] and (rested or change == STARTED):
        _end_stroke(s, margin, cycles, adopts)
    if change == STARTED and (s["smoothing"] > 0 or states["run_samples"] >= _SHORTEST_RUN):
        if s["smoothing"] == 0:
            _start_measuring(s)
        s["stroke_open"], s["stroke_s"] = 1.0, 0.0


@kernel
def _score(
    times: Vector,
    values: Matrix,
    margin: float,
    cycles: int,
    excused: Annotated[Records, _EXCUSED, 1],
    distrusted: Indices,
    state: Annotated[Records, _STATE, 1],
    scores: Matrix,
    cause: Codes,
    measured: Matrix,
) -> None:
    point, squares = np.zeros(_FEATURES), np.empty(_POINTS)
    for column in range(values.shape[1]):
        s, adopts = state[column], not is_listed(column, distrusted)
        for row in range(values.shape[0]):
            if math.isnan(values[row, column]):
                continue
            keep_pace(s["pace"], times[row])
            s["stroke_s"] += s["pace"]["step_s"]
            _cut(s, values[row, column], margin, cycles, adopts)
            _filter(s, values[row, column])
            s["skipped"] += 1
            if s["cycles"] == 0:
                for feature in range(_FEATURES):
                    s["lowest"][feature] = min(s["lowest"][feature], s["filters"][feature, 1])
                    s["highest"][feature] = max(s["highest"][feature], s["filters"][feature, 1])
            elif s["skipped"] >= s["smoothing"] // 2:
                s["skipped"] = 0.0
                s["squares"] += (
                    _distance(s, point, squares, excused, column) - s["squares"]
                ) / _WINDOW_POINTS
                s["peak"] = max(s["peak"], math.sqrt(max(s["squares"], 0.0)))
            score = _present_score(s, cycles)
            scores[row, column] = max(score if score >= 1 else score / 2, s["held_score"])
            if s["stroke_open"]:
                measured[row, column] = s["stroke_s"]
            if s["cycles"] <= cycles:
                cause[row, column] = ADOPTED


@kernel
def _trace(samples: Vector, state: Annotated[Records, _STATE, 1], points: Matrix) -> None:
    """Fill `points` with the unscaled point of each sample, as the filters of this record make it."""
    s = state[0]
    for feature in range(_FEATURES):
        s["filters"][feature, 0] = s["filters"][feature, 1] = samples[0] if feature == 0 else 0.0
    for row in range(len(samples)):
        _filter(s, samples[row])
        for feature in range(_FEATURES):
            points[row, feature] = s["filters"][feature, 1]


def _stroke_points(example: Example, state: Records) -> Matrix:
    """Return the points of the stroke that holds an example's alarm, thinned as remembered ones are."""
    s, points = state[0], np.empty((len(example.samples), _FEATURES))
    _trace(example.samples, state.copy(), points)
    low, high = s["switch"]["low"], s["switch"]["high"]
    running = np.abs(points[:, 0] - low) > abs(high - low) / 2
    starts = np.flatnonzero(running[1:] & ~running[:-1])
    # A stroke may dip, and may alarm before it is halfway up. Other strokes begin a run or more away.
    run = int(_SMOOTHINGS_A_RUN * s["smoothing"])
    begun = starts[starts <= example.alarm + run // 4]
    own = begun[begun > begun[-1] - run] if len(begun) else [example.alarm]
    later = starts[starts >= max(own[0] + run, example.alarm)]
    first, end = max(min(own[0], example.alarm) - run // 4, 0), later[0] if len(later) else len(points)
    cells = np.round(points[first:end] / np.maximum(s["highest"] - s["lowest"], 1e-100) / (_RADIUS / 2))
    return np.asarray(points[first:end][np.unique(cells, axis=0, return_index=True)[1]])


class Cycle(Measuring[Settings]):
    """Scores each series against its own good cycles. It measures how far into the stroke that was."""

    Settings = Settings
    features = ("stroke",)
    calm = 100  # So a bad stroke's own rise to its peak does not alert a second time.

    _examples: Sequence[Example] = ()
    _excused = np.zeros(0, _EXCUSED)
    _distrusted = NO_SUBJECTS
    _traced_with: tuple[float, ...] = ()

    def _prepare(self) -> RecordType:
        return _STATE

    def _score(self, times: Vector, values: Matrix, out: Scores) -> None:
        if self._examples:
            self._trace_examples()
        method = self.settings.margin, self.settings.cycles, self._excused, self._distrusted
        _score(times, values, *method, self.records, out.score, out.cause, self._new_measures(out)[0])

    def shape_span(self, subject: int) -> tuple[int, int]:
        reach = min(int(3 * _SMOOTHINGS_A_RUN * self.fields["smoothing"][subject]), _LONGEST_STROKE)
        return max(reach, _SHORTEST_RUN), max(reach, _SHORTEST_RUN)

    def set_examples(self, examples: Sequence[Example]) -> None:
        self._examples = [each for each in examples if not each.is_real and len(each.samples)]
        self._distrusted = distrusted(examples)
        self._excused, self._traced_with = np.zeros(0, _EXCUSED), ()

    def acquit(self, subject: int) -> None:
        s = self.records[subject]
        s["count"] = s["kept"]
        s["held_score"] = s["peak"] = s["squares"] = s["bad_cycles"] = 0.0

    def _trace_examples(self) -> None:
        """Make the points of the false alarms. A series that is learning, or learning anew, gets none yet."""
        known = self.fields["smoothing"] * ~self.unready()
        if (smoothings := tuple(known[each.subject] for each in self._examples)) != self._traced_with:
            self._traced_with = smoothings
            traced = [
                (each.subject, point)
                for each in self._examples
                if known[each.subject]
                for point in _stroke_points(each, self.records[each.subject : each.subject + 1])
            ]
            self._excused = np.array(traced, _EXCUSED)

    def unready(self) -> Flags:
        return np.asarray(self.fields["cycles"] <= self.settings.cycles)
