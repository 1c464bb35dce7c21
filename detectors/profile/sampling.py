"""These are the steps by which a profile takes one sample.

`note_sample` and `note_steps` vectorise in a tile. The rare work is in `admit` before them, and in
`conclude` after the first.
"""

from edgewatch.detectors.core.base import MAX_VALUE
from edgewatch.detectors.core.resting import is_active
from edgewatch.detectors.core.running import WEEK_S, follow, keep_pace
from edgewatch.detectors.core.switching import start_if_lost
from edgewatch.detectors.kernels import Record, Vector, helper
from edgewatch.detectors.profile import cycling, period
from edgewatch.detectors.profile.counting import count
from edgewatch.detectors.profile.kinds import (
    KNOWN_SAMPLES,
)

_SENTINELS = (85.0, -127.0, 888.8, 999.0, 999.9, -999.0, 9999.0, -9999.0, 32767.0, -32768.0, 65535.0, 6553.5)
"""These are error codes: of a DS18B20 at power-on or unplugged, of loggers and of 16-bit buses."""

NEW_SAMPLES = 200_000
_MEMORY_SAMPLES = 5000
# A slow change across a gap looks like a jump. Larger values excuse more, even a fault that began in the gap.
_LARGEST_GAP_JUMP, _GAP_SAMPLES = 200.0, 50
_WANDERING = 3.0  # A series whose spread is this many of its steps has seen little of its range when young.


@helper
def _is_lone_sentinel(s: Record, x: float) -> bool:
    """An error code is dropped if it is far out of line. A second in a row is a fault, and is kept."""
    lone = False
    if abs(x - s["last"]) > 10 * max(s["spread"], s["step"]) and s["pace"]["seen"] > 0 and not s["sentinel"]:
        for code in _SENTINELS:
            lone = lone or abs(x - code) < 1e-3
    s["sentinel"] = lone
    return lone


@helper
def admit(s: Record, x: float) -> bool:
    """Return whether a sample counts. If so, start whatever must start from it."""
    if not abs(x) <= MAX_VALUE or _is_lone_sentinel(s, x):
        return False
    if s["pace"]["seen"] <= 0:
        s["last"] = s["other"] = x
    period.start_if_due(s["period"], x)
    start_if_lost(s["cycling"]["switch"], x)
    return True


@helper
def note_sample(s: Record, time: float, x: float) -> float:
    """Take a sample into the pace, the count, the resting value and the period. Return the rise an hour."""
    pace, faded = s["pace"], s["gap_jump"] * (1 - 1 / _GAP_SAMPLES)
    since, last, step = time - pace["time"], s["last"], s["step"]
    elapsed_s = since if pace["seen"] > 0 else 0.0
    after_gap = keep_pace(pace, time)
    s["gap_jump"] = min(abs(x - last) / max(step, 1e-100), _LARGEST_GAP_JUMP) if after_gap else faded
    is_active(s["resting"], x)
    period.note(s["period"], x)
    return count(s["counting"], last, x, elapsed_s, pace["seen"])


@helper
def note_steps(s: Record, x: float) -> None:
    seen, last, other, median_step = s["pace"]["seen"], s["last"], s["other"], s["median_step"]
    step = abs(x - last)
    s["changes"] = follow(s["changes"], 1.0 if step > 0 else 0.0, seen, 4 * _MEMORY_SAMPLES)
    third = step > 0 and x != other and other != last
    s["thirds"] = follow(s["thirds"], 1.0 if third else 0.0, seen, 4 * _MEMORY_SAMPLES)
    s["step"] = follow(s["step"], step, seen, _MEMORY_SAMPLES)
    s["bursts"] = follow(s["bursts"], 1.0 if step > 10 * median_step > 0 else 0.0, seen, _MEMORY_SAMPLES)
    nudged = median_step * (1.05 if step > median_step else 1 / 1.05) or step
    s["other"], s["median_step"] = (last, nudged) if step > 0 else (other, median_step)
    s["mean"] = follow(s["mean"], x, seen, _MEMORY_SAMPLES)
    distance, farthest = abs(x - s["mean"]), 5 * max(s["spread"], s["step"])
    if seen > KNOWN_SAMPLES:  # Or a fault would make the series look as if it wandered, and so hide itself.
        distance = min(distance, farthest)
    s["spread"] = follow(s["spread"], distance, seen, _MEMORY_SAMPLES)
    s["last"] = x


@helper
def caution_of(s: Record) -> float:
    caution = max(s["gap_jump"] / 8, 1.0)
    if s["spread"] <= s["step"]:  # It does not wander, which spares the power.
        return float(caution)
    youth = min(2 * WEEK_S / max(s["pace"]["age_s"], 3600.0), NEW_SAMPLES / max(s["pace"]["seen"], 1.0))
    if youth > 1:
        wander = min(max(s["spread"] / max(s["step"], 1e-100) - 1.2, 0.0) / _WANDERING, 1.0)
        caution *= 1 + wander * (youth**0.8 - 1)
    return float(caution)


@helper
def conclude(s: Record, whole: Record, work: Vector) -> None:
    """Do the rare work that comes after a sample. `s` may be a lane, and `whole` is its record."""
    period.end_stride(s["period"], whole["period"]["values"], s["pace"]["interval_s"], work)
    cycling.end_cycle(s["cycling"])
