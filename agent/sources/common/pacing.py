"""This module gives even times to the samples of a device that paces itself, though they arrive in bursts."""

import math

import numpy as np
from numpy.typing import NDArray

_JITTER_S = 1.0
"""Buffering can explain this offset from the wall clock, so a smaller one is not corrected.

Lower keeps times closer to the wall clock, but makes their spacing less even.
"""
_LIMIT_S = 2.0
"""Drift cannot explain this offset, so samples that are later than this follow a gap."""
_SLEW = 0.01
"""The spacing is corrected by this share. It covers an Arduino's resonator, which is good to 0.5%."""
_MIN_STEP_S = 1e-6
"""This step keeps Unix times distinct as 64-bit floats."""


class SampleClock:
    """This clock spaces samples by their rate, stays near the wall clock, and never goes backwards."""

    def __init__(self, rate: float) -> None:
        self._period_s = 1 / rate
        self._last = -math.inf
        self._step_s = self._period_s
        self._offsets = np.zeros(0)
        """These are the multiples of `_step_s`. They are kept, as the step seldom changes."""

    def stamp(self, count: int, now: float) -> NDArray[np.float64]:
        """Return the times of `count` samples, the last of which arrived at `now`."""
        start, step = self._last, self._period_s
        lead = start + count * step - now
        if lead < -_LIMIT_S:  # These are the first samples, or the first after a gap.
            start = now - count * step
        elif abs(lead) > _JITTER_S:
            step *= 1 - math.copysign(_SLEW, lead)
            room = (now + _LIMIT_S - start) / count
            step = max(min(step, room), _MIN_STEP_S)
        if step != self._step_s or count > len(self._offsets):
            self._step_s = step
            self._offsets = step * np.arange(1, count + 1, dtype=np.float64)
        self._last = start + step * count
        return self._offsets[:count] + start
