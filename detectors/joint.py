"""Joint surprise: asks whether several series of one machine have jumped at the same moment.

    z = |x - recent level| / usual residual, the larger for a fast and a slow level
    total = Σ log(1 + (z / 10)²) over the series
    score = total / (threshold * the median hourly peak of the total)

So it finds a fault again however often it recurs, and small jumps that agree. It is blind to slow change,
and costs O(1) a point. It has no paper: each term has the form of a negative log-likelihood under
Student's t. The constants were tuned on the recordings in docs/methods/results.md.
"""

import math
from dataclasses import dataclass
from typing import Annotated

import numpy as np

from edgewatch.detectors.core import format_2
from edgewatch.detectors.core.base import Flags, Scores
from edgewatch.detectors.core.floored import Floored
from edgewatch.detectors.core.order_statistics import median
from edgewatch.detectors.core.records import FLOAT, RecordType, record
from edgewatch.detectors.core.running import HOUR_S
from edgewatch.detectors.core.settings import require_positive
from edgewatch.detectors.core.state import SharedState, Stateful
from edgewatch.detectors.core.tiles import LANES, copy_tile, tile_for
from edgewatch.detectors.kernels import Matrix, Record, Records, Vector, helper, kernel

_WARM_UP_SAMPLES = 150  # More gives a surer usual residual, and a later start.
_SCALE_SAMPLES = 3000  # The usual residual spans this many. More is steadier, and slower to adapt.
_FAST_SAMPLES, _SLOW_SAMPLES = 5, 60  # A longer level sees slower jumps, and more of the ordinary drift.
_KNEE = 10.0  # A term grows as z squared up to here. More favours one large jump over several that agree.
_MOST_Z = 100.0  # More lets one wild series outweigh the rest.
# The other series must add this much, unless one term is as large as the second figure. Lower figures find
# more faults of a single series, and raise more false alarms.
_LEAST_SUPPORT, _LONE_TERM = 0.5, 3.5
_NOISE_TERM = 0.013  # The mean term of Gaussian noise. Hundreds of series add up to an alarm by it alone.
_FRESH_S = 15.0  # A term counts for this long. More joins slower sources, and more jumps by chance.
_HOURS = 360  # The peaks that are kept. Two weeks and a day are enough to see a weekly job twice.
# For this many hours there are too few peaks, so a fixed limit applies too. More of either gives a quieter
# and a blinder start.
_YOUNG_HOURS, _YOUNG_LIMIT = 6, 3.0
# A peak that lasts this many samples and recurs daily or weekly is a job, which may come back this much
# higher. Fewer samples, or more margin, excuse more jobs and hide more faults in their hours.
_JOB_SAMPLES, _JOB_MARGIN = 10, 1.4
_SMALL_ODDS = 1.25  # Up to here, which is a z of 5, `_small_log` is right to ten digits.

_SERIES = record(
    least_change=FLOAT,
    seen=FLOAT,
    # These are the two levels, and the mean squared residual from each.
    fast=FLOAT,
    slow=FLOAT,
    fast_square=FLOAT,
    slow_square=FLOAT,
    last=FLOAT,
    quantum=FLOAT,  # The smallest step that the series has made.
    slow_z=FLOAT,
    term=FLOAT,
    stamp=FLOAT,
)

_TOTAL, _LARGEST, _LARGEST_NEW, _FRESH, _DISPLACED, _SUMS = range(6)  # A block's row has these sums.

_SHARED = record(
    hour=FLOAT,
    hours_seen=FLOAT,
    peak=FLOAT,  # The highest total of this hour.
    peak_samples=FLOAT,  # How long the series then stayed away from their slow levels.
    displaced=FLOAT,  # How far from those they were at the peak, or 0 once they are back.
    limit=FLOAT,  # The total that is an alarm in this hour.
    peaks=(FLOAT, _HOURS),  # A ring with an entry for each hour that had data.
    lasting=(FLOAT, _HOURS),  # The peaks that lasted, by the hour of the clock.
)


@dataclass(frozen=True, kw_only=True)
class Settings:
    threshold: Annotated[float, "How many times the typical hourly peak is an alarm."] = 4.5

    def __post_init__(self) -> None:
        require_positive("threshold", self.threshold)


@helper
def _residual(
    x: float, level: float, square: float, least_square: float, seen: float, samples: int
) -> tuple[float, float, float]:
    """Return z² of a sample against a level, and the next `level` and `square`. Squares need no root."""
    z2, learned, gain = 0.0, (x - level) * (x - level), 1 / max(seen, 1.0)
    if seen > _WARM_UP_SAMPLES:
        usual = max(square, least_square)
        z2 = min(learned / usual, _MOST_Z**2)
        learned = min(learned, 30**2 * usual)
    square += (learned - square) * max(gain, 1 / _SCALE_SAMPLES)
    level += (x - level) * max(gain, 1 / samples)
    return z2, level, square


@helper
def _small_log(x: float) -> float:
    """Return log x for an x near 1, by the series of 2 artanh. A call to `math.log` cannot be vectorised."""
    s = (x - 1) / (x + 1)
    s2 = s * s
    return s * (2 + s2 * (2 / 3 + s2 * (2 / 5 + s2 * (2 / 7 + s2 * (2 / 9)))))


@helper
def _take(series: Records, time: float, samples: Vector, all_odds: Vector, expected: Vector) -> None:
    """Learn a sample of each series. Its odds become 1 + (z / 10)², or 0 if it has no sample."""
    # This loop is vectorised. It loads and stores every field, as masked stores are slow.
    for i in range(len(series)):
        s = series[i]
        seen, last, quantum, least_change = s["seen"], s["last"], s["quantum"], s["least_change"]
        fast, fast_square = s["fast"], s["fast_square"]
        slow, slow_square = s["slow"], s["slow_square"]
        slow_z, term, stamp = s["slow_z"], s["term"], s["stamp"]
        x, odds, level = samples[i], 0.0, math.nan
        if not math.isnan(x):
            level = slow
            if seen == 0:
                fast = slow = last = x
            step = abs(x - last)
            quantum = step if step > 0 and not 0 < quantum <= step else quantum
            seen, last, stamp = seen + 1, x, time
            least = max(quantum * 0.25, least_change * 0.2, 1e-100)
            slow_z2, slow, slow_square = _residual(x, slow, slow_square, least * least, seen, _SLOW_SAMPLES)
            fast_z2, fast, fast_square = _residual(x, fast, fast_square, least * least, seen, _FAST_SAMPLES)
            odds = 1 + max(fast_z2, slow_z2) * _KNEE**-2
            slow_z, term = math.sqrt(slow_z2), _small_log(odds)
        all_odds[i], expected[i] = odds, level
        s["seen"], s["last"], s["quantum"] = seen, last, quantum
        s["fast"], s["fast_square"] = fast, fast_square
        s["slow"], s["slow_square"] = slow, slow_square
        s["slow_z"], s["term"], s["stamp"] = slow_z, term, stamp


@helper
def _add_up(series: Records, time: float, all_odds: Vector, terms: Vector, sums: Vector) -> None:
    """Add these series' fresh terms to a row's sums, and write those of the series that had a sample."""
    total, largest, largest_new = sums[_TOTAL], sums[_LARGEST], sums[_LARGEST_NEW]
    fresh, displaced = sums[_FRESH], sums[_DISPLACED]
    for i in range(len(terms)):
        s = series[i]
        odds, term = all_odds[i], s["term"]
        if odds > 0:
            if odds > _SMALL_ODDS:
                term = s["term"] = math.log(odds)
            terms[i] = term
            largest_new = max(largest_new, term, 1e-100)
        elif abs(time - s["stamp"]) > _FRESH_S:
            continue
        slow_z = s["slow_z"]
        total += term
        largest = max(largest, term)
        fresh += 1
        displaced += slow_z * slow_z
    sums[_TOTAL], sums[_LARGEST], sums[_LARGEST_NEW] = total, largest, largest_new
    sums[_FRESH], sums[_DISPLACED] = fresh, displaced


@helper
def _note_peak(shared: Record, total: float, displaced: float) -> None:
    """Keep the hour's peak, and count for how many samples the series then stay away from their levels."""
    if total > shared["peak"]:
        if displaced > 3 * shared["displaced"] or shared["displaced"] == 0:
            shared["peak_samples"], shared["displaced"] = 0.0, displaced
        shared["peak"] = total
    if displaced > shared["displaced"] / 3 > 0:
        shared["peak_samples"] += 1
    else:
        shared["displaced"] = 0.0


@helper
def _job(shared: Record, hour: int) -> float:
    """Return the highest peak that lasted, within an hour of this one."""
    peak = 0.0
    for near in range(hour - 1, hour + 2):
        peak = max(peak, shared["lasting"][near % _HOURS])
    return peak


@helper
def _new_hour(shared: Record, hour: int, threshold: float, work: Vector) -> None:
    """Keep the last hour's peak, and set the limit for this one."""
    if shared["peak"] > 0:
        shared["peaks"][int(shared["hours_seen"]) % _HOURS] = shared["peak"]
        shared["hours_seen"] += 1
    lasted = shared["peak_samples"] >= _JOB_SAMPLES
    shared["lasting"][int(shared["hour"]) % _HOURS] = shared["peak"] if lasted else 0.0
    shared["hour"] = hour
    shared["peak"] = shared["peak_samples"] = shared["displaced"] = 0.0
    count = min(max(int(shared["hours_seen"]), 0), _HOURS)
    for k in range(count):
        work[k] = shared["peaks"][k]
    daily = min(_job(shared, hour - 24), _job(shared, hour - 48))
    weekly = min(_job(shared, hour - 168), _job(shared, hour - 336))
    shared["limit"] = max(threshold * median(work, count) if count else 0.0, _JOB_MARGIN * max(daily, weekly))


@helper
def _judge(shared: Record, time: float, sums: Vector, threshold: float, work: Vector) -> float:
    """Return the score of a row, and learn from its total."""
    if not 0 <= time - shared["hour"] * HOUR_S < HOUR_S:
        _new_hour(shared, int(time // HOUR_S), threshold, work)
    total, largest = sums[_TOTAL], sums[_LARGEST]
    young = 0.0
    if shared["hours_seen"] < _YOUNG_HOURS:
        young = _YOUNG_LIMIT * max(math.sqrt(max(total - largest, 1.0)), _NOISE_TERM * sums[_FRESH])
    support = max((total - largest) / _LEAST_SUPPORT, largest / _LONE_TERM)
    score = min(total / max(shared["limit"], young, 1e-9), support)
    _note_peak(shared, total, sums[_DISPLACED])
    return float(max(score, 0.0))


@kernel
def _score(
    times: Vector,
    values: Matrix,
    threshold: float,
    shared: Annotated[Records, _SHARED, 1],
    state: Annotated[Records, _SERIES, 1],
    scores: Matrix,
    expected: Matrix,
) -> None:
    sums, odds, work = np.zeros((len(times), _SUMS)), np.empty(LANES), np.empty(_HOURS)
    for first in range(0, len(state), LANES):  # The divisions are so many that a tile pays even for one row.
        end = min(first + LANES, len(state))
        tile = tile_for(state[first:end])
        copy_tile(state[first:end], tile)
        for row in range(len(times)):
            _take(tile, times[row], values[row][first:end], odds, expected[row][first:end])
            _add_up(tile, times[row], odds, scores[row][first:end], sums[row])
        copy_tile(tile, state[first:end])
    for row in range(len(times)):
        largest_new = sums[row, _LARGEST_NEW]
        if largest_new > 0:  # Some series had a sample.
            score = _judge(shared[0], times[row], sums[row], threshold, work)
            for column in range(len(state)):  # The leader gets the score, and the rest their share.
                scores[row, column] = score * math.sqrt(scores[row, column] / largest_new)


class Joint(Floored[Settings]):
    """Scores all series together. The one that jumped most gets the score, and the rest a share of it."""

    Settings = Settings
    format_2 = format_2.JOINT

    def _prepare(self) -> RecordType:
        self._shared = SharedState(_SHARED, 1, format_2.JOINT_SHARED)
        return _SERIES

    def _score(self, times: Vector, values: Matrix, out: Scores) -> None:
        threshold = self.settings.threshold
        _score(times, values, threshold, self._shared.records, self.records, out.score, out.expected)

    def unready(self) -> Flags:
        return np.asarray(self.fields["seen"] <= _WARM_UP_SAMPLES)

    def _parts(self) -> dict[str, Stateful]:
        return {"state": self, "shared": self._shared}
