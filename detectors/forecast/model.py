"""This is what a forecast does with one sample of one series.

`judge` is the work of every sample, and vectorises in a tile. The rare work is in `prepare` before it, and
in `keep_peak` after it. Where `s` may be a lane, which has no arrays, `whole` is the series' own record.
"""

from edgewatch.detectors.core.order_statistics import select
from edgewatch.detectors.core.records import FLOAT, SINGLE, record
from edgewatch.detectors.core.running import (
    DAY_S,
    HOUR_S,
    PACE,
    as_double,
    as_single,
    bounded_count,
    follow,
    keep_pace,
    ring_index,
    rounded_to_single,
)
from edgewatch.detectors.forecast.day import BIN, BINS, HERE, allowance, begin_visit, wrapped
from edgewatch.detectors.kernels import Record, Records, Vector, helper

WARM_UP_SAMPLES = 30

PEAKS, _PEAK_S, _PEAK_SAMPLES = 112, 3 * HOUR_S, 12
_OUTLIER = 5.0  # A residual teaches no more than this many usual sizes, so a fault does not dull the next.
_LEAST_PEAK = 2.0
_YOUNG_S = 2 * DAY_S  # Until this age the alarm level is raised, by up to 4 times.

STATE = record(
    least_change=FLOAT,
    pace=PACE,
    base=FLOAT,
    last=FLOAT,
    changes=FLOAT,
    step=FLOAT,  # The usual size of a change, for a sensor that seldom moves.
    level=FLOAT,
    recent_size=FLOAT,
    slow_size=FLOAT,
    bin=FLOAT,  # The bin that is being visited. The next two sum the visit.
    bin_sum=FLOAT,
    bin_count=FLOAT,
    daily_seen=FLOAT,
    offset=FLOAT,
    daily_residual=FLOAT,
    daily_size=FLOAT,
    peak=FLOAT,  # The highest z since the age `peak_from_s`.
    peak_from_s=FLOAT,
    peak_samples=FLOAT,
    peak_count=FLOAT,
    alarm_level=FLOAT,
    here=HERE,
    bins=(BIN, BINS),
    peaks=(SINGLE, PEAKS),
)


@helper
def _next_step(s: Record, x: float, modulus: float) -> tuple[float, float]:
    """Return the usual size of a change, and the count of changes, as they will be after this sample."""
    step, changes, change = s["step"], s["changes"], abs(wrapped(x - s["last"], modulus))
    taught = min(change, _OUTLIER * step) if changes > 0 else change
    return (follow(step, taught, changes + 1, 3000), changes + 1) if change > 0 else (step, changes)


@helper
def _least_size(s: Record, step: float, x: float) -> float:
    """Return the floor of the usual sizes: half the sensor's step, or a part of the least change."""
    return float(max(step / 2, s["least_change"] / 4, 1e-12 * abs(x), 1e-30))


@helper
def _sudden(s: Record, residual: float, least: float) -> float:
    """Return the z of the residual from the recent level, and learn from it."""
    here, seen, size = s["here"], s["pace"]["seen"], abs(residual)
    recent_size, slow_size, size_here = s["recent_size"], s["slow_size"], here["size"]
    usual = max((recent_size + max(slow_size, size_here, here["nearby_size"])) / 2, least)
    taught = min(size, _OUTLIER * usual) if seen > WARM_UP_SAMPLES else size
    s["recent_size"] = follow(recent_size, taught, seen, 60)
    slow_size = s["slow_size"] = follow(slow_size, taught, seen, 3000)
    samples = here["samples"] = min(here["samples"] + 1, 1e6)
    here["size"] = rounded_to_single(
        follow(size_here if samples > 1 else slow_size, taught, samples + 10, 120)
    )
    s["level"] += residual / 4
    return float(size / usual) if seen > WARM_UP_SAMPLES else 0.0


@helper
def _end_visit(s: Record, left: Record, least: float) -> None:
    """Move the usual value of the bin that is left toward the mean of the visit."""
    visits, error = min(as_double(left["visits"]) + 1, 1e6), s["bin_sum"] / s["bin_count"]
    bound = 2 * _OUTLIER * max(s["daily_size"], least) + abs(s["offset"])
    left["visits"] = visits
    if visits > 2 and abs(error) > bound:
        # One odd day teaches little. The bin then counts as new, so a second is taken as its new habit.
        error, left["visits"] = min(max(error, -bound), bound), 0.1
    left["usual"] = as_single(as_double(left["usual"]) + error / min(max(visits, 1.0), 5))
    s["bin_sum"] = s["bin_count"] = 0.0


@helper
def _move_to_bin(s: Record, bins: Records, index: int, x: float, modulus: float) -> None:
    here, left = s["here"], bins[ring_index(s["bin"], BINS)]
    if here["samples"] > 0:
        left["size"], left["samples"] = as_single(here["size"]), as_single(here["samples"])
    if index != s["bin"] and s["bin_count"] > 0:
        _end_visit(s, left, _least_size(s, _next_step(s, x, modulus)[0], x))
    s["bin"] = index
    begin_visit(here, bins, index, modulus)


@helper
def _untimely(
    s: Record, bins: Records, x: float, within: float, least: float, modulus: float, after_gap: bool
) -> tuple[float, float]:
    """Return the z of the residual from the usual value for this time of day, and that value.

    A bin's first visit scores and teaches nothing.
    """
    here, offset, smoothed, daily_size = s["here"], s["offset"], s["daily_residual"], s["daily_size"]
    known = 1.0 if here["visits"] > 0 else 0.0  # It is a factor, since a branch would hinder vectorising.
    usual = here["usual"] + here["to_later"] * max(within, 0.0) + here["to_earlier"] * max(-within, 0.0)
    forecast = s["base"] + usual + offset
    error = wrapped(x - forecast, modulus)
    seen = s["daily_seen"] = s["daily_seen"] + known
    s["offset"] = offset + known * (error if after_gap else follow(0.0, error, seen, 60))
    residual = smoothed + known * (error - smoothed) / 4
    residual = s["daily_residual"] = residual * (1 - known if after_gap else 1.0)
    size = abs(residual)
    unexplained = max(size - allowance(s, bins, usual, residual, modulus), 0.0)
    scale, ready = max(daily_size, s["slow_size"] / 2, least), seen > 60
    taught = min(size, _OUTLIER * scale) if ready else size
    s["daily_size"] = daily_size + known * follow(0.0, taught - daily_size, seen, 3000)
    return known * unexplained / scale if ready else 0.0, forecast


@helper
def _set_alarm_level(s: Record, peaks: Vector, threshold: float, work: Vector) -> None:
    count = bounded_count(s["peak_count"], PEAKS)
    for k in range(count):
        work[k] = peaks[k]
    middle = max(select(work, count, count // 2), _LEAST_PEAK) if count else _LEAST_PEAK
    upper = select(work, count, 4 * count // 5) if count else 0.0
    youth = max(_YOUNG_S / max(s["pace"]["age_s"], 600.0), 1.0) ** 0.25
    s["alarm_level"] = youth * threshold * max(middle, upper * max(upper / middle, 1.0) * 2 / 3.5)


@helper
def ends_stretch(s: Record) -> bool:
    """The highest z of each stretch is kept. A young series has short stretches, so that it learns sooner."""
    age_s = s["pace"]["age_s"]
    is_long = age_s - s["peak_from_s"] >= min(age_s / 3, _PEAK_S)
    return bool(s["peak_samples"] >= _PEAK_SAMPLES and is_long)


@helper
def keep_peak(s: Record, peaks: Vector, threshold: float, work: Vector) -> None:
    peaks[ring_index(s["peak_count"], PEAKS)] = as_single(s["peak"])
    s["peak_count"] += 1
    s["peak"], s["peak_samples"], s["peak_from_s"] = 0.0, 0.0, s["pace"]["age_s"]
    _set_alarm_level(s, peaks, threshold, work)


@helper
def prepare(
    s: Record, whole: Record, index: int, x: float, threshold: float, modulus: float, work: Vector
) -> None:
    """Do the rare work that comes before a sample."""
    if s["bin"] != index or s["here"]["samples"] == 0:
        if s["pace"]["seen"] == 0:
            s["base"] = s["level"] = s["last"] = x
            _set_alarm_level(s, whole["peaks"], threshold, work)
        _move_to_bin(s, whole["bins"], index, x, modulus)


@helper
def judge(
    s: Record, whole: Record, time: float, within: float, x: float, modulus: float, is_lane: bool
) -> tuple[float, float, bool]:
    """Learn from a sample. Return its score, its forecast, and whether the daily rhythm gave them."""
    after_gap, level = keep_pace(s["pace"], time), s["level"]
    level = s["level"] = x if after_gap else level
    s["step"], s["changes"] = _next_step(s, x, modulus)
    s["last"] = x
    least = _least_size(s, s["step"], x)
    sudden = _sudden(s, wrapped(x - level, modulus), least)
    s["bin_sum"] += wrapped(x - s["base"] - s["here"]["usual"], modulus)
    s["bin_count"] = max(s["bin_count"], 0.0) + 1
    untimely, usual = 0.0, x
    if is_lane or s["here"]["visits"] > 0:  # A lone series can skip what a vector must do for all its lanes.
        untimely, usual = _untimely(s, whole["bins"], x, within, least, modulus, after_gap)
    z, forecast = max(sudden, untimely), usual if untimely > sudden else level
    is_warm = s["pace"]["seen"] > WARM_UP_SAMPLES
    s["peak"] = max(s["peak"], z if is_warm else 0.0)
    s["peak_samples"] += 1.0 if is_warm else 0.0
    return z / max(s["alarm_level"], 1e-9), forecast % modulus if modulus > 0 else forecast, untimely > sudden
