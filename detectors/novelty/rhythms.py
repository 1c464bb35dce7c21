"""Learns the usual value of a series for each hour of the day and of the week. Zero is an hour never seen.

The week is kept as offsets from the median hour of the day, which a few glitches cannot move.
"""

import math

from edgewatch.detectors.core.order_statistics import median
from edgewatch.detectors.core.records import FLOAT, record
from edgewatch.detectors.kernels import Record, Vector, helper
from edgewatch.detectors.novelty.singles import Singles, bounded

HOUR_S, DAY_HOURS, WEEK_HOURS = 3600, 24, 168

RHYTHMS = record(
    day=(FLOAT, DAY_HOURS),
    # These are the daily and weekly values of the last two hours, before they learned today's.
    replaced=(FLOAT, (2, 2)),
    hour=FLOAT,  # The current hour since time 0. The next two sum its samples.
    sum=FLOAT,
    count=FLOAT,
    base=FLOAT,  # The value that the week's offsets are from.
    looked_up=FLOAT,  # Whether the next two hold the current hour's entries of the day and of the week.
    daily=FLOAT,
    offset=FLOAT,
)

_LEAST = 1e-37  # This stands for an offset of zero, since 0 means that the hour was never seen.


@helper
def as_offset(difference: float) -> float:
    return bounded(difference) if abs(difference) > _LEAST else _LEAST


@helper
def _rebase(s: Record, week: Singles, work: Vector) -> None:
    known = 0
    for hour in range(DAY_HOURS):
        work[known] = s["day"][hour]
        known += 1 if work[known] else 0
    base = median(work, max(known, 1))
    for hour in range(WEEK_HOURS):
        if week[hour]:
            week[hour] = as_offset(float(week[hour]) + (s["base"] - base))
    s["base"] = base


@helper
def _close_hour(s: Record, week: Singles, work: Vector) -> None:
    day = s["day"]
    mean = s["sum"] / s["count"] + 1e-300
    daily, weekly = int(s["hour"]) % DAY_HOURS, int(s["hour"]) % WEEK_HOURS
    s["replaced"][daily % 2, 0] = day[daily]
    s["replaced"][daily % 2, 1] = s["base"] + float(week[weekly]) if week[weekly] else day[daily]
    day[daily] += (mean - day[daily]) / 4 if day[daily] else mean
    if daily == 0 or not s["base"]:
        _rebase(s, week, work)
    offset = mean - s["base"]
    week[weekly] = as_offset((float(week[weekly]) + offset) / 2 if week[weekly] else offset)
    s["sum"] = s["count"] = 0.0


@helper
def _in_hour(s: Record, time: float) -> bool:
    return bool(0 <= time - s["hour"] * HOUR_S < HOUR_S)


@helper
def _enter_hour(s: Record, week: Singles, time: float, work: Vector) -> None:
    """Close the last hour if it is over, and look up this one, so that its samples read neither table."""
    if not _in_hour(s, time):
        if s["count"] > 0:
            _close_hour(s, week, work)
        s["hour"] = time // HOUR_S
    hour = int(s["hour"]) % WEEK_HOURS
    s["daily"], s["offset"] = s["day"][hour % DAY_HOURS], week[hour]
    s["looked_up"] = 1.0


@helper
def usual_for(
    s: Record, week: Singles, time: float, x: float, otherwise: float, work: Vector
) -> tuple[float, float]:
    """Take a sample, and return the usual values for this hour of the day, and of the week."""
    if not (_in_hour(s, time) and s["looked_up"] > 0):
        _enter_hour(s, week, time, work)
    s["sum"] += x
    s["count"] += 1
    daily, offset = s["daily"], s["offset"]
    daily = daily if daily else otherwise
    return daily, s["base"] + offset if offset else daily


@helper
def beyond_neighbours(s: Record, week: Singles, x: float, weekly: bool) -> float:
    """Return how far a value is outside what is usual from two hours ago to the next hour.

    That allows a shift of an hour either way. The range is widened by its own size on each side, since
    an hour's mean hides its peak, and the weeks after a shift have learned only a part of it.
    """
    low, high = math.inf, -math.inf
    for near in range(int(s["hour"]) - 2, int(s["hour"]) + 2):
        offset = float(week[near % WEEK_HOURS]) if weekly else 0.0
        usual = s["base"] + offset if offset else s["day"][near % DAY_HOURS]
        usual = s["replaced"][near % 2, 1 if weekly else 0] if near < s["hour"] else usual
        if usual:
            low, high = min(low, usual), max(high, usual)
    return max(max(low - x, x - high) - (high - low), 0.0) if low <= high else math.inf
