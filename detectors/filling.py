"""Filling up: asks whether a series, such as a disk's use, will reach its capacity soon.

    score = rate * horizon / (capacity - x), up to 5

The rate is the least of those over three stretches of the recent past, so one large file is not a trend.
Three shorter horizons are tried too, each with shorter stretches, so a short past speaks only for a near
future. It costs O(1) a point. The method is linear extrapolation, and has no paper.
"""

import math
from dataclasses import dataclass
from datetime import timedelta
from typing import Annotated

import numpy as np

from edgewatch.detectors.core import format_2
from edgewatch.detectors.core.base import Cause, Detector, Flags, Scores
from edgewatch.detectors.core.records import FLOAT, RecordType, record
from edgewatch.detectors.core.settings import require_positive
from edgewatch.detectors.kernels import Matrix, Record, Records, Vector, helper, kernel

_SCALES = 4  # More find a sudden fill sooner, and trust a shorter past.
_SCALE_RATIO = 4.0  # Each scale looks this many times less far back, and ahead, than the one before.
_STRETCHES = 3
_STRETCH_SHARE = 1 / 18  # Of the time forecast. More ignores longer bursts of growth, and warns later.
_NEARLY_FULL = 0.98  # This share of the capacity alarms at any rate. Less warns of more that never fills.
_MOST_SCORE = 5.0  # With a higher ceiling, one filling disk would alert again and again as it worsens.

_SCALE = record(
    count=FLOAT,  # How many stretches have begun.
    started=FLOAT,
    start_value=FLOAT,
    rates=(FLOAT, _STRETCHES),
)


@dataclass(frozen=True, kw_only=True)
class Settings:
    capacity: Annotated[float, "The value at which it is full."] = 100.0
    horizon: Annotated[timedelta, "Alarm when it will be full within this time."] = timedelta(days=1)

    def __post_init__(self) -> None:
        require_positive("capacity", self.capacity)
        require_positive("horizon", self.horizon.total_seconds())


@helper
def _rate(s: Record, time: float, x: float, stretch_s: float) -> float:
    """Close the stretch if it is over, and return the least growth a second among the last ones."""
    rates = s["rates"]
    elapsed = time - s["started"]
    if s["count"] == 0 or elapsed < 0 or elapsed >= stretch_s:
        if s["count"] > 0 and elapsed > 0:
            rates[int(s["count"]) % _STRETCHES] = (x - s["start_value"]) / elapsed
        s["count"], s["started"], s["start_value"] = s["count"] + 1, time, x
    return float(min(rates[0], rates[1], rates[2]))


@kernel
def _score(
    times: Vector,
    values: Matrix,
    capacity: float,
    horizon_s: float,
    scales: Annotated[Records, _SCALE, 2],
    scores: Matrix,
) -> None:
    for column in range(values.shape[1]):
        for row in range(values.shape[0]):
            x = values[row, column]
            if math.isnan(x):
                continue
            growth, ahead_s = 0.0, horizon_s
            for scale in range(_SCALES):
                rate = _rate(scales[column, scale], times[row], x, ahead_s * _STRETCH_SHARE)
                growth = max(growth, rate * ahead_s)
                ahead_s /= _SCALE_RATIO
            score = growth / max(capacity - x, (1 - _NEARLY_FULL) * capacity)
            least = 1.0 if x >= _NEARLY_FULL * capacity else 0.0
            scores[row, column] = min(max(least, score), _MOST_SCORE)


class Filling(Detector[Settings]):
    """Scores each series by the horizon over the time that it needs to fill."""

    Settings = Settings
    format_2 = format_2.FILLING

    def _prepare(self) -> RecordType:
        return record(scales=(_SCALE, _SCALES))

    def _score(self, times: Vector, values: Matrix, out: Scores) -> None:
        _score(
            times,
            values,
            self.settings.capacity,
            self.settings.horizon.total_seconds(),
            self.fields["scales"],
            out.score,
        )

    def explain(self, cause: int) -> Cause:
        return Cause(feature="filling")

    def unready(self) -> Flags:
        """A series has no forecast until the shortest horizon has all its stretches."""
        return np.asarray(self.fields["scales"]["count"][:, -1] <= _STRETCHES)
