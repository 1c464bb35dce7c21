"""Plants faults in a cycle that its model has not seen, to tell how small a one it finds."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from edgewatch.detectors.core.base import Detector
from edgewatch.detectors.kernels import Indices, Vector
from edgewatch.detectors.trajectory.model import TrajectoryModel
from edgewatch.workbench.injection.faults import Fault, Size, plant
from edgewatch.workbench.injection.signal import Signal

SHARES = (0.01, 0.02, 0.03, 0.05, 0.07, 0.1, 0.15, 0.2, 0.3, 0.5, 0.7, 1.0, 2.0)
"""These are the sizes to try, as shares of the cycle's range."""
_PLACES = 10
_ENOUGH = 8  # A size counts as found at this many of the places. A dent can hide in the cycle's own dips.


def fault_samples(model: TrajectoryModel) -> int:
    """Return how long a planted step or burst of noise lasts, which is about a twentieth of a cycle."""
    return max(model.window * model.subsample // 4, 2)


def usual_range(cycle: Vector) -> float:
    """Return the range of a cycle without its rare glitches."""
    return float(np.ptp(np.percentile(cycle, [0.5, 99.5])) or np.ptp(cycle))


def smallest_found(
    detector: type[Detector[Any]], model: TrajectoryModel, cycle: Vector, fault: Fault
) -> float | None:
    """Return the least share of the range from which this fault is found, or None if the largest is not."""
    signal, smallest = Signal(np.arange(float(len(cycle))), cycle), None
    signal.is_total, signal.readings = False, signal.values  # A ramp is a shape here, and no running total.
    length = 0 if fault == "spike" else fault_samples(model)
    for share in reversed(SHARES):
        size = Size(share * usual_range(cycle), "value", "", length)
        trials = np.column_stack(list(_trials(signal, fault, size)))
        scores = detector(detector.Settings(model=model)).score(signal.seconds, trials).score
        if np.count_nonzero(scores.max(axis=0) >= 1) < _ENOUGH:
            break
        smallest = share
    return smallest


def shortest_pause(detector: type[Detector[Any]], model: TrajectoryModel, cycle: Vector) -> int | None:
    """Return the fewest samples that are found when added to the stillest part of the stroke, if any are."""
    away = _away(cycle)
    parts = np.array_split(away, min(_PLACES, len(away)))
    stillest = min(parts, key=lambda rows: cycle[rows].std())
    row, shortest = int(stillest[len(stillest) // 2]), None
    for share in reversed(SHARES):
        length = max(round(share * len(away)), 1)
        paused = np.insert(cycle, row, np.full(length, np.median(cycle[stillest])))
        # It comes second, as the start of a stream is not timed.
        stream = np.concatenate([cycle, paused])
        scores = detector(detector.Settings(model=model)).score(np.arange(len(stream)), stream).score
        if scores.max() < 1:
            break
        shortest = length
    return shortest


def _away(cycle: Vector) -> Indices:
    """Return the rows that are away from the rest, or all if none is."""
    away = np.flatnonzero(np.abs(cycle - cycle[0]) >= usual_range(cycle) / 10)
    return away if len(away) else np.arange(len(cycle))


def _trials(signal: Signal, fault: Fault, size: Size) -> Iterator[Vector]:
    """Yield copies of the cycle, with the fault at places spread over the part that is away from rest."""
    random = np.random.default_rng(0)
    away = _away(signal.values)
    for part in range(_PLACES):
        values = signal.values.copy()
        row = int(away[len(away) * (2 * part + 1) // (2 * _PLACES)])
        if planted := plant(fault, size, signal, row, random):
            values[planted.first : planted.first + len(planted.values)] = planted.values
        yield values
