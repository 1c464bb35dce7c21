"""Tells the trace of an idle sensor from a cycle.

The limits here trade refusing more kinds of noise against refusing a faint or ragged cycle. They were chosen
on simulated noise, and on the machines in docs/methods/results.md.
"""

import numpy as np

from edgewatch.detectors.kernels import Vector
from edgewatch.detectors.trajectory.cycles import passages

_LEAST_CORRELATION = 0.6  # Between neighbouring samples of a cycle.
_FEWEST_SWINGS = 4
_FINE, _COARSE = 100, 25  # The trace is averaged down to these numbers of points.
_PERSISTENT = 0.55  # A curve whose steps correlate this well is going somewhere.
_EDGE = 3.5  # A step this many times the usual size is no chance.
# The middle half of the points of noise spans at least the first share of its range, where a signal that
# mostly rests spans less. It spans less than the second, or the third if it wanders, where pulses span more.
_RESTING, _SWINGING, _WANDERING = 0.12, 0.42, 0.65


def is_noise(trace: Vector) -> bool:
    """Return whether a trace of about one cycle only jitters, swings about its middle, or wanders."""
    if np.mean(np.diff(trace) ** 2) > 2 * (1 - _LEAST_CORRELATION) * trace.var():
        return True
    fine = _outline(trace, _FINE)
    spread = np.ptp(np.percentile(fine, [25, 75]))
    if _RESTING < spread < _SWINGING and len(passages(fine, 0.35, 0.65)[0]) >= _FEWEST_SWINGS:
        return True
    if len(trace) < _FINE or not _RESTING < spread < _WANDERING:
        return False
    steps = np.diff(fine)
    has_edge = (steps**2).max() > _EDGE**2 * np.mean(steps**2)
    return not (has_edge or _is_persistent(steps) or _is_persistent(np.diff(_outline(trace, _COARSE))))


def _outline(trace: Vector, points: int) -> Vector:
    """Return the means of equal parts of a trace, scaled from 0 to 1."""
    count = min(len(trace), points)
    sizes = len(trace) // count + (np.arange(count) < len(trace) % count)
    means = np.add.reduceat(trace, sizes.cumsum() - sizes) / sizes
    return np.asarray((means - means.min()) / (np.ptp(means) or 1))


def _is_persistent(steps: Vector) -> bool:
    return bool(steps[1:] @ steps[:-1] > _PERSISTENT * (steps @ steps))
