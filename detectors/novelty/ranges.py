"""The remembered range of each feature.

Ranges live in 16 buckets, which last a quarter of the series' age and at most a day, so the past fades.
What a gross excursion adds is on probation: it counts as normal for 36 hours and again a week later, so
that a daily or weekly job is learned when it recurs, while a fault that returns in between is news again.
"""

import math

from detectors.kernels import Vector, helper
from detectors.novelty.features import COUNT, DAY_S, HOUR_S

DELAY = 12
"""Points reach the ranges this late, or a ramp would drag its range along."""

_SETTLING_SAMPLES = 30  # Until then the filters hold little more than the first sample.
_BUCKETS, _FEWEST_SAMPLES = 16, 252
_PROBATION_S, _WEEK_S, _WEEK_SLACK_S = 36 * HOUR_S, 7 * DAY_S, 3 * HOUR_S
_HOLD_SAMPLES, _HOLD_S = 30, 1200

# A box is a low and a high for each feature.
_BOX = 2 * COUNT
CLOSED, _FILL, _FILL_S, _ON_PROBATION, _SINCE_GROSS, _SINCE_GROSS_S, _PROBATION_FILL, _ALL = range(8)
OLD, _PROBATION, _BUCKET = _ALL + _BOX, _ALL + 2 * _BOX, _ALL + 3 * _BOX
_WAITING = _BUCKET + _BUCKETS * _BOX
WIDTH = _WAITING + DELAY * COUNT


@helper
def _widen(s: Vector, box: int, point: int, empty: bool) -> None:
    for k in range(COUNT):
        at, x = box + 2 * k, s[point + k]
        s[at], s[at + 1] = (x, x) if empty else (min(s[at], x), max(s[at + 1], x))


@helper
def _unite(s: Vector, box: int, newest: int, count: int) -> None:
    for k in range(0, _BOX, 2):
        low, high = math.inf, -math.inf
        for age in range(count):
            at = _BUCKET + (newest - age) % _BUCKETS * _BOX + k
            low, high = min(low, s[at]), max(high, s[at + 1])
        s[box + k], s[box + k + 1] = low, high


@helper
def learn(s: Vector, features: Vector, seen: float, age_s: float, elapsed_s: float) -> None:
    """Queue a point, and take in the one that has waited long enough. OLD lacks the two newest buckets."""
    s[_FILL_S], s[_SINCE_GROSS_S] = s[_FILL_S] + elapsed_s, s[_SINCE_GROSS_S] + elapsed_s
    s[_SINCE_GROSS] += 1
    waiting = _WAITING + int(seen) % DELAY * COUNT
    if s[_ON_PROBATION] and (s[_SINCE_GROSS] <= _HOLD_SAMPLES + DELAY or s[_SINCE_GROSS_S] <= _HOLD_S):
        _widen(s, _PROBATION, waiting, not s[_PROBATION_FILL])
        s[_PROBATION_FILL] = 1.0
    elif seen > DELAY + _SETTLING_SAMPLES:
        if s[_FILL] >= _FEWEST_SAMPLES and s[_FILL_S] >= min(age_s / 4, DAY_S):
            closed = max(int(s[CLOSED]), 0) + 1
            _unite(s, _ALL, closed - 1, min(closed, _BUCKETS - 1))
            _unite(s, OLD, max(closed - 2, 0), min(max(closed - 1, 1), _BUCKETS - 2))
            s[CLOSED], s[_FILL], s[_FILL_S] = closed, 0.0, 0.0
        _widen(s, _BUCKET + int(s[CLOSED]) % _BUCKETS * _BOX, waiting, not s[_FILL])
        _widen(s, _ALL, waiting, not s[_FILL] and not s[CLOSED])
        s[_FILL] += 1
    for k in range(COUNT):
        s[waiting + k] = features[k]


@helper
def _probation_counts(s: Vector) -> bool:
    since_s = s[_SINCE_GROSS_S]
    return bool(s[_PROBATION_FILL] and (since_s < _PROBATION_S or abs(since_s - _WEEK_S) < _WEEK_SLACK_S))


@helper
def known_range(s: Vector, feature: int, old: bool) -> tuple[float, float]:
    at, extra = (OLD if old else _ALL) + 2 * feature, _PROBATION + 2 * feature
    if _probation_counts(s):
        return min(s[at], s[extra]), max(s[at + 1], s[extra + 1])
    return s[at], s[at + 1]


@helper
def start_probation(s: Vector) -> None:
    s[_PROBATION_FILL] = 1.0 if _probation_counts(s) else 0.0
    s[_ON_PROBATION], s[_SINCE_GROSS], s[_SINCE_GROSS_S] = 1.0, 0.0, 0.0
