"""Novelty: measures how far the features of a series lie outside the ranges that they are known to keep.

    score = Σ weight * (distance outside the range / width of the range) / (margin * youth)

The sum is over nine features, and `youth` falls to 1 at the age of two days. The detector finds spikes,
level shifts, ramps, new jitter and broken rhythms with no settings. It is blind to a fault within what the
last two weeks have shown. It costs O(1) a point.

It has no paper of its own. It is a box model that learns as it goes, derived from Mahoney and Chan,
"Trajectory Boundary Modeling of Time Series for Anomaly Detection" (2005). The constants of this package
were tuned on the recordings in docs/methods/results.md.
"""

import math
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from numpy.typing import ArrayLike

from edgewatch.detectors.core import format_2
from edgewatch.detectors.core.base import Cause, Flags, Scores
from edgewatch.detectors.core.floored import Floored
from edgewatch.detectors.core.records import FLOAT, SINGLE, RecordType, record
from edgewatch.detectors.core.settings import require_positive
from edgewatch.detectors.kernels import Codes, Matrix, Record, Records, Vector, helper, kernel
from edgewatch.detectors.novelty import features, format_1
from edgewatch.detectors.novelty.features import (
    COUNT,
    DAILY,
    DAY_S,
    DRIFT,
    FEATURES,
    JUMP,
    LEVEL,
    NOISE_GAIN,
    RATE_GAIN,
    SWING,
    TREND,
    WEEKLY,
    Point,
    extract,
    is_fast,
    two_valued_span,
)
from edgewatch.detectors.novelty.ranges import RANGES, contains, known_range, learn, start_probation
from edgewatch.detectors.novelty.rhythms import DAY_HOURS, RHYTHMS, WEEK_HOURS

WARM_UP_SAMPLES = 150  # More gives wider first ranges and fewer early alarms, and a later start.

_GROSS = 1.0  # A sum this large goes on probation. Less keeps more anomalies out of the lasting ranges.
_TREND_WEIGHT = 0.4  # More finds a slow ramp sooner, and alarms more on ordinary growth.
_YOUTH = 0.25  # The exponent of a young series' handicap. More gives a quieter and a blinder start.
_NOISE_SIGMAS = 4.0  # A range is at least this many noises each way. Less is keener, and alarms on noise.
_NORMAL_TAILS = 14.0  # The range of a day of Gaussian noise is under this many of its mean deviations.

# What an ordinary sample reads lies in one stretch, from the end of the rhythms to the start of the ranges.
# With thousands of series, each is met cold, and every further cache line is a wait for memory.
_STATE = record(
    week=(SINGLE, WEEK_HOURS),
    rhythms=RHYTHMS,
    least_change=FLOAT,
    trend_announced=FLOAT,  # The trend's excursion when it last added to the score.
    features=FEATURES,
    ranges=RANGES,
)


@dataclass(frozen=True, kw_only=True)
class Settings:
    margin: Annotated[float, "The sum of the features' excursions, in ranges, that is an alarm."] = 0.18
    summer_time: Annotated[bool, "Allow whatever is usual an hour earlier or later."] = False

    def __post_init__(self) -> None:
        require_positive("margin", self.margin)


@helper
def _weight(f: Record, r: Record, feature: int, least_change: float) -> float:
    """Return how much a feature counts for this series."""
    if f["values"] < 3:  # A signal of 0 and 1 is judged by its event rate.
        return 1.0 if feature in (TREND, SWING, DRIFT) else 0.0
    if feature in (DAILY, WEEKLY):  # It takes a day to learn the profile, and a day to learn its fit.
        return 1.0 if f["age_s"] > 2 * DAY_S else 0.0
    if feature in (LEVEL, JUMP) and is_fast(f):  # Where tails are heavy, a record spike means little.
        low, high = known_range(r, JUMP, False)
        tails = max((high - low) / max(_NORMAL_TAILS * f["mean_jump"], 1e-100), 1.0)
        return 0.0 if least_change > 0 else max(tails**-4, 0.05)
    return _TREND_WEIGHT if feature == TREND else 1.0


@helper
def _excursion(s: Record, f: Record, r: Record, feature: int, x: float) -> float:
    """Return how far a feature is outside its range, as a weighted share of that range."""
    low, high = known_range(r, feature, feature == TREND and r["closed"] > 0)
    if low <= x <= high:
        return 0.0
    # A range is at least what white noise would fill in time.
    gain = RATE_GAIN if feature == TREND and f["values"] < 3 else NOISE_GAIN[feature]
    half = max((high - low) / 2, _NOISE_SIGMAS * gain * f["noise"])
    # One step of a sensor that seldom moves is not an anomaly.
    slack = (0.1 * two_valued_span(f) if f["values"] < 3 else f["quantum"]) * (1 - f["changing"]) ** 2
    beyond = abs(x - (low + high) / 2) - half - max(slack, s["least_change"] / 2)
    width = max(2 * half, slack, s["least_change"], 1e-100)
    return max(beyond, 0.0) / width * _weight(f, r, feature, s["least_change"])


@helper
def _judge(s: Record, f: Record, r: Record, point: Point) -> tuple[float, int]:
    """Return the sum of the excursions, and the feature that leads."""
    total, largest, lead = 0.0, 0.0, 0
    for feature in range(0 if contains(r["all"], point, TREND) else TREND):
        excursion = _excursion(s, f, r, feature, point[feature])
        total += excursion
        if excursion > largest:
            largest, lead = excursion, feature
    if total >= _GROSS:
        start_probation(r)
    # Against old ranges an excursion lasts for days, so the trend counts only when it has grown.
    trend, announced = _excursion(s, f, r, TREND, point[TREND]), s["trend_announced"]
    if trend == 0 or trend > announced * (1.5 if announced < _GROSS else 2.0):
        s["trend_announced"] = trend
        return total + trend, TREND if trend > largest else lead
    return total, lead


@kernel
def _score(
    times: Vector,
    values: Matrix,
    margin: float,
    summer_time: bool,
    state: Annotated[Records, _STATE, 1],
    scores: Matrix,
    expected: Matrix,
    cause: Codes,
) -> None:
    work = np.empty(DAY_HOURS)
    for column in range(values.shape[1]):
        s = state[column]
        f, hours, week, r = s["features"], s["rhythms"], s["week"], s["ranges"]
        for row in range(values.shape[0]):
            sample = values[row, column]
            if math.isnan(sample):
                continue
            recent = f["usual"]
            scores[row, column], expected[row, column] = 0.0, recent
            point, elapsed_s, by_rhythm = extract(f, hours, week, times[row], sample, summer_time, work)
            is_covered = learn(r, point, f["seen"], f["age_s"], elapsed_s, work)
            if is_covered and r["old_low"] <= point[TREND] <= r["old_high"]:  # No feature is out of range.
                s["trend_announced"] = 0.0
                continue
            total, lead = _judge(s, f, r, point) if f["seen"] > WARM_UP_SAMPLES else (0.0, 0)
            if total > 0:
                # A series sets records at a rate of one over its age, so a young one must do better.
                youth = max(2 * DAY_S / max(f["age_s"], 600.0), 1.0) ** _YOUTH
                scores[row, column] = total / (margin * youth)
                cause[row, column] = COUNT if f["values"] < 3 else lead
                low, high = known_range(r, TREND, True)
                usual = (low + high) / 2 if lead == TREND and r["closed"] > 0 else recent
                expected[row, column] = by_rhythm if lead in (DAILY, WEEKLY) else usual


class Novelty(Floored[Settings]):
    """Scores each series against its own past. The cause names the feature that leads."""

    Settings = Settings
    format_2 = format_2.NOVELTY

    def _prepare(self) -> RecordType:
        return _STATE

    def _score(self, times: Vector, values: Matrix, out: Scores) -> None:
        _score(times, values, self.settings.margin, self.settings.summer_time, self.records, *out)

    def _checked(self, saved: ArrayLike) -> Matrix:
        if np.shape(saved)[1:] == (format_1.WIDTH,):
            saved = self._in_current_layout(np.array(saved, np.float64, order="C"), None)
        return super()._checked(saved)

    def _in_current_layout(self, matrix: Matrix, description: str | None) -> Matrix:
        if description is None and matrix.shape[1:] == (format_1.WIDTH,) and np.isfinite(matrix).all():
            matrix = format_1.to_format_2(matrix)
        return super()._in_current_layout(matrix, description)

    def explain(self, cause: int) -> Cause:
        return Cause(feature=(*features.NAMES, "rate")[cause])

    def unready(self) -> Flags:
        return np.asarray(self.fields["features"]["seen"] <= WARM_UP_SAMPLES)
