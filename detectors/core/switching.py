"""A switch splits a signal into runs and rests, with no threshold given.

It learns a low and a high level as the means of the samples below and above the overall mean. A run starts
near the high level, and ends near the low one. A median of three keeps lone spikes from switching it.
"""

from edgewatch.detectors.core.records import FLOAT, record
from edgewatch.detectors.core.running import follow
from edgewatch.detectors.kernels import Record, helper

UNCHANGED, STARTED, STOPPED, RESCALED = range(4)
"""RESCALED means that the levels have proved wrong, so all that was learned from earlier runs is void."""

# These are shares of the way from the low level to the high one. A valve's current dips deeply as the
# valve opens, and thresholds nearer each other would cut that stroke in two.
_START, _STOP = 0.7, 0.2
_MEMORY_SAMPLES = 100_000  # More keeps the levels through a longer stop, and follows a new level later.
_SETTLED_CYCLES = 6
_SURGE_SPANS = 3.0  # A sample teaches no more than this many spans, or a start-up surge would move a level.
_RESCALING_SPANS = 20.0  # A sample this far out shows that the "cycles" so far were only noise.

SWITCH = record(
    seen=FLOAT,
    last=FLOAT,
    before=FLOAT,
    value=FLOAT,  # The median of the last three samples.
    mean=FLOAT,
    low=FLOAT,
    high=FLOAT,
    lows=FLOAT,  # These two are the weight of the samples that each level was learned from.
    highs=FLOAT,
    start_span=FLOAT,  # The distance between the levels when this cycle began.
    cycles=FLOAT,
    running=FLOAT,
    samples=FLOAT,  # The length of the present run or rest.
    low_samples=FLOAT,  # How many have been below the lower threshold since the last one above the upper.
    between=FLOAT,  # How many samples of the present cycle lay between the thresholds.
    run_samples=FLOAT,  # These three describe the last whole run, rest and cycle.
    rest_samples=FLOAT,
    edge_samples=FLOAT,
    earlier_run_samples=FLOAT,  # The run before the last.
)


@helper
def _is_clean_cut(s: Record) -> bool:
    """Return whether the last cycle had two clear levels, as noise never has."""
    shorter, edge_samples = min(s["run_samples"], s["rest_samples"]), s["edge_samples"]
    return bool(s["cycles"] >= _SETTLED_CYCLES and shorter >= 4 and edge_samples < 0.4 * shorter)


@helper
def _learn_levels(s: Record, x: float) -> None:
    low, high, lows, highs, is_clean_cut = s["low"], s["high"], s["lows"], s["highs"], _is_clean_cut(s)
    span = high - low
    if x > high + _RESCALING_SPANS * span:
        highs = 0.0
    elif x < low - _RESCALING_SPANS * span:
        lows = 0.0
    elif is_clean_cut:
        x = min(max(x, low - _SURGE_SPANS * span), high + _SURGE_SPANS * span)
    mean = s["mean"] = follow(s["mean"], x, s["seen"], _MEMORY_SAMPLES)
    # A sample counts by how far it is from the mean, so the tail of a stroke hardly lowers the high level.
    # After long rests the mean lies within their noise, which must not count at all. So a
    # machine that has stopped keeps both its levels.
    above, below = high - mean, mean - low
    if x - mean > max(0.05 * above, 0.0):
        weight = min(x - mean, above) if highs > 0 and above > 0 else x - mean
        highs = highs * (1 - 10 / _MEMORY_SAMPLES) + weight
        high += (x - high) * weight / max(highs, weight)
    elif mean - x > max(0.05 * below, 0.0):
        weight = min(mean - x, below) if lows > 0 and below > 0 else mean - x
        lows = lows * (1 - 10 / _MEMORY_SAMPLES) + weight
        low += (x - low) * weight / max(lows, weight)
    s["low"], s["high"], s["lows"], s["highs"] = low, high, lows, highs


@helper
def _debounce_samples(samples: float, low_samples: float, last_run: float, earlier_run: float) -> float:
    """Return how many low samples end this run. A dip early in a stroke, or ringing at its end, does not."""
    # The earlier run has a say or, after a machine has run on, its rests would pass for dips.
    usual = min(last_run, 2 * earlier_run) if earlier_run > 0 else last_run
    return float(usual / 8 if samples - low_samples < usual / 4 else min(samples / 20, 8.0))


@helper
def _change_phase(s: Record, x: float) -> int:
    """Follow the runs and rests. It works on copies and stores them all, so that it vectorises in a tile."""
    running, samples, low_samples, between = s["running"], s["samples"] + 1, s["low_samples"], s["between"]
    run, earlier_run, rest, edge = (
        s["run_samples"],
        s["earlier_run_samples"],
        s["rest_samples"],
        s["edge_samples"],
    )
    cycles, start_span, low, is_first = s["cycles"], s["start_span"], s["low"], s["seen"] == 1
    span, change = s["high"] - low, UNCHANGED
    if span > 1.5 * start_span or is_first:
        cycles = between = run = rest = 0.0
        start_span, change = span, RESCALED
    elif x > low + _START * span:
        low_samples = 0.0
        if not running:
            rest, edge = samples, between
            running, samples, between = 1.0, 0.0, 0.0
            cycles, start_span, change = cycles + 1, span, STARTED
    elif x < low + _STOP * span:
        low_samples += 1
        if running and low_samples >= _debounce_samples(samples, low_samples, run, earlier_run):
            earlier_run, run = run, samples
            running, samples, change = 0.0, 0.0, STOPPED
    elif span > 0:
        between += 1
    s["running"], s["samples"], s["low_samples"], s["between"] = running, samples, low_samples, between
    s["run_samples"], s["earlier_run_samples"], s["rest_samples"], s["edge_samples"] = (
        run,
        earlier_run,
        rest,
        edge,
    )
    s["cycles"], s["start_span"] = cycles, start_span
    return change


@helper
def start_if_lost(s: Record, sample: float) -> None:
    """Start afresh at the first sample, or when a glitch has put a level out of reach.

    That shows as a phase far longer than all that came before.
    """
    if s["seen"] <= 0 or (s["cycles"] < _SETTLED_CYCLES and s["samples"] > 0.9 * s["seen"] + 100):
        s["last"] = s["before"] = s["mean"] = s["low"] = s["high"] = sample
        s["seen"] = s["lows"] = s["highs"] = s["samples"] = s["start_span"] = 0.0


@helper
def track(s: Record, sample: float) -> int:
    """Take a sample that `start_if_lost` has seen, and return what it did."""
    s["seen"] += 1
    x = s["value"] = min(max(sample, min(s["last"], s["before"])), max(s["last"], s["before"]))
    s["before"], s["last"] = s["last"], sample
    _learn_levels(s, x)
    return _change_phase(s, x)


@helper
def switch(s: Record, sample: float) -> int:
    """Take a sample, and return what it did."""
    start_if_lost(s, sample)
    return track(s, sample)
