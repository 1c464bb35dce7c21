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
def _recount(ring: Vector) -> tuple[float, float]:
    """The mean and the sum of squares, free of the rounding that sliding updates gather.

    Offsets from one of the samples are small enough for one pass, however far from 0 the samples are.
    """
    offsets = squares = 0.0
    for k in range(len(ring)):
        offsets += ring[k] - ring[0]
        squares += (ring[k] - ring[0]) ** 2
    return ring[0] + offsets / len(ring), max(squares - offsets**2 / len(ring), 0.0)


@helper
def _slide(samples: Vector, s: Vector, means: Vector, variances: Vector) -> None:
    """The moments of the window before each sample."""
    ring = s[_RING:]
    seen, mean, squares, peak = int(s[_SEEN]), s[_MEAN], s[_SQUARES], s[_PEAK]
    slot, share = seen % len(ring), 1 / len(ring)
    for row in range(len(samples)):
        x, leaving = samples[row], ring[max(slot, 0)]
        if math.isnan(x):
            continue
        ring[max(slot, 0)] = x
        if seen >= len(ring):
            means[row], variances[row] = mean, share * squares
            before, mean = mean, mean + share * (x - leaving)
            squares += (x - leaving) * ((x - mean) + (leaving - before))
            peak = max(peak, squares)
        seen, slot = seen + 1, slot + 1
        # When a huge spike leaves the window, what remains of the sum is mostly rounding.
        if slot == len(ring) or squares < 1e-6 * peak:
            mean, squares = _recount(ring)
            peak, slot = squares, slot % len(ring)
    s[_SEEN], s[_MEAN], s[_SQUARES], s[_PEAK] = seen, mean, squares, peak


@kernel
def _score(values: Matrix, threshold: float, state: Matrix, scores: Matrix, expected: Matrix) -> None:
    for column in range(values.shape[1]):
        _slide(values[:, column], state[column], expected[:, column], scores[:, column])
    # The roots and divisions are the dear part. Here, apart from the sliding, they vectorise.
    samples, means, cells = values.ravel(), expected.ravel(), scores.ravel()
    for k in range(len(cells)):
        deviation = max(math.sqrt(max(cells[k], 0.0)), 1e-14 * abs(means[k]), 1e-100)
        score = abs(samples[k] - means[k]) / (threshold * deviation)
        cells[k] = 0.0 if math.isnan(means[k]) and not math.isnan(samples[k]) else score


class ZScore(Detector[Settings]):
    Settings = Settings

    def _prepare(self) -> int:
        return _RING + self.settings.window

    def _score(self, times: Vector, values: Matrix, out: Scores) -> None:
        _score(values, self.settings.threshold, self.state, out.score, out.expected)
