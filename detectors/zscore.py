"""Sliding z-score: how far a point lies from the mean of those just before it.

Finds spikes on a steady signal. Blind to drift slower than its window. O(1) a point.
After Bhatnagar (2024).
"""

import math
from dataclasses import dataclass
from typing import Annotated

from detectors.base import Detector, Scores
from detectors.kernels import Matrix, Vector, helper, kernel
from detectors.settings import require_between, require_positive

_SEEN, _MEAN, _SQUARES, _PEAK, _RING = range(5)


@dataclass(frozen=True, kw_only=True)
class Settings:
    window: Annotated[int, "Samples that make up the baseline."] = 100
    threshold: Annotated[float, "Standard deviations that count as an alarm."] = 3.0

    def __post_init__(self) -> None:
        require_between("window", self.window, 2, 1_000_000)
        require_positive("threshold", self.threshold)


@helper
def _recount(s: Vector, window: int) -> None:
    """Take the moments from the ring, free of the rounding that sliding updates gather."""
    offsets = 0.0
    for k in range(window):
        offsets += s[_RING + k] - s[_RING]
    mean = s[_RING] + offsets / window
    squares = 0.0
    for k in range(window):
        squares += (s[_RING + k] - mean) ** 2
    s[_MEAN], s[_SQUARES], s[_PEAK] = mean, squares, squares


@kernel
def _score(values: Matrix, threshold: float, state: Matrix, scores: Matrix, expected: Matrix) -> None:
    window = state.shape[1] - _RING
    for column in range(values.shape[1]):
        s = state[column]
        slot = int(s[_SEEN]) % window
        for row in range(values.shape[0]):
            x = values[row, column]
            if math.isnan(x):
                continue
            scores[row, column] = 0.0
            if s[_SEEN] >= window:
                mean, leaving = s[_MEAN], s[_RING + slot]
                deviation = max(math.sqrt(max(s[_SQUARES], 0.0) / window), 1e-14 * abs(mean), 1e-100)
                scores[row, column] = abs(x - mean) / (threshold * deviation)
                expected[row, column] = mean
                s[_MEAN] += (x - leaving) / window
                s[_SQUARES] += (x - leaving) * ((x - s[_MEAN]) + (leaving - mean))
                s[_PEAK] = max(s[_PEAK], s[_SQUARES])
            s[_RING + slot] = x
            s[_SEEN] += 1
            slot = slot + 1 if slot + 1 < window else 0
            # When a huge spike leaves the window, what remains of the sum is mostly rounding.
            if slot == 0 or s[_SQUARES] < 1e-6 * s[_PEAK]:
                _recount(s, window)


class ZScore(Detector[Settings]):
    Settings = Settings

    def _prepare(self) -> int:
        return _RING + self.settings.window

    def _score(self, times: Vector, values: Matrix, out: Scores) -> None:
        _score(values, self.settings.threshold, self.state, out.score, out.expected)
