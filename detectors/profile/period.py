"""This part of a profile finds a series' period, by autocorrelation in bounded memory.

A buffer holds 256 values. Each time that it fills, it is searched for a period and then averaged down to
half, so the search climbs to ever longer periods. At the top it starts again, so a period can change.
"""

from edgewatch.detectors.core.records import FLOAT, SINGLE, record
from edgewatch.detectors.core.running import DAY_S, as_double, as_single, bounded_count
from edgewatch.detectors.kernels import Record, Vector, helper

_VALUES, _LAGS = 256, 72  # So a period is seen at least three and a half times.
WORK = _VALUES + _LAGS + 2
"""The length of the scratch array that `end_stride` needs."""

_LIKELY, _CERTAIN = 0.5, 0.8  # Slow noise reaches the first by chance, so that must be seen twice running.
_SHORTEST = 6  # In values. A shorter period has no shape to speak of.

PERIOD = record(
    samples=FLOAT,  # The period in samples, or 0 for none.
    candidate=FLOAT,
    found=FLOAT,  # Whether this climb has found one.
    stride=FLOAT,  # The samples in each value of the buffer.
    base=FLOAT,
    sum=FLOAT,
    summed=FLOAT,
    count=FLOAT,
    values=(SINGLE, _VALUES),
)


@helper
def _best_lag(values: Vector, count: int, correlations: Vector) -> tuple[float, float]:
    """Return the first lag, after a negative one, with nearly the best correlation, and that figure."""
    mean = 0.0
    for k in range(count):
        mean += values[k] / count
    for k in range(count):
        values[k] -= mean
    for lag in range(_LAGS + 2):
        correlations[lag] = 0.0
    for k in range(count):  # With the lags innermost no sum waits for another, and the loop vectorises.
        value, later = values[k], values[k : min(k + _LAGS + 2, count)]
        for lag in range(len(later)):
            correlations[lag] += value * later[lag]
    for lag in range(_LAGS + 2):
        correlations[lag] /= count - lag
    first = 1
    while first < _LAGS and correlations[first] >= 0:
        first += 1
    best = 0.0
    for lag in range(first, _LAGS + 1):
        best = max(best, correlations[lag])
    for lag in range(first + 1, _LAGS + 1):
        before, here, after = correlations[lag - 1], correlations[lag], correlations[lag + 1]
        if here > 0.8 * best and before < here >= after:
            between = (after - before) / (2 * ((here - before) + (here - after)))
            return lag + between, here / max(correlations[0], here)
    return 0.0, 0.0


@helper
def _search(s: Record, values: Vector, work: Vector) -> None:
    """Try the values, and then their rises over four values, in which a wandering baseline hardly shows."""
    best_lag = best = 0.0
    for span in range(0, 5, 4):
        for k in range(_VALUES - span):
            work[k] = as_double(values[k + span]) - (as_double(values[k]) if span else 0.0)
        lag, correlation = _best_lag(work, _VALUES - span, work[_VALUES:])
        if lag >= _SHORTEST and correlation > best:
            best_lag, best = lag, correlation
    period = best_lag * s["stride"] if best >= _LIKELY else 0.0
    if period and (best >= _CERTAIN or abs(period - s["candidate"]) < 0.15 * period):
        s["samples"], s["found"] = period, 1.0
    s["candidate"] = period


@helper
def start_if_due(s: Record, x: float) -> None:
    """Begin a climb at the first sample, and after the top."""
    if s["stride"] < 1:
        s["stride"], s["base"] = 1.0, x
        s["count"] = s["sum"] = s["summed"] = s["found"] = 0.0


@helper
def note(s: Record, x: float) -> None:
    """Take a sample, after `start_if_due` and before `end_stride`."""
    s["sum"] += x - s["base"]
    s["summed"] += 1


@helper
def end_stride(s: Record, values: Vector, interval_s: float, work: Vector) -> None:
    """Add a value to the buffer once it has all its samples. `s` may be a lane, so the buffer comes apart."""
    if s["summed"] < s["stride"]:
        return
    count = bounded_count(s["count"], _VALUES - 1)
    values[count] = as_single(s["sum"] / s["summed"])
    s["count"], s["sum"], s["summed"] = count + 1, 0.0, 0.0
    if count + 1 < _VALUES:
        return
    if not s["found"]:
        _search(s, values, work)
    for k in range(_VALUES // 2):
        values[k] = (as_double(values[2 * k]) + as_double(values[2 * k + 1])) / 2
    # A slow series climbs until it could have shown a daily period twice. A fast one is started again sooner.
    at_top = s["stride"] >= 128 and (interval_s < 0.5 or s["stride"] * _VALUES * interval_s > 8 * DAY_S)
    if at_top and not s["found"]:
        s["samples"] = 0.0
    s["count"], s["stride"] = _VALUES // 2, 0.0 if at_top else 2 * s["stride"]
