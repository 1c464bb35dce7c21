"""Cuts one long recording of a repeating signal into its cycles, and measures how quickly a cycle moves."""

import numpy as np

from edgewatch.detectors.kernels import Indices, Vector

# These are shares of the way from the rest to the far end. Noise, spikes and dips within a cycle seldom
# span the first two.
_NEAR, _FAR, _WEAK = 0.15, 0.75, 0.4
_HOLD_BAND = 0.075  # A sample this near the stroke's median level is holding. Wider takes in its slow parts.
# A cycle is at most this many times as long as its active part, and as the part in which it moves. More
# models more of the rest and the hold, but leaves fewer points for the movements.
_PER_ACTIVE, _PER_MOVING = 4, 8
_SHORTEST_PACE = 200  # A cycle that has only sharp edges is still given this many samples.
_FEWEST_SAMPLES = 16


def cut_cycles(signal: Vector, fewest: int = 2) -> list[slice]:
    """Return the whole cycles in order. Each starts just before the signal leaves its rest.

    Raises ValueError unless there are `fewest` that resemble each other.
    """
    if len(signal) < _FEWEST_SAMPLES:
        raise ValueError("the recording is too short to hold cycles")
    share = _shares(signal)
    rises, peaks = passages(share, _NEAR, _FAR)
    weak_too = passages(share, _NEAR, _WEAK)
    if 3 * len(weak_too[0]) <= 4 * len(rises):  # A few low pulses are weak cycles. Many belong to the cycle.
        rises, peaks = weak_too
    none = ValueError("found no repeating cycle. Record at least 3 whole ones")
    if len(rises) < fewest:
        raise none
    resting = np.append(np.flatnonzero(share < _NEAR), len(share))
    falls = resting[np.searchsorted(resting, peaks)]
    gaps = np.diff(rises)
    active = np.median(np.add.reduceat(share >= _NEAR, rises)[:-1])
    moving = np.median([_moving(part) for part in np.split(share, rises)[1:-1]])
    size = int(min(np.median(gaps), _PER_ACTIVE * active, max(_PER_MOVING * moving, _SHORTEST_PACE)))
    lead = size // 10
    starts = np.maximum(rises - lead, 0)
    ends = np.minimum(falls + size * 7 // 10, np.append(starts[1:], len(signal)))
    is_whole = rises >= lead // 2
    is_whole[-1] &= falls[-1] < len(signal) and ends[-1] - falls[-1] >= np.median((ends - falls)[:-1]) / 2
    is_whole &= ends > rises
    if is_whole.sum() < fewest:
        raise none
    if not _is_switched(share) and not _are_alike(share, rises[is_whole], size * 7 // 10):
        raise ValueError("its cycles are too unlike to cut. Give one cycle a file")
    return [slice(int(a), int(b)) for a, b in zip(starts[is_whole], ends[is_whole], strict=True)]


def pace(cycle: Vector) -> int:
    """Return the samples that set a cycle's time scale: all of them, unless it mostly holds or rests."""
    moving = max(_PER_MOVING * _moving(_shares(cycle)), _SHORTEST_PACE)
    return len(cycle) if len(cycle) < 1.5 * moving else moving


def _shares(signal: Vector) -> Vector:
    """Return the signal without spikes, from 0 at its rest to 1 at its far end."""
    x = _running_median(signal)
    low, high = x.min(), x.max()
    share: Vector = (x - low) / ((high - low) or 1)
    # The rest is where the signal starts, ends and mostly is. An end near 0 is probably "off", too.
    votes = np.sign(np.array([share[0], share[-1], np.median(share)]) - 0.5).sum()
    if min(abs(low), abs(high)) < (high - low) / 4:
        votes += 1.5 * np.sign(abs(low) - abs(high))
    if votes > 0:
        share = 1 - share
    # One cycle that goes much too far must not hide the others.
    pulses = passages(share, 0.1, 0.2)[0]
    heights = np.sort(np.maximum.reduceat(share, pulses))
    if len(heights) >= 4 and np.count_nonzero(heights > _FAR * heights[-2]) >= 4:
        share = share / heights[-2]
    return share


def _running_median(signal: Vector) -> Vector:
    """Return the median of each five samples. This is far quicker than sorting them."""
    padded = np.pad(signal, 2, "edge")
    lower, upper = np.minimum(padded[:-1], padded[1:]), np.maximum(padded[:-1], padded[1:])
    # These are the middle two of the four neighbours, in either order.
    one, other = np.maximum(lower[:-3], lower[3:]), np.minimum(upper[:-3], upper[3:])
    return np.asarray(np.clip(signal, np.minimum(one, other), np.maximum(one, other)))


def passages(share: Vector, near: float, far: float) -> tuple[Indices, Indices]:
    """Return the last sample under `near` and the first over `far`, for each passage between them."""
    decided = np.flatnonzero((share < near) | (share > far))
    is_far = share[decided] > far
    ups = np.flatnonzero(is_far[1:] & ~is_far[:-1])
    return decided[ups], decided[ups + 1]


def _moving(share: Vector) -> int:
    """Return how many samples of a cycle neither rest nor hold."""
    active = share[share >= _NEAR]
    return int(np.count_nonzero(np.abs(active - np.median(active)) > _HOLD_BAND)) if len(active) else 0


def _is_switched(share: Vector) -> bool:
    """Return whether the signal is clearly at rest most of the times that it is low, as noise is not."""
    return bool(np.count_nonzero(share < _NEAR) > 3 * np.count_nonzero((share >= _NEAR) & (share < _WEAK)))


def _are_alike(share: Vector, rises: Indices, length: int) -> bool:
    """Return whether each cycle begins much as the one before it did."""
    shapes = share[np.minimum(rises[:, None] + np.arange(max(length, 1)), len(share) - 1)]
    differences = np.abs(np.diff(shapes, axis=0)).mean(axis=1)
    return bool(np.median(differences) < 0.6 * np.abs(shapes - np.median(shapes)).mean())
