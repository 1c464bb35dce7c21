"""Remembers the range that each feature has kept.

Ranges live in 16 buckets, which last a quarter of the series' age and at most a day, so the past fades.

After a large anomaly, similar values are on probation: they count as normal for 36 hours, and again a week
later. So a daily or weekly job is learned when it recurs, while a fault that returns in between alarms again.
"""

from edgewatch.detectors.core.records import FLOAT, SINGLE, record
from edgewatch.detectors.kernels import Record, Vector, helper
from edgewatch.detectors.novelty.features import COUNT, DAY_S, LEVEL, TREND, Point
from edgewatch.detectors.novelty.rhythms import HOUR_S
from edgewatch.detectors.novelty.singles import bounded

_DELAY = 12  # Points reach the ranges this late. With less, a ramp would drag its range along unseen.
# The ring has this many closed buckets. The oldest of the 16 lives on in "all" alone, and the newest is
# "open". More remember rarer normal events, and hide a fault that recurs for longer.
_KEPT = 14

_SETTLING_SAMPLES = 30  # Until then the filters hold little more than the first sample.
_FEWEST_SAMPLES = 252  # A bucket has at least this many. More makes a slow series remember further back.
_PROBATION_S = 36 * HOUR_S  # It must outlast a day. More excuses more of the faults that recur.
_WEEK_S = 7 * DAY_S
_WEEK_SLACK_S = 3 * HOUR_S  # More excuses a weekly job that is less punctual, and more faults near it.
# An anomaly's aftermath goes on probation too, until both of these have passed. More keeps the tail of a long
# fault out of the lasting ranges, and more ordinary values as well.
_AFTERMATH_SAMPLES, _AFTERMATH_S = 30, 1200

_SLOTS = _DELAY + 2 * _KEPT
_DIFFERENCES = COUNT - 2

_BOX = record(low=(FLOAT, COUNT), high=(FLOAT, COUNT))
RANGES = record(
    closed=FLOAT,  # How many buckets are complete.
    # These are the samples and the seconds in the open bucket.
    fill=FLOAT,
    fill_s=FLOAT,
    covered=FLOAT,  # How many points in a row, up to the last, were inside the open bucket when they came.
    on_probation=FLOAT,  # Whether there has been a large anomaly. The next two count from the last one.
    since_gross=FLOAT,
    since_gross_s=FLOAT,
    probation_fill=FLOAT,  # Whether the "probation" box holds anything.
    # These are the trend's range without the two newest buckets.
    old_low=FLOAT,
    old_high=FLOAT,
    open=_BOX,
    # A slot holds a waiting point, or a corner of a closed bucket. Its level and trend need 64 bits.
    levels=(FLOAT, (_SLOTS, 2)),
    differences=(SINGLE, (_SLOTS, _DIFFERENCES)),
    all=_BOX,
    probation=_BOX,
)


@helper
def _store(s: Record, slot: int, point: Point | Vector) -> None:
    levels, differences = s["levels"], s["differences"]
    levels[slot, 0], levels[slot, 1] = point[LEVEL], point[TREND]
    for k in range(_DIFFERENCES):
        differences[slot, k] = bounded(point[1 + k])


@helper
def _load(s: Record, slot: int, point: Vector) -> None:
    levels, differences = s["levels"], s["differences"]
    point[LEVEL], point[TREND] = levels[slot, 0], levels[slot, 1]
    for k in range(_DIFFERENCES):
        point[1 + k] = differences[slot, k]


@helper
def _widen(box: Record, point: Vector, empty: bool) -> None:
    low, high = box["low"], box["high"]
    for k in range(COUNT):
        x = point[k]
        low[k] = x if empty else min(low[k], x)
        high[k] = x if empty else max(high[k], x)


@helper
def _close_bucket(s: Record, corner: Vector) -> None:
    """Rebuild "all" from the ring and the open bucket, and move that bucket into the ring."""
    closed = max(int(s["closed"]), 0)
    for slot in range(2 * min(closed, _KEPT)):
        _load(s, _DELAY + slot, corner)
        _widen(s["all"], corner, slot == 0)
    old = s["all"] if closed else s["open"]
    s["old_low"], s["old_high"] = old["low"][TREND], old["high"][TREND]
    for side in range(2):
        edge = s["open"]["high"] if side else s["open"]["low"]
        _widen(s["all"], edge, not closed and not side)
        _store(s, _DELAY + 2 * (closed % _KEPT) + side, edge)
    s["closed"] = closed + 1
    s["fill"] = s["fill_s"] = s["covered"] = 0.0


@helper
def contains(box: Record, point: Point, features: int) -> bool:
    """Return whether the first `features` of a point are in a box."""
    low, high = box["low"], box["high"]
    for k in range(features):  # noqa: SIM110 (Numba has no generators.)
        if not low[k] <= point[k] <= high[k]:
            return False
    return True


@helper
def learn(s: Record, point: Point, seen: float, age_s: float, elapsed_s: float, late: Vector) -> bool:
    """Queue a point, and take in the one that has waited long enough.

    Return whether the new point is inside the open bucket, and so inside "all". Most are. A bucket only
    grows, so such a point has nothing to add when its turn comes, and is not even read.
    """
    s["fill_s"] += elapsed_s
    s["since_gross_s"] += elapsed_s
    s["since_gross"] += 1
    slot = int(seen) % _DELAY
    if s["on_probation"] > 0 and (
        s["since_gross_s"] <= _AFTERMATH_S or s["since_gross"] <= _AFTERMATH_SAMPLES + _DELAY
    ):
        _load(s, slot, late)
        _widen(s["probation"], late, not s["probation_fill"])
        s["probation_fill"] = 1.0
    elif seen > _DELAY + _SETTLING_SAMPLES:
        if s["fill_s"] >= min(age_s / 4, DAY_S) and s["fill"] >= _FEWEST_SAMPLES:
            _close_bucket(s, late)
        if s["covered"] < _DELAY:
            _load(s, slot, late)
            _widen(s["open"], late, not s["fill"])
            _widen(s["all"], late, not s["fill"] and not s["closed"])
        s["fill"] += 1
    is_covered = bool(s["fill"] > 0 and contains(s["open"], point, COUNT))
    s["covered"] = s["covered"] + 1 if is_covered else 0.0
    _store(s, slot, point)
    return is_covered


@helper
def _probation_counts(s: Record) -> bool:
    since_s = s["since_gross_s"]
    return bool(s["probation_fill"] and (since_s < _PROBATION_S or abs(since_s - _WEEK_S) < _WEEK_SLACK_S))


@helper
def known_range(s: Record, feature: int, old: bool) -> tuple[float, float]:
    """Return the low and the high that are normal for a feature. Only the trend has an `old` range."""
    box = s["all"]
    low, high = (s["old_low"], s["old_high"]) if old else (box["low"][feature], box["high"][feature])
    if _probation_counts(s):
        box = s["probation"]
        return min(low, box["low"][feature]), max(high, box["high"][feature])
    return low, high


@helper
def start_probation(s: Record) -> None:
    s["probation_fill"] = 1.0 if _probation_counts(s) else 0.0
    s["on_probation"] = 1.0
    s["since_gross"] = s["since_gross_s"] = 0.0
