"""The features are the views of a series that `novelty` keeps a range of. All are means and differences."""

from edgewatch.detectors.core.records import FLOAT, record
from edgewatch.detectors.kernels import Record, Vector, helper
from edgewatch.detectors.novelty.rhythms import beyond_neighbours, usual_for
from edgewatch.detectors.novelty.singles import Singles

NAMES = ("level", "jump", "burst", "swing", "drift", "jitter", "daily-rhythm", "weekly-rhythm", "trend")
LEVEL, JUMP, BURST, SWING, DRIFT, JITTER, DAILY, WEEKLY, TREND, COUNT = range(10)
NOISE_GAIN = (1.0, 1.0, 0.3, 0.127, 0.056, 0.16, 0.5, 0.5, 0.18)
"""The standard deviation of each feature on white noise of 1."""
RATE_GAIN = 0.083
"""The same for the trend of a two-valued series, which is smoothed for longer."""

Point = tuple[float, ...]
"""The features of one sample, in the order of `NAMES`. Compiled code keeps a tuple in registers."""

DAY_S = 86_400
# A series sampled faster than this is not an average over time, so lone spikes are common and are played
# down. More does that for slower series too, and misses more of their spikes.
_FAST_S = 20

FEATURES = record(
    seen=FLOAT,
    age_s=FLOAT,
    quantum=FLOAT,  # The smallest step that the series has made.
    changing=FLOAT,  # The share of samples that differ from the one before.
    values=FLOAT,  # How many distinct values it has taken, up to 3.
    usual=FLOAT,  # The mean over 72 samples.
    noise=FLOAT,
    time=FLOAT,
    # These are its first two distinct values.
    first=FLOAT,
    second=FLOAT,
    # These are its last two samples, and the last with a lone spike removed.
    last=FLOAT,
    before=FLOAT,
    clean=FLOAT,
    # The rest are exponentially weighted means.
    mean_4=FLOAT,
    mean_16=FLOAT,
    mean_24=FLOAT,
    mean_288=FLOAT,
    jitter=FLOAT,
    daily=FLOAT,
    weekly=FLOAT,
    mean_jump=FLOAT,
)


@helper
def is_fast(s: Record) -> bool:
    return bool(s["age_s"] < _FAST_S * (s["seen"] - 1))


@helper
def two_valued_span(s: Record) -> float:
    """Return the distance between the two values of a series such as a PIR, or a tenth of their size."""
    return float(max(abs(s["second"] - s["first"]), 0.1 * abs(s["first"])))


@helper
def _smooth(mean: float, x: float, samples: float, least_gain: float) -> float:
    """Return the next weighted mean. `least_gain`, one over the samples seen, makes it plain at first."""
    return mean + (x - mean) * max(1 / samples, least_gain)


@helper
def _count_values(s: Record, x: float) -> None:
    """Count distinct values. The first one starts the filters."""
    if s["values"] == 0:
        s["values"] = 1.0
        s["first"] = s["second"] = s["last"] = s["before"] = s["clean"] = s["usual"] = x
    elif x != s["first"] and x != s["second"]:
        s["values"], s["second"] = s["values"] + 1, x


@helper
def _note_step(s: Record, step: float, gain: float) -> None:
    """Learn the sensor's smallest step, its noise, and how often it moves."""
    if not 0 < s["quantum"] <= step and step > 0:
        s["quantum"] = step
    # The mean step of white noise is 1.13 of its standard deviation.
    s["noise"] = _smooth(s["noise"], step / 1.13, 3000, gain)
    s["changing"] = _smooth(s["changing"], 1.0 if step > 0 else 0.0, 1000, gain)


@helper
def _limited(x: float, limit: float) -> float:
    return min(max(x, -limit), limit)


@helper
def extract(
    s: Record, hours: Record, week: Singles, time: float, sample: float, summer_time: bool, work: Vector
) -> tuple[Point, float, float]:
    """Return a sample's features, the seconds since the last one, and the usual value for this hour."""
    seen = s["seen"]
    elapsed = min(max(time - s["time"], 0.0), DAY_S / 4) if seen > 0 else 0.0
    s["time"] = time
    s["age_s"] += elapsed
    s["seen"] = seen + 1
    gain = 1 / max(seen + 1, 1.0)
    has_few_values = s["values"] < 3
    if has_few_values:
        _count_values(s, sample)
        has_few_values = s["values"] < 3
    last, before, usual = s["last"], s["before"], s["usual"]
    # A median of three keeps a fast series' lone spikes out of the smoothed features.
    x = min(max(sample, min(last, before)), max(last, before)) if is_fast(s) else sample
    by_day, by_week = usual_for(hours, week, time, x, usual, work)
    _note_step(s, abs(sample - last), gain)
    jump = sample - usual
    s["mean_jump"] = _smooth(s["mean_jump"], abs(jump), 10_000, gain)
    usual = s["usual"] = _smooth(usual, x, 72, gain)
    mean_4 = s["mean_4"] = _smooth(s["mean_4"], x, 4, gain)
    mean_16 = s["mean_16"] = _smooth(s["mean_16"], x, 16, gain)
    mean_24 = s["mean_24"] = _smooth(s["mean_24"], x, 24, gain)
    mean_288 = s["mean_288"] = _smooth(s["mean_288"], x, 288, gain)
    jitter = s["jitter"] = _smooth(s["jitter"], abs(x - s["clean"]), 24, gain)
    daily = s["daily"] = _smooth(s["daily"], x - by_day, 4, gain)
    weekly = s["weekly"] = _smooth(s["weekly"], x - by_week, 4, gain)
    s["before"], s["last"], s["clean"] = last, sample, x
    if summer_time:
        daily = _limited(daily, beyond_neighbours(hours, week, sample, False))
        weekly = _limited(weekly, beyond_neighbours(hours, week, sample, True))
    burst, swing, drift = mean_4 - mean_24, mean_16 - usual, usual - mean_288
    trend = usual if has_few_values else mean_16
    return (sample, jump, burst, swing, drift, jitter, daily, weekly, trend), elapsed, by_week
