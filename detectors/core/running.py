"""These running statistics are small enough to share among kernels."""

import numpy as np

from edgewatch.detectors.core.records import FLOAT, record
from edgewatch.detectors.kernels import Record, helper

HOUR_S, DAY_S, WEEK_S = 3600, 86_400, 7 * 86_400

_LARGEST_SINGLE = 3.4e38
_GAP_INTERVALS = 10  # A longer pause is a gap in the data. Fewer would take an irregular sensor's for gaps.
_INTERVAL_SAMPLES = 100

PACE = record(
    seen=FLOAT,
    time=FLOAT,
    interval_s=FLOAT,  # The usual time between samples.
    age_s=FLOAT,  # The time since the first sample, with each gap counted as one interval.
    step_s=FLOAT,  # What the last sample added to the age.
)


@helper
def follow(mean: float, x: float, count: float, memory: float) -> float:
    """Return the next mean. It is the plain mean of `count` values, then weighs the last `memory` most."""
    return mean + (x - mean) / min(max(count, 1.0), memory)


@helper
def as_single(x: float) -> float:
    """Return the nearest number that a 32-bit float can hold."""
    return min(max(x, -_LARGEST_SINGLE), _LARGEST_SINGLE)


@helper
def as_double(x: float) -> float:
    """Widen a 32-bit float. In compiled code `float` would leave it as it is, and sums would overflow."""
    return np.float64(x)


@helper
def rounded_to_single(x: float) -> float:
    """Return what a 32-bit field would give back."""
    return as_double(np.float32(as_single(x)))  # type: ignore[arg-type]


@helper
def ring_index(count: float, length: int) -> int:
    """Return an index that is in bounds, whatever number a damaged state holds."""
    return int(count) % length if abs(count) < 1e15 else 0


@helper
def bounded_count(count: float, most: int) -> int:
    """Return a count from 0 to `most`, whatever number a damaged state holds."""
    return int(min(count, most)) if count > 0 else 0


@helper
def time_of_day(time: float) -> float:
    """Return exactly `time % DAY_S`, without the C library's slow remainder."""
    rest = time - int(time / DAY_S) * DAY_S if abs(time) < 1e15 else time % DAY_S
    return rest + DAY_S if rest < 0 else rest


@helper
def keep_pace(pace: Record, time: float) -> bool:
    """Count a sample, and return whether a gap in the data came before it."""
    seen, interval_s, since = pace["seen"], pace["interval_s"], time - pace["time"]
    elapsed = max(since, 0.0) if seen > 0 else 0.0
    longest = _GAP_INTERVALS * interval_s if interval_s > 0 else elapsed
    step_s = pace["step_s"] = interval_s if elapsed > longest else elapsed
    pace["interval_s"] = follow(interval_s, min(elapsed, longest), seen, _INTERVAL_SAMPLES)
    pace["age_s"] += step_s
    pace["time"] = time
    pace["seen"] = seen + 1
    return bool(elapsed > longest)
