"""This module tells when one series looks like several sensors taking turns."""

from collections.abc import Sequence
from decimal import Decimal
from itertools import pairwise
from statistics import median

JUDGED_SAMPLES = 16
"""A series is judged by this many samples. More is surer, but warns later."""
_MOST_SENSORS = 8
_CONTRAST = 30
"""Jumps must be this many times the distance to an earlier value. In white noise they are about seven."""
_LEAST_STEPS, _LEAST_SHARE = 8, 0.02
"""A jump must pass this many of the last digit, and this share of the level, or else it is only flicker."""


def looks_interleaved(values: Sequence[float]) -> bool:
    """Return whether most samples jump far from the last one, and land close to one shortly before it."""
    if len(values) < JUDGED_SAMPLES:
        return False
    steps = sorted(abs(after - before) for before, after in pairwise(values))
    jump = steps[len(steps) * 3 // 5]
    near = median(
        min(abs(value - earlier) for earlier in values[index - _MOST_SENSORS : index])
        for index, value in enumerate(values[_MOST_SENSORS:], _MOST_SENSORS)
    )
    last_digit = min(min(int(Decimal(f"{value:.7g}").as_tuple().exponent) for value in values), 0)
    return jump > max(_CONTRAST * near, _LEAST_STEPS * 10.0**last_digit, _LEAST_SHARE * max(map(abs, values)))
