"""A forecast keeps what is usual for each half hour of the day, in bins."""

from edgewatch.detectors.core.records import FLOAT, SINGLE, record
from edgewatch.detectors.core.running import DAY_S, as_double, ring_index, time_of_day
from edgewatch.detectors.kernels import Record, Records, helper

BINS = 48  # Half an hour each. Finer bins found no more, and were noisier.
_SHIFT_BINS = 3  # An hour for summer time, and a bin to spare. More is slower to find a missing rise.

BIN = record(
    usual=SINGLE,  # As an offset from `base`, which keeps the digits of a series at a large value.
    visits=SINGLE,
    size=SINGLE,  # The usual size of the first residual at this time of day.
    samples=SINGLE,
)
# What a sample needs of the bins is noted once, when the visit of a bin begins.
HERE = record(
    size=FLOAT,  # These two go back to the bin when the visit ends.
    samples=FLOAT,
    visits=FLOAT,
    usual=FLOAT,
    to_earlier=FLOAT,  # These two lead from `usual` to that of each neighbour.
    to_later=FLOAT,
    lowest=FLOAT,  # These two bound the usual values of the bins nearby.
    highest=FLOAT,
    nearby_size=FLOAT,  # The largest size among the other bins nearby.
)


@helper
def wrapped(difference: float, modulus: float) -> float:
    """Return the shorter way round the circle, or the difference itself if there is no circle."""
    if not modulus > 0:
        return difference
    turned = difference + modulus / 2
    return (turned if 0 <= turned < modulus else turned % modulus) - modulus / 2  # `%` is a slow call.


@helper
def place(time: float) -> tuple[int, float]:
    """Return the bin of a time, and how far the time is from its middle, in bins."""
    position = time_of_day(time) * BINS / DAY_S
    index = ring_index(position, BINS)
    return index, position - index - 0.5


@helper
def begin_visit(here: Record, bins: Records, index: int, modulus: float) -> None:
    own = bins[index]
    here["size"], here["samples"] = as_double(own["size"]), as_double(own["samples"])
    here["visits"] = as_double(own["visits"])
    here["usual"] = here["lowest"] = here["highest"] = as_double(own["usual"])
    here["to_earlier"] = here["to_later"] = here["nearby_size"] = 0.0
    for shift in range(-_SHIFT_BINS, _SHIFT_BINS + 1):
        near = bins[(index + shift) % BINS]
        if shift != 0:
            here["nearby_size"] = max(here["nearby_size"], as_double(near["size"]))
        if near["visits"] > 0 and shift < _SHIFT_BINS:
            usual = as_double(near["usual"])
            here["lowest"], here["highest"] = min(here["lowest"], usual), max(here["highest"], usual)
            if shift == -1:
                here["to_earlier"] = wrapped(usual - here["usual"], modulus)
            if shift == 1:
                here["to_later"] = wrapped(usual - here["usual"], modulus)


@helper
def allowance(s: Record, bins: Records, usual: float, residual: float, modulus: float) -> float:
    """Return how far the usual value of a bin nearby lies from `usual`, on the side of the residual."""
    if not modulus > 0:
        above, below = s["here"]["highest"] - usual, usual - s["here"]["lowest"]
        return float(max(above if residual > 0 else below, 0.0))
    farthest, index = 0.0, ring_index(s["bin"], BINS)
    for near in range(index - _SHIFT_BINS, index + _SHIFT_BINS):  # A circle has no highest value.
        shift = wrapped(as_double(bins[near % BINS]["usual"]) - usual, modulus)
        if bins[near % BINS]["visits"] > 0 and shift * residual > 0:
            farthest = max(farthest, abs(shift))
    return farthest
