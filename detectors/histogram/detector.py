"""Multi-scale histograms: measures how far the recent distribution of a series is from its usual one.

    score = the largest, over the scales, of distance(window, baseline) / alarm level

The default distance is Σ |p - q| over the bins. The detector finds a change of spread, shape or event rate,
such as a PIR in a room that has become busy. It is blind to the order of samples, and to one spike. It costs
O(scales) a point, and a refit of O(window) once a window. `linf` costs O(scales x bins) a point, as do `js`
with a growing baseline, and the `neighbour` rule.

It follows Beigi, Chang, Ebadollahi and Verma, "Anomaly detection in information streams without prior domain
knowledge" (2011), whose equations this package cites.
"""

import math
from dataclasses import dataclass
from typing import Annotated, Any, Literal, get_args

import numpy as np

from edgewatch.detectors.core import format_2
from edgewatch.detectors.core.base import Cause, Detector, Scores
from edgewatch.detectors.core.records import FLOAT, RecordType, record
from edgewatch.detectors.core.settings import Span, is_timed, length, require_between, require_positive
from edgewatch.detectors.histogram import rules, windows
from edgewatch.detectors.histogram.bins import baseline_bounds
from edgewatch.detectors.histogram.distances import (
    Distance,
    distance,
    linear,
    nearly_disjoint,
    noise_level,
    void,
)
from edgewatch.detectors.histogram.rules import (
    NEIGHBOUR,
    TOP,
    USUAL,
    among_top,
    local_maximum,
    relative_to_usual,
)
from edgewatch.detectors.histogram.windows import (
    SAMPLE,
    WINDOW,
    grid_of,
    is_refit_due,
    note_step,
    push,
    refit,
)
from edgewatch.detectors.kernels import Codes, Matrix, Record, Records, Rows, Vector, helper, kernel

# A scale that is a duration holds at most this many samples, and a faster series is thinned. More see
# smaller changes, and take more memory.
_TIMED_SAMPLES = 2048
_TOP_MEMORY_WINDOWS = 100  # The `top` rule ranks among this many. More is steadier, and slower to adapt.

_HEAD = record(
    started=FLOAT,
    last_time=FLOAT,
    next_sample=FLOAT,  # The clock at which thinning next keeps a sample.
    score=FLOAT,
    usual=USUAL,
)


@dataclass(frozen=True, kw_only=True)
class Settings:
    scales: Annotated[tuple[Span, ...], "The lengths of the windows, all watched at once."] = (60, 600)
    baseline: Annotated[
        Literal["growing", "shifting"], "Compare with all the past, or with what came just before the window."
    ] = "growing"
    baseline_windows: Annotated[
        int, "The length of a shifting baseline, and the least that a growing one is cut back to."
    ] = 8
    tolerance: Annotated[
        float | None, "Bound the baseline so that its histogram's error is within this share of the optimum."
    ] = None
    distance: Annotated[Distance, "How two histograms are compared."] = "l1"
    threshold: Annotated[float | None, "The distance that is an alarm. Default: learned for each scale."] = (
        None
    )
    rule: Annotated[
        rules.Rule, "Which distances past the threshold alarm: all, the top few percent, or local maxima."
    ] = "threshold"
    top_percent: Annotated[float, "For the `top` rule."] = 1.0
    neighbours: Annotated[int, "For the `neighbour` rule: points on each side. It decides this late."] = 10

    def __post_init__(self) -> None:
        require_between("number of scales", len(self.scales), 1, 16)
        for scale in self.scales:
            if is_timed(scale):
                require_positive("scales", length(scale))
            else:
                require_between("scales", int(length(scale)), 4, 1_000_000)
        require_between("baseline_windows", self.baseline_windows, 1, 100)
        require_between("top_percent", self.top_percent, 0.001, 100)
        require_between("neighbours", self.neighbours, 1, 100_000)
        for key, value in ("tolerance", self.tolerance), ("threshold", self.threshold):
            if value is not None:
                require_positive(key, value)


@helper
def _tick(s: Record, w: Record, time: float, scale: float, timed: bool) -> bool:
    """Advance the window's clock, which never runs back, and return whether thinning keeps the sample."""
    if not timed:
        w["clock"] += 1
        return True
    w["clock"] += max(time - s["last_time"], 0.0) if s["started"] else 0.0
    s["started"], s["last_time"] = 1.0, time
    if w["clock"] < s["next_sample"]:
        return False
    s["next_sample"] = w["clock"] + scale / (_TIMED_SAMPLES - 1)
    return True


@kernel
def _score(
    times: Vector,
    values: Matrix,
    number: int,
    scale: float,
    timed: bool,
    shifting: bool,
    ready: float,
    fewest: float,
    most: float,
    kind: int,
    threshold: float,
    rule: int,
    top: float,
    work: Vector,
    heads: Annotated[Records, _HEAD, 1],
    rule_states: Rows,
    window_states: Annotated[Records, WINDOW, 1],
    rings: Annotated[Records, SAMPLE, 2],
    scores: Matrix,
    cause: Codes,
) -> None:
    span = (1 + fewest) * scale if shifting else 0.0
    for column in range(values.shape[1]):
        s, w, tally = heads[column], window_states[column], window_states[column]["tally"]
        ring, rule_state, grid = rings[column], np.ascontiguousarray(rule_states[column]), grid_of(w)
        for row in range(values.shape[0]):
            x = values[row, column]
            if math.isnan(x):
                continue
            if _tick(s, w, times[row], scale, timed):
                note_step(w, ring, x)
                if is_refit_due(w, scale):
                    refit(w, ring, shifting, fewest, most, work)
                    grid = grid_of(w)
                push(w, ring, grid, x, scale, span, kind)
                n, n_before, score = w["in_window"], w["in_baseline"], 0.0
                if n_before >= ready * n and n >= 0.75 * w["at_refit"]:  # A gap in time drains the window.
                    apart = distance(tally, kind, w["current"], n, w["baseline"], n_before, grid.last + 1)
                    if threshold > 0:
                        score = apart / threshold
                    else:
                        noise, top_level = noise_level(tally, kind, n, n_before), nearly_disjoint(kind)
                        score = relative_to_usual(s["usual"], linear(kind, apart), noise, top_level, 1 / n)
                    if rule == TOP:
                        score = among_top(
                            rule_state, linear(kind, apart), score, top, _TOP_MEMORY_WINDOWS * n
                        )
                    elif rule == NEIGHBOUR:
                        score = local_maximum(rule_state, apart, score)
                        void(tally)  # Equal histograms must tie, whatever rounding came between them.
                s["score"] = score
            if not s["score"] <= scores[row, column]:  # This is also true while that is NaN.
                scores[row, column], cause[row, column] = s["score"], number


class Histogram(Detector[Settings]):
    """Scores each series by the scale that has changed most, which the cause names."""

    Settings = Settings

    def _prepare(self) -> RecordType:
        s = self.settings
        ready, most = baseline_bounds(s.tolerance)
        fewest, shifting = min(float(s.baseline_windows), most), s.baseline == "shifting"
        self._method = (
            shifting,
            min(ready, 0.9) if shifting else ready,
            fewest,
            most,
            get_args(Distance).index(s.distance),
            s.threshold or 0.0,
            get_args(rules.Rule).index(s.rule),
            s.top_percent / 100,
        )
        samples = [_TIMED_SAMPLES if is_timed(scale) else int(length(scale)) for scale in s.scales]
        self._work = np.zeros(0)
        self.format_2 = format_2.histogram(len(samples))
        self._field_names: list[list[str]] = []
        fields: dict[str, Any] = {}
        for number, count in enumerate(samples):
            capacity = math.ceil(count * (1 + fewest)) if shifting else count
            scale = {
                f"head_{number}": _HEAD,
                f"rule_{number}": (FLOAT, (rules.rule_width(s.rule, s.neighbours),)),
                f"window_{number}": WINDOW,
                f"ring_{number}": (SAMPLE, (capacity,)),
            }
            fields |= scale
            self._field_names.append(list(scale))
            self._work = np.zeros(max(len(self._work), windows.work_width(capacity)))
        return record(**fields)

    def _score(self, times: Vector, values: Matrix, out: Scores) -> None:
        fields = self.fields
        for number, scale in enumerate(self.settings.scales):
            head, rule, window, ring = self._field_names[number]
            state = fields[head], fields[rule], fields[window], fields[ring]
            arguments = (number, length(scale), is_timed(scale), *self._method)
            _score(times, values, *arguments, self._work, *state, out.score, out.cause)

    def explain(self, cause: int) -> Cause:
        scale = self.settings.scales[cause]
        return Cause(feature=f"scale-{length(scale):.10g}{'s' if is_timed(scale) else ''}")
