"""This part of a profile tells whether a series only counts up, and gives its rate."""

import math

from edgewatch.detectors.core.records import FLOAT, record
from edgewatch.detectors.core.running import HOUR_S, follow
from edgewatch.detectors.kernels import Record, helper

_FEWEST_RISES = 4  # Fewer would take a step or two in a constant for counting.
_RISES_A_FALL = 200  # A total may slip back by a rounding now and then, as a level does all the time.
_RISES_A_RESET = 6
_FADING = 0.9999  # Applied at each change, so that a series can stop or start being a counter.
_EVEN = 0.02  # A clock's rises differ by under this share. A steady load's total is less even.

COUNTING = record(
    rises=FLOAT,
    falls=FLOAT,
    resets=FLOAT,  # These are falls to under half the value, as at midnight or at a restart.
    rise=FLOAT,  # The last rise, and its rate.
    rate=FLOAT,
    evenness=FLOAT,  # The share of samples that rose as the one before did.
)


@helper
def count(s: Record, last: float, x: float, elapsed_s: float, seen: float) -> float:
    """Take a sample, and return the rise an hour. That is NaN at a fall, which tells nothing of it."""
    rise, last_rise, last_rate, evenness = x - last, s["rise"], s["rate"], s["evenness"]
    fading, reset = _FADING if rise != 0 else 1.0, 1.0 if 0 <= x < last / 2 else 0.0
    s["rises"] = fading * s["rises"] + (1.0 if rise > 0 else 0.0)
    s["falls"] = fading * s["falls"] + ((1.0 if rise < 0 else 0.0) - reset)
    s["resets"] = fading * s["resets"] + reset
    has_rate, rate = min(rise, elapsed_s - 1e-9) >= 0, rise / max(elapsed_s, 1e-9) * HOUR_S
    even = 1.0 if rise > 0 and (rise == last_rise or abs(rate - last_rate) <= _EVEN * rate) else 0.0
    s["evenness"] = follow(evenness, even if has_rate else evenness, seen - 1, 1000)
    s["rise"], s["rate"] = rise if has_rate else last_rise, rate if has_rate else last_rate
    return rate if has_rate else math.nan


@helper
def counts_up(s: Record, age_s: float) -> bool:
    """Return whether it counts. A sawtooth also rises and resets, but more often than every few minutes."""
    rare_resets = s["resets"] <= min(s["rises"] / _RISES_A_RESET, 1 + age_s / 200)
    return bool(s["rises"] >= _FEWEST_RISES - 0.5 and s["falls"] < s["rises"] / _RISES_A_FALL and rare_resets)
