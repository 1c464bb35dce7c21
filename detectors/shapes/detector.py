"""A memory of shapes: finds a stretch of a repeating signal that is unlike any that came before.

    ratio = (d - mean) / (largest - mean)
    score = (highest ratio + second highest / 2) / (1.5 * threshold)

At each of seven scales, each half the rate of the last, `d` is the distance from the last 12 values, less
their mean, to the nearest remembered window. `mean` and `largest` are those of earlier distances, without
the first quarter, when the memory was still filling. A window is remembered when it is far from all others,
in place of the one that has gone unused for longest. The detector is blind to the signal's level, and to
shapes longer than 768 samples. A point costs two searches of `windows` windows, on average.

The distance to the nearest earlier window is known as the left matrix profile. See Zhu, Imamura, Nikovski and
Keogh, "Matrix Profile VII: Time Series Chains". Here the memory is bounded, and windows keep their scale. The
constants were chosen on the tuning recordings in docs/methods/results.md.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from edgewatch.detectors.core.base import Example, Flags, Scores
from edgewatch.detectors.core.measuring import Measuring
from edgewatch.detectors.core.records import FLOAT, SINGLE, RecordType, record
from edgewatch.detectors.core.running import PACE, as_double, bounded_count, follow, keep_pace, ring_index
from edgewatch.detectors.core.settings import require_between
from edgewatch.detectors.kernels import Matrix, Record, Records, Vector, helper, kernel
from edgewatch.detectors.shapes.examples import TAUGHT, distance_to_good, is_real, taught_windows
from edgewatch.detectors.shapes.scales import HOLD_SAMPLES, LENGTH, SCALES

WARM_UP_VALUES = 200  # At each scale. Fewer starts sooner, with more false alarms.

_WARM_UP_PERIODS = 8  # Until then it has not seen how much one period may differ from the next.
_WINDOWS = 256
_RADIUS = 1.5  # In mean distances. A smaller radius fills the memory with windows that are much alike.
_BLOCK = 2 * LENGTH  # Distances are learned a block late, or a fault would raise its own alarm level.
_BUCKETS, _LONGEST_BUCKET = 16, 4096  # So the statistics reach back some 1.5 million values.
_GROSS = 2.0  # A window with this ratio is not remembered, and teaches only a little.
_REAL = 4.0  # The ratio of a window that is like a real fault.
_LONGEST_UNUSED = 2e9  # Windows that are unused for longer count as equally old, so an age fits 32 bits.
_LARGEST = 1e18  # The square of twice this still fits 32 bits.

_SCALE = record(
    half=FLOAT,  # The value that waits to be averaged with the next, for the scale above.
    seen=FLOAT,
    values=(FLOAT, LENGTH),
    count=FLOAT,  # How many windows are remembered.
    typical=FLOAT,  # The recent mean distance.
    block=(FLOAT, 2),  # These hold the largest distance and the sum of the distances.
    last_block=(FLOAT, 2),
    buckets=(FLOAT, (_BUCKETS, 2)),
    bucket=FLOAT,
    bucket_blocks=FLOAT,  # How many blocks the present bucket has. A full one has `2 ** doublings`.
    doublings=FLOAT,
    mean=FLOAT,
    largest=FLOAT,
    held=FLOAT,
    held_until=FLOAT,
    stored_at=(FLOAT, _WINDOWS),
    used_at=(FLOAT, _WINDOWS),
    windows=(SINGLE, (LENGTH, _WINDOWS)),  # By column, so that the distances vectorise.
)
_STATE = record(pace=PACE, period_s=FLOAT, scales=(_SCALE, SCALES))


@dataclass(frozen=True, kw_only=True)
class Settings:
    threshold: Annotated[float, "How many times the most unusual earlier shape is an alarm."] = 1.3
    windows: Annotated[int, "The shapes to remember at each scale. Fewer are faster, and find less."] = 256

    def __post_init__(self) -> None:
        require_between("threshold", self.threshold, 1, 1000)
        require_between("windows", self.windows, 8, _WINDOWS)


@helper
def _fill_window(s: Record, window: NDArray[np.float32]) -> None:
    values, mean, oldest = s["values"], 0.0, ring_index(s["seen"], LENGTH)
    for k in range(LENGTH):
        mean += values[k] / LENGTH
    for k in range(LENGTH):  # A negative index counts from the end of the ring.
        window[k] = min(max(values[oldest + k - LENGTH] - mean, -_LARGEST), _LARGEST)


@helper
def _first_least(keys: NDArray[np.int32], count: int) -> int:
    """Return the index of the first least key. One loop for both jobs, or an exit, would not vectorise."""
    least, index = keys[0], np.int32(count)
    for k in range(count):
        least = min(least, keys[k])
    for k in range(count):
        index = min(index, np.int32(k if keys[k] == least else _WINDOWS))
    return int(index)


@helper
def _nearest(
    s: Record, window: NDArray[np.float32], squares: NDArray[np.float32], keys: NDArray[np.int32]
) -> tuple[float, float]:
    """Return the distance to the nearest window that does not overlap this one, and to the nearest of all.

    `keys` is the memory of `squares`, read as integers. They rank as the squares do, and a search for the
    least integer vectorises, where one for the least float does not.
    """
    count, windows = bounded_count(s["count"], _WINDOWS), s["windows"]
    if count == 0:
        return math.inf, math.inf
    for k in range(count):
        square = np.float32(0.0)
        for lag in range(LENGTH):  # This is unrolled, so that the sum stays in a register.
            difference = windows[lag, k] - window[lag]
            square += difference * difference
        squares[k] = square
    best = _first_least(keys, count)
    least = math.sqrt(as_double(squares[best]))
    while s["seen"] - s["stored_at"][best] < LENGTH and squares[best] < math.inf:
        squares[best] = math.inf
        best = _first_least(keys, count)
    if not squares[best] < math.inf:
        return math.inf, least
    s["used_at"][best] = s["seen"]
    return math.sqrt(as_double(squares[best])), least


@helper
def _remember(
    s: Record, window: NDArray[np.float32], nearest: float, capacity: int, keys: NDArray[np.int32]
) -> None:
    """Store the window if it is new. The radius grows as the memory fills."""
    index = count = bounded_count(s["count"], capacity)
    if nearest <= _RADIUS * s["typical"] * count / capacity:
        return
    if count == capacity:
        seen, used_at = s["seen"], s["used_at"]
        for k in range(count):
            keys[k] = np.int32(min(max(used_at[k] - seen, -_LONGEST_UNUSED), 0.0))
        index = _first_least(keys, count)
    s["count"] = min(count + 1, capacity)
    s["stored_at"][index] = s["used_at"][index] = s["seen"]
    for lag in range(LENGTH):
        s["windows"][lag, index] = window[lag]


@helper
def _next_bucket(s: Record) -> None:
    """Open a bucket. When all are in use they merge in pairs, or, once long enough, the oldest goes."""
    buckets, index = s["buckets"], bounded_count(s["bucket"], _BUCKETS - 1) + 1
    if index == _BUCKETS and 2 ** bounded_count(s["doublings"], 30) < _LONGEST_BUCKET:
        index = _BUCKETS // 2
        s["doublings"] += 1
        for k in range(index):
            buckets[k, 0] = max(buckets[2 * k, 0], buckets[2 * k + 1, 0])
            buckets[k, 1] = buckets[2 * k, 1] + buckets[2 * k + 1, 1]
    elif index == _BUCKETS:
        index -= 1
        for k in range(index):
            buckets[k, 0], buckets[k, 1] = buckets[k + 1, 0], buckets[k + 1, 1]
    s["bucket"] = index
    s["bucket_blocks"] = buckets[index, 0] = buckets[index, 1] = 0.0


@helper
def _end_block(s: Record) -> None:
    """Learn the block before this one, and renew `mean` and `largest`."""
    if s["bucket_blocks"] >= 2 ** bounded_count(s["doublings"], 30):
        _next_bucket(s)
    buckets, last = s["buckets"], bounded_count(s["bucket"], _BUCKETS - 1)
    buckets[last, 0] = max(buckets[last, 0], s["last_block"][0])
    buckets[last, 1] += s["last_block"][1]
    s["bucket_blocks"] += 1
    for k in range(2):
        s["last_block"][k], s["block"][k] = s["block"][k], 0.0
    first, total = min((last + 3) // 4, last), 0.0
    s["largest"] = 0.0
    for k in range(first, last + 1):
        s["largest"] = max(s["largest"], buckets[k, 0])
        total += buckets[k, 1]
    blocks = (last - first) * 2 ** bounded_count(s["doublings"], 30) + s["bucket_blocks"]
    s["mean"] = total / (_BLOCK * max(blocks, 1.0))


@helper
def _judge(
    s: Record,
    capacity: int,
    window: NDArray[np.float32],
    squares: NDArray[np.float32],
    keys: NDArray[np.int32],
    good: Records,
    key: int,
) -> float:
    """Return the ratio of the newest window, and learn from it, unless a false alarm accounts for it."""
    distance, nearest = _nearest(s, window, squares, keys)
    distance = distance if distance < math.inf else 0.0
    if distance > (s["mean"] + s["largest"]) / 2 and len(good):
        excused = distance_to_good(window, good, key, distance, s["mean"])
        distance, nearest = excused, nearest if excused == distance else 0.0
    # A signal with no noise repeats exactly, so a hundredth of the window's own size is never a fault.
    size = 0.0
    for k in range(LENGTH):
        size = max(size, abs(float(window[k])))
    spread, ratio = max(s["largest"] - s["mean"], 0.01 * size, 1e-30), 0.0
    if s["seen"] > WARM_UP_VALUES:
        ratio = max(distance - s["mean"], 0.0) / spread / (1 + 3 * _BLOCK / s["seen"])
    if ratio < _GROSS:
        _remember(s, window, nearest, capacity, keys)
    else:
        distance = s["mean"] + 1.2 * spread
    s["typical"] = follow(s["typical"], distance, s["seen"] - 2 * LENGTH, 500)
    s["block"][0] = max(s["block"][0], distance)
    s["block"][1] += distance
    if ring_index(s["seen"], _BLOCK) == 0:
        _end_block(s)
    return ratio


@kernel
def _score(
    times: Vector,
    values: Matrix,
    threshold: float,
    capacity: int,
    good: Annotated[Records, TAUGHT, 1],
    real: Annotated[Records, TAUGHT, 1],
    state: Annotated[Records, _STATE, 1],
    scores: Matrix,
    measured: Matrix,
) -> None:
    window, squares = np.zeros(LENGTH, np.float32), np.zeros(_WINDOWS, np.float32)
    keys = squares.view(np.int32)
    for column in range(values.shape[1]):
        pace, scales = state[column]["pace"], state[column]["scales"]
        for row in range(values.shape[0]):
            x = values[row, column]
            if math.isnan(x):
                continue
            keep_pace(pace, times[row])
            for level in range(SCALES):
                s = scales[level]
                s["values"][ring_index(s["seen"], LENGTH)] = x
                s["seen"] += 1
                ratio = 0.0
                if s["seen"] >= LENGTH:
                    _fill_window(s, window)
                    key = column * SCALES + level
                    ratio = (
                        _REAL
                        if is_real(window, real, key)
                        else _judge(s, capacity, window, squares, keys, good, key)
                    )
                if ratio >= s["held"] or pace["seen"] >= s["held_until"]:
                    s["held"], s["held_until"] = ratio, pace["seen"] + HOLD_SAMPLES
                if ring_index(s["seen"], 2):
                    s["half"] = x
                    break
                x = (s["half"] + x) / 2
            highest, second, lead = 0.0, 0.0, 0
            for level in range(SCALES):
                held = scales[level]["held"]
                second = max(second, min(held, highest))
                if held > highest:
                    highest, lead = held, level
            youth = _WARM_UP_PERIODS * state[column]["period_s"] / max(pace["age_s"], 1e-9)
            alarm_level = 1.5 * threshold * (1 + youth**2)
            scores[row, column] = (highest + second / 2) / alarm_level if youth <= 1 else 0.0
            measured[row, column] = (LENGTH << lead) * pace["interval_s"]


class Shapes(Measuring[Settings]):
    """Scores each series against its own earlier shapes. It measures the length of the new shape."""

    Settings = Settings
    features = ("shape",)

    _taught = taught_windows(())

    def _prepare(self) -> RecordType:
        return _STATE

    def _score(self, times: Vector, values: Matrix, out: Scores) -> None:
        method = self.settings.threshold, self.settings.windows, *self._taught
        _score(times, values, *method, self.records, out.score, self._new_measures(out)[0])

    def shape_span(self, subject: int) -> tuple[int, int]:
        longest = LENGTH << (SCALES - 1)
        return 3 * longest, longest

    def set_examples(self, examples: Sequence[Example]) -> None:
        self._taught = taught_windows(examples)

    def acquit(self, subject: int) -> None:
        self.fields["scales"]["held"][subject] = 0.0

    def unready(self) -> Flags:
        pace, periods_s = self.fields["pace"], self.fields["period_s"]
        return np.asarray((pace["seen"] <= WARM_UP_VALUES) | (pace["age_s"] < _WARM_UP_PERIODS * periods_s))

    def prime(self, periods_s: Vector, switches: Records) -> None:
        np.copyto(self.fields["period_s"], periods_s, where=self.fields["period_s"] == 0)
