"""Tells states, counters and measurements apart, and finds how long measurements take to follow a state."""

import math
from typing import NamedTuple

import numpy as np

from edgewatch.detectors.kernels import Indices, Matrix, Record, Vector, helper
from edgewatch.detectors.modes.lattice import COUNTER, MEASUREMENT, MOST_VALUES, STATE
from edgewatch.detectors.modes.model import Kind

_RISES_PER_RESET = 50  # A counter rises this often for each fall. Fewer takes more sawtooths for counters.
_FLICKER = 0.2  # A series that changes in more of its samples may be a coarse sensor's noise.
_RARE = 0.05  # Noise has values that are rarer than this, in its tails.
_LONGEST_LAG = 1000
_CLEAR_LAG = 4.0  # A lag matters if it starts this many standard deviations off. The spread holds the rest.
_FOLLOWED = 0.15  # A measurement has followed with this share of the way left. Less waits longer.
# One that needs more of a typical run than this, as a temperature may, is not waited for. More blinds the
# faster measurements for longer.
_MOST_OF_A_RUN = 0.4
_PROMPT = 20  # Beside a fast measurement, a gradual one gets about this many samples, for the same reason.


def kind_of(recordings: list[Vector]) -> Kind:
    """Return the kind of a series, given its samples in each recording."""
    values, counts = np.unique(np.concatenate(recordings), return_counts=True)
    steps = np.concatenate([np.diff(np.searchsorted(values, samples)) for samples in recordings])
    rises, falls = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
    if len(values) > MOST_VALUES:
        return "counter" if falls * _RISES_PER_RESET <= rises else "measurement"
    are_whole = bool((values == values.round()).all())
    if rises + falls > _FLICKER * len(steps):
        is_noise = not are_whole or (len(values) > 2 and counts.min() < _RARE * counts.sum())
        return "measurement" if is_noise else "state"
    if len(values) >= (5 if are_whole else 3) and np.abs(steps).max() <= 1:  # It creeps from step to step.
        return "measurement" if falls else "counter"
    return "state"


@helper
def note_sample(s: Record, value: float) -> bool:
    """Follow a series that has no model, and return whether its kind has changed. All begin as states."""
    s["samples"] += 1
    if s["known"] == 1:
        s["rises"] += 1.0 if value > s["value"] else 0.0
        s["falls"] += 1.0 if value < s["value"] else 0.0
    if s["kind"] == COUNTER and s["falls"] > max(s["rises"] / _RISES_PER_RESET, 2.0):
        s["kind"] = MEASUREMENT
        return True
    if s["kind"] != STATE:
        return False
    count, is_new = int(min(max(s["distinct"], 0.0), MOST_VALUES)), True
    for k in range(count):
        is_new = is_new and s["values"][k] != value
    flickers = count > 2 and s["rises"] + s["falls"] > _FLICKER * max(s["samples"], 100.0)
    if flickers or (is_new and count == MOST_VALUES):
        s["kind"] = MEASUREMENT if s["falls"] else COUNTER
        return True
    if is_new:
        s["values"][count], s["distinct"] = value, count + 1
    return False


def settling_time(state: Vector, measurements: Matrix) -> int:
    """Return the samples after a switch until the measurements that are worth the wait have followed it."""
    starts = np.flatnonzero(np.diff(state)) + 1
    lengths, lag = np.diff(starts, append=len(state)), 0
    for value in np.unique(state[starts]):
        firsts, runs = starts[state[starts] == value], lengths[state[starts] == value]
        ages = np.arange(runs.sum()) - np.repeat(np.cumsum(runs) - runs, runs)
        rows, typical = np.repeat(firsts, runs) + ages, float(np.median(runs))
        late = min(math.ceil(typical / 2), _LONGEST_LAG)
        longest = _MOST_OF_A_RUN * typical if len(runs) > 1 else min(_MOST_OF_A_RUN * typical, _PROMPT)
        responses = [_response(column, rows, ages, late) for column in measurements.T]
        followers = [each for each in responses if each and each.samples <= longest]
        fastest = min((each.samples for each in followers if not each.is_counter), default=_LONGEST_LAG)
        waits = [each.samples for each in followers if each.is_step or each.samples <= _PROMPT + 2 * fastest]
        lag = max([lag, *waits])
    return math.ceil(1.25 * lag)  # A lag varies.


class _Response(NamedTuple):
    samples: int
    is_step: bool
    """Whether it comes all at once, after a delay."""
    is_counter: bool


def _response(column: Vector, rows: Indices, ages: Indices, late: int) -> _Response | None:
    """Return how a series follows a switch, if it clearly does. `rows` come `ages` after one."""
    samples, before = column[rows], column[rows[ages == 0] - 1].mean()
    steady, is_early = samples[ages >= late], ages < late
    if len(steady) < 2:
        return None
    level, noise = steady.mean(), steady.std() + 1e-12 * np.abs(steady).max()
    counts = np.bincount(ages[is_early])
    left = np.abs(np.bincount(ages[is_early], samples[is_early] - level) / counts)  # The way still to go.
    if (way := max(left[0], abs(before - level))) <= _CLEAR_LAG * noise:
        return None
    behind = np.flatnonzero(left > np.maximum(_FOLLOWED * way, 4 * noise / np.sqrt(counts)))
    needed = int(behind.max(initial=-1)) + 1
    return _Response(needed, bool(left[needed * 2 // 3] > 0.6 * way), bool(np.isin(column, (0, 1)).all()))
