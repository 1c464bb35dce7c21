"""This finds the exact low value at which a signal rests, as a PIR does, or a solar array at night."""

from edgewatch.detectors.core.records import FLOAT, record
from edgewatch.detectors.core.running import follow
from edgewatch.detectors.kernels import Record, helper

_MEMORY_SAMPLES = 20_000  # More keeps the resting value through a longer leak, and finds a new one later.

RESTING = record(
    seen=FLOAT,
    value=FLOAT,
    share=FLOAT,  # The share of samples that have had that value.
    lower=FLOAT,  # How many samples in a row have been lower.
    last=FLOAT,
)


@helper
def is_active(s: Record, x: float) -> bool:
    """Take a sample, and return whether it is above the resting value. A brief glitch does not move that."""
    value, share, last, lower = s["value"], s["share"], s["last"], s["lower"]
    seen = s["seen"] = s["seen"] + 1
    lower = s["lower"] = lower + 1 if x < value else 0.0
    established = share > 0.1 and lower < 10
    moves = seen <= 1 or (x < value and not established) or (x == last and share < 0.002)
    share = 0.0 if moves and x != value else share
    value = s["value"] = x if moves else value
    s["share"] = follow(share, 1.0 if x == value else 0.0, seen, _MEMORY_SAMPLES)
    s["last"] = x
    return bool(x > value)
