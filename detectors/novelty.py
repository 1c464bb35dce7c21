"""Novelty: a box model that learns as it goes. Has a series left the range that it is known to keep?

Finds spikes, level shifts, ramps and new jitter with no settings. Blind to a fault that it has seen
lately. O(1) a point.
"""

import math
from dataclasses import dataclass
from typing import Annotated

import numpy as np

from detectors.base import Cause, Detector, Scores
from detectors.kernels import Codes, Matrix, Vector, helper, kernel
from detectors.settings import require_between, require_positive

_NAMES = ("level", "jump", "drift", "jitter")
_FEATURES = len(_NAMES)
_DELAY = 6  # Points reach the ranges this late, or a ramp would drag its range along.
_BUCKETS, _BUCKET_SAMPLES = 16, 252

_SEEN, _LAST, _FAST, _SLOW, _JITTER, _WAITING = range(6)
_RANGES = _WAITING + _DELAY * _FEATURES


@dataclass(frozen=True, kw_only=True)
class Settings:
    margin: Annotated[float, "How far outside its range a feature alarms, as a share of that range."] = 0.5
    warm_up: Annotated[int, "Samples to learn from before the first score."] = 120

    def __post_init__(self) -> None:
        require_positive("margin", self.margin)
        require_between("warm_up", self.warm_up, 2 * _DELAY, 1_000_000)


@helper
def _features(s: Vector, x: float, out: Vector) -> None:
    seen = max(s[_SEEN], 0.0)
    out[0], out[1] = x, x - s[_FAST] if seen else 0.0
    s[_JITTER] += (abs(x - s[_LAST]) - s[_JITTER]) / 24 if seen else 0.0
    s[_FAST] += (x - s[_FAST]) / min(seen + 1, 72)
    s[_SLOW] += (x - s[_SLOW]) / min(seen + 1, 288)
    out[2], out[3], s[_LAST] = s[_FAST] - s[_SLOW], s[_JITTER], x


@kernel
def _score(
    values: Matrix, margin: float, warm_up: int, state: Matrix, scores: Matrix, expected: Matrix, cause: Codes
) -> None:
    features = np.zeros(_FEATURES)
    for column in range(values.shape[1]):
        s = state[column]
        for row in range(values.shape[0]):
            if math.isnan(values[row, column]):
                continue
            seen, score, least = int(s[_SEEN]), 0.0, 1e-100
            expected[row, column] = s[_FAST]
            _features(s, values[row, column], features)
            bucket, filled = divmod(seen - _DELAY, _BUCKET_SAMPLES)
            for k in range(_FEATURES):
                ranges, waiting = _RANGES + 2 * _BUCKETS * k, _WAITING + seen % _DELAY * _FEATURES + k
                if seen >= _DELAY:
                    at, late = ranges + 2 * (bucket % _BUCKETS), s[waiting]
                    s[at], s[at + 1] = (min(s[at], late), max(s[at + 1], late)) if filled else (late, late)
                s[waiting] = features[k]
                if seen >= warm_up:
                    low, high = math.inf, -math.inf
                    for at in range(ranges, ranges + 2 * min(bucket + 1, _BUCKETS), 2):
                        low, high = min(low, s[at]), max(high, s[at + 1])
                    least = max(least, (high - low) / 2)
                    beyond = max(low - features[k], features[k] - high) / (margin * max(high - low, least))
                    if beyond > score:
                        score, cause[row, column] = beyond, k
            scores[row, column], s[_SEEN] = score, seen + 1


class Novelty(Detector[Settings]):
    Settings = Settings

    def _prepare(self) -> int:
        return _RANGES + 2 * _BUCKETS * _FEATURES

    def _score(self, times: Vector, values: Matrix, out: Scores) -> None:
        _score(values, self.settings.margin, self.settings.warm_up, self.state, *out)

    def explain(self, cause: int) -> Cause:
        return Cause(feature=_NAMES[cause])
