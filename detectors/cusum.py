"""Two-sided CUSUM chart: the running sum of how far a series lies above its baseline, or below.

Finds a small lasting step. Blind to a lone spike. O(1) a point.
After Shmueli (2005), section 2, with the baseline taken from a moving window.
"""

import math
from dataclasses import dataclass
from typing import Annotated

import numpy as np

from detectors import baseline
from detectors.base import Detector, Scores
from detectors.baseline import BATCHES, LEVEL, clamp, is_ready, learn, long_run_noise
from detectors.kernels import Matrix, Vector, kernel
from detectors.settings import require_between

_ABOVE, _BELOW, _BASELINE = range(3)

_OUTLIER = 4.0
_HIGHEST_SCORE = 2.0  # A sum with no ceiling would take longer to drain than the fault lasted.


@dataclass(frozen=True, kw_only=True)
class Settings(baseline.Settings):
    shift: Annotated[float, "The step to look for, in standard deviations: twice the allowance k."] = 1.0
    threshold: Annotated[float, "The sum that is an alarm (h), in standard deviations."] = 16.0

    def __post_init__(self) -> None:
        super().__post_init__()
        require_between("shift", self.shift, 0.01, 1_000_000)
        require_between("threshold", self.threshold, 0.01, 1_000_000)


@kernel
def _score(
    values: Matrix,
    batch: int,
    shift: float,
    threshold: float,
    state: Matrix,
    scores: Matrix,
    expected: Matrix,
) -> None:
    scratch, bound, ceiling = np.zeros(BATCHES), max(_OUTLIER, 2 * shift), _HIGHEST_SCORE * threshold
    for column in range(values.shape[1]):
        s, usual = state[column], state[column, _BASELINE:]
        for row in range(values.shape[0]):
            x = values[row, column]
            if math.isnan(x):
                continue
            scores[row, column] = 0.0
            if is_ready(usual):
                z = clamp((x - usual[LEVEL]) / long_run_noise(usual, batch), bound)
                s[_ABOVE] = min(max(s[_ABOVE] + z - shift / 2, 0.0), ceiling)
                s[_BELOW] = min(max(s[_BELOW] - z - shift / 2, 0.0), ceiling)
                scores[row, column] = max(s[_ABOVE], s[_BELOW]) / threshold
                expected[row, column] = usual[LEVEL]
            learn(usual, x, batch, scratch)


class Cusum(Detector[Settings]):
    Settings = Settings

    def _prepare(self) -> int:
        return _BASELINE + baseline.WIDTH

    def _score(self, times: Vector, values: Matrix, out: Scores) -> None:
        chart = self.settings
        _score(values, chart.batch, chart.shift, chart.threshold, self.state, out.score, out.expected)
